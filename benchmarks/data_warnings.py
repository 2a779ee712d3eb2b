"""How often units are named as broken in real panels, as they are and with a planted fault.

python benchmarks/data_warnings.py DATA_FOLDER [--draws 20] [--seed 0] [--show]

DATA_FOLDER holds `panels/*.csv.gz` and `customers/*.parquet` with the columns unit, time and outcome, and
`classic/*.csv`. Each draw is a study of up to 40 units and 80 periods, whose last fifth is the campaign.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from backdate import Study

UNITS, PERIODS = 40, 80
WARNINGS = {
    "zeros": "is zero for",
    "negative": "turns negative",
    "scale": "changes scale",
    "total": "totals of others",
}
CLASSIC = {
    "basque": ("regionname", "year", "gdpcap"),
    "california_prop99": ("State", "Year", "PacksPerCapita"),
    "castle": ("sid", "year", "l_homicide"),
    "geolift_test": ("location", "date", "Y"),
    "germany": ("country", "year", "gdp"),
    "kansas": ("state", "year_qtr", "lngdpcapita"),
    "mpdta": ("countyreal", "year", "lemp"),
    "teacher_bargaining": ("State", "year", "lnppexpend"),
}


def panels(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each panel with a row for each unit. In the customers' panels a zero has no row."""
    for path in sorted(folder.glob("panels/*.csv.gz")):
        yield path.name.split(".")[0], pd.read_csv(path).pivot(index="unit", columns="time", values="outcome")
    for path in sorted(folder.glob("customers/*.parquet")):
        yield path.stem, pd.read_parquet(path).pivot(index="unit", columns="time", values="outcome").fillna(0)
    for name, (unit, time, outcome) in CLASSIC.items():
        yield (
            name,
            pd.read_csv(folder / "classic" / f"{name}.csv").pivot(index=unit, columns=time, values=outcome),
        )


def warned(wide: pd.DataFrame) -> dict[str, str]:
    wide = wide.rename(index=str).rename_axis(index="unit", columns="time")
    study = Study(treated=wide.index[0], onset=wide.columns[wide.shape[1] * 4 // 5])
    messages = [problem.message for problem in study.validate(wide)]
    return {kind: " ".join(each for each in messages if words in each) for kind, words in WARNINGS.items()}


def planted(wide: pd.DataFrame, kind: str) -> pd.DataFrame:
    """A donor is the sum of the rest; or in the campaign it closes, changes sign, or goes from kroner to euros."""
    wide = wide.astype(float).rename(index={wide.index[1]: "planted"})
    if kind == "total":
        wide.iloc[1] = wide.drop("planted").sum()
    else:
        wide.iloc[1, -(wide.shape[1] // 10 + 1) :] *= {"zeros": 0, "negative": -1, "scale": 1 / 7.46}[kind]
    return wide


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--show", action="store_true", help="print the warnings on each whole panel")
    args = parser.parse_args()
    random, rows = np.random.default_rng(args.seed), {}
    for name, wide in panels(args.folder):
        whole = warned(wide)
        if args.show:
            print(name, *filter(None, whole.values()), sep="\n  ")
        counts = dict.fromkeys([*WARNINGS, *(f"found {kind}" for kind in WARNINGS)], 0)
        for _ in range(args.draws):
            first = random.integers(max(wide.shape[1] - PERIODS, 0) + 1)
            window = wide.iloc[:, first : first + PERIODS].dropna()
            study = window.sample(min(UNITS, len(window)), random_state=random)
            for kind, message in warned(study).items():
                counts[kind] += bool(message)
                counts[f"found {kind}"] += "'planted'" in warned(planted(study, kind))[kind]
        rows[name] = {"whole panel": ", ".join(kind for kind in whole if whole[kind]) or "-"} | counts
    print(f"Studies with each warning, out of {args.draws}:")
    table = pd.DataFrame(rows).T
    print(table.to_string())
    print(f"Of all {len(table) * args.draws} studies:")
    print(table.drop(columns="whole panel").sum().to_string())


if __name__ == "__main__":
    main()
