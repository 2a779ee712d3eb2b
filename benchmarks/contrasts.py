"""How often `result.contrasts` declares a winner among arms with equal true effects, and finds a real one.

    BACKDATE_PUBLIC_DATA=... python benchmarks/contrasts.py [--draws 100]

Each draw takes a stretch of a real panel, pretends that some units were treated, splits them into arms, and
plants a lift of 10% in all. Arms are drawn at random, or by size, so that they lean on different donors.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from backdate import Study
from tests.helpers import long_frame

PANELS = {  # units drawn, and how many of them are treated
    "panels/hospital_product_monthly.csv.gz": (120, 36),
    "panels/jewelry_item_weekly.csv.gz": (80, 18),
    "panels/aus_tourism_quarterly.csv.gz": (50, 6),
    "panels/ausgrid_household_weekly.csv.gz": (120, 36),
    "customers/journey_households.parquet": (600, 180),
}
PERIODS, ONSET, LIFT = 50, 42, 0.1
STUDIES = {"auto": {"estimator": "auto"}, "sc": {"intervals": "gaussian"}}


def read(path):
    rows = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    return rows.pivot_table(index="unit", columns="time", values="outcome").fillna(0).to_numpy()


def draw(table, units, treated, random, by_size, extra):
    start, arms = random.integers(table.shape[1] - PERIODS + 1), random.choice([2, 3])
    outcomes = random.permutation(table[:, start : start + PERIODS])
    outcomes = outcomes[outcomes[:, :ONSET].std(axis=1) > 0][:units]
    order = outcomes[:treated, :ONSET].mean(axis=1).argsort().argsort() if by_size else np.arange(treated)
    arm = order * arms // treated
    outcomes[:treated, ONSET:] *= 1 + LIFT + extra * (arm == 0)[:, None]
    return long_frame(outcomes, [ONSET] * treated, arm=np.r_[arm, np.zeros(len(outcomes) - treated, int)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--estimators", nargs="+", choices=STUDIES, default=list(STUDIES))
    args, rows = parser.parse_args(), []
    for number, (name, sizes) in enumerate(PANELS.items()):
        table = read(Path(os.environ["BACKDATE_PUBLIC_DATA"], name))
        for arms, by_size, extra in (
            ("random", False, 0),
            ("by size", True, 0),
            ("one 20 points better", False, 0.2),
        ):
            for seed in range(args.draws // (4 if extra else 1)):
                frame = draw(table, *sizes, np.random.default_rng([number, seed]), by_size, extra)
                for estimator in args.estimators:
                    study = Study(onset_column="onset", segment_by="arm", max_shift=1, **STUDIES[estimator])
                    winner = study.fit(frame, progress=False).contrasts["winner"].notna().any()
                    rows.append((Path(name).name.split(".")[0], arms, estimator, winner))
    found = pd.DataFrame(rows, columns=["panel", "arms", "estimator", "winner"])
    print("Share of studies that declare a winner")
    print(
        found.pivot_table("winner", "panel", ["estimator", "arms"], margins=True)
        .iloc[:, :-1]
        .round(3)
        .to_string()
    )


if __name__ == "__main__":
    main()
