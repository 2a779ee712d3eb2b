"""How often the checks of the data warn on real panels, as they are and with a planted fault.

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
LOOK_ALIKES = (
    "running_total",
    "moving_sum",
    "last_period_late_units",
    "covariate_moved",
    "segment_decided_late",
)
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


def look_alikes(wide: pd.DataFrame, fault: str | None = None) -> set[str]:
    """The codes of a study that treats the largest fifth of the units, with a covariate and two segments.

    Each unit's covariate is another unit's real series, over its mean. The segments are fixed before the onset:
    whether the unit had an outcome just before it, and whether its history is above the median.
    """
    values, (units, periods) = wide.to_numpy(float, copy=True), wide.shape
    onset = periods * 4 // 5
    level = values[:, :onset].mean(axis=1)
    treated = level.argsort().argsort() >= units - max(units // 5, 1)
    other = np.roll(values, 1, axis=0)
    covariate = other / np.abs(other).mean(axis=1, keepdims=True).clip(1e-9)
    active = values[:, 2 * onset - periods : onset].any(axis=1)
    if fault == "running_total":
        values = values.cumsum(axis=1)
    elif fault == "moving_sum":
        sums = values.cumsum(axis=1)
        values[:, 7:] = sums[:, 7:] - sums[:, :-7]
        values[:, :7] = np.nan
    elif fault == "last_period_late_units":
        values[np.flatnonzero(treated)[:2], -1] *= 0.3
    elif fault == "covariate_moved":
        covariate[treated, onset:] *= 0.7
    by_unit = {"unit": np.arange(units), "active": active, "large": level > np.quantile(level, 0.9)}
    rows = pd.DataFrame({name: np.repeat(each, periods) for name, each in by_unit.items()}).assign(
        time=np.tile(wide.columns, units), outcome=values.ravel(), other=covariate.ravel()
    )
    study = Study(
        treated=np.flatnonzero(treated).tolist(),
        onset=wide.columns[onset],
        covariates="other",
        segment_by=["active", "large"],
    )
    return {problem.code for problem in study.validate(rows)}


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
        counts = {f"{prefix}{kind}": 0 for prefix in ("", "found ") for kind in (*WARNINGS, *LOOK_ALIKES)}
        for _ in range(args.draws):
            first = random.integers(max(wide.shape[1] - PERIODS, 0) + 1)
            window = wide.iloc[:, first : first + PERIODS].dropna()
            study = window.sample(min(UNITS, len(window)), random_state=random)
            for kind, message in warned(study).items():
                counts[kind] += bool(message)
                counts[f"found {kind}"] += "'planted'" in warned(planted(study, kind))[kind]
            sound = look_alikes(study)
            for code in LOOK_ALIKES:
                counts[code] += code in sound
                if code != "segment_decided_late":  # it takes more than eight treated units to show one
                    counts[f"found {code}"] += code in look_alikes(study, code)
        del counts["found segment_decided_late"]
        rows[name] = {"whole panel": ", ".join(kind for kind in whole if whole[kind]) or "-"} | counts
    print(f"Studies with each warning, out of {args.draws}:")
    table = pd.DataFrame(rows).T
    print(table.to_string())
    print(f"Of all {len(table) * args.draws} studies:")
    print(table.drop(columns="whole panel").sum().to_string())


if __name__ == "__main__":
    main()
