"""How often the test of `dose` finds a trend in a flat effect, and whether it recovers a planted slope.

    python -m benchmarks.doses DATA_FOLDER [--draws 100] [--only WORD] [--launches]

Each draw treats up to 400 of 1,600 customers of a real panel, those that bought most of late more often than others,
and gives them doses from 0 to 20. The lift is 10% for all or, in every fourth draw again, the dose in percent.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from backdate import Study
from benchmarks.coverage_study import cohorts, panels

LIFT, SLOPE, PLANT_EVERY = 0.1, 0.01, 4
STORES, STORE_SPREAD = 20, 0.1
RULES = ("by lot", "by size", "by recent spend", "by store")


def fit(draw, doses, lifts, stores, as_launch):
    outcomes = np.vstack([draw.treated * (1 + lifts[:, None] * draw.after), draw.donors])
    (units, periods), untreated = outcomes.shape, np.full(len(draw.donors), np.nan)
    by_unit = {
        "unit": np.arange(units),
        "onset": np.r_[draw.onsets, untreated],
        "dose": np.r_[doses, untreated],
    }
    frame = pd.DataFrame({name: np.repeat(values, periods) for name, values in by_unit.items()})
    frame = frame.assign(time=np.tile(np.arange(periods), units), outcome=outcomes.ravel())
    study = Study(onset_column="onset", estimator="auto", dose="dose", max_shift=1)
    if stores is not None:
        frame["store"] = np.repeat(np.r_[stores, STORES + np.arange(len(untreated)) % (3 * STORES)], periods)
        study = study.replace(cluster_by="store")
    if as_launch:
        table = (
            frame.dropna(subset="onset")
            .drop_duplicates("unit")[["unit", "onset", "dose"]]
            .assign(launch="offer")
        )
        study = study.replace(onset_column=None, max_shift=None, launches=table)
    return study.fit(frame, progress=False).dose_response.iloc[0]


def measure(panel, rule, number, as_launch):
    rng = np.random.default_rng([number, RULES.index(rule)])
    draw = cohorts.leaning(panel, "recent", cohorts.CUSTOMERS, rng)
    history, count = draw.treated[:, : draw.onsets[0]], len(draw.treated)
    stores, own = None, np.zeros(count)
    if rule == "by store":  # A store has one dose, and a response of its own.
        stores = rng.integers(STORES, size=count)
        score, own = stores, rng.normal(0, STORE_SPREAD, STORES)[stores]
    else:
        score = {"by lot": rng.random(count), "by size": history.sum(axis=1)}.get(
            rule, history[:, -4:].sum(axis=1)
        )
    doses = 20 * rankdata(score) / count
    row = {"false_trend": fit(draw, doses, LIFT + own, stores, as_launch)["trend"] in ("Rise", "Fall")}
    if number % PLANT_EVERY == 0:
        found = fit(draw, doses, SLOPE * doses + own, stores, as_launch)
        row |= {
            "slope": found["slope"] / SLOPE,
            "covered": float(found["slope_low"] <= SLOPE <= found["slope_high"]),
            "found": float(found["trend"] == "Rise"),
        }
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=100, help="for each panel and rule")
    parser.add_argument("--only", default="", help="run the cells whose 'panel rule' contains this")
    parser.add_argument("--launches", action="store_true", help="give the treatment as `launches`")
    arguments = parser.parse_args()
    rows = pd.DataFrame(
        {"panel": name, "rule": rule} | measure(panel, rule, number, arguments.launches)
        for name, panel in panels.customers(arguments.folder).items()
        for rule in RULES
        if arguments.only in f"{name} {rule}"
        for number in range(arguments.draws)
    )
    for keys in (["panel", "rule"], "rule"):
        print(rows.groupby(keys).mean(numeric_only=True).round(3).to_string(), end="\n\n")
    print(rows.mean(numeric_only=True).round(3).to_string())


if __name__ == "__main__":
    main()
