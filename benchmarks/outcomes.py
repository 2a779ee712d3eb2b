"""How often a guardrail holds when the true lift is exactly its limit, and what five outcomes cost.

    python -m benchmarks.outcomes limit PUBLIC_DATA [--draws 20] [--estimator auto] [--design randomized]
    python -m benchmarks.outcomes cost PUBLIC_DATA

`limit` takes pretend launches on the real panels of the coverage study, whose cohorts are picked by lot, for their
size or for their growth. It plants a lift of exactly the limit in two outcomes, and none in a third.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from backdate import Study
from benchmarks.coverage_study import panels
from benchmarks.coverage_study.cohorts import CUSTOMERS, STORES, leaning
from benchmarks.coverage_study.suites import seeded
from tests.helpers import long_frame

LIMITS = {"falls": -0.05, "rises": 0.05, "unharmed": -0.05}
RULES = ("random", "large", "growing")


def states(draw, study):
    outcomes = np.vstack([draw.treated, draw.donors])
    after = np.vstack([draw.after, np.zeros(draw.donors.shape, bool)]).ravel()
    frame = long_frame(outcomes, draw.onsets).rename(columns={"outcome": "unharmed"})
    planted = {name: frame["unharmed"] * np.where(after, 1 + LIMITS[name], 1) for name in ("falls", "rises")}
    return study.fit(frame.assign(**planted), progress=False).outcomes.set_index("outcome")["guardrail"]


def at_the_limit(data, draws, estimator, design):
    study = Study(
        outcome="unharmed", guardrails=LIMITS, onset_column="onset", estimator=estimator, max_shift=10
    )
    study, rows = study.replace(design=design), []
    for kind, found, shape in (("stores", panels.stores, STORES), ("customers", panels.customers, CUSTOMERS)):
        for name, panel in found(data).items():
            for rule in RULES[:1] if design == "randomized" else RULES:
                (cell,) = seeded({f"{name}, {rule}": partial(leaning, panel, rule, shape)})
                about = {"kind": kind, "panel": name, "rule": rule}
                rows += [about | dict(states(cell.draw(number), study)) for number in range(draws)]
    table = pd.DataFrame(rows).assign(all="all")
    shares = pd.DataFrame(
        {f"{name}: {state}": table[name] == state for state in ("held", "broken") for name in LIMITS}
    )
    for by in ("all", "kind", "rule", "panel"):
        groups = shares.groupby(table[by])
        print(groups.mean().assign(studies=groups.size()).round(3).to_string(), end="\n\n")


def cost(data, repeats=3):
    """CPU seconds on a CSV file of real customers. The outcomes differ by a little noise."""
    table, rng = panels.customer_table(data, "cdnow_customers").to_numpy(), np.random.default_rng(0)
    frame = long_frame(rng.permutation(table), [table.shape[1] - 13] * (len(table) // 5))
    names = [f"outcome_{number}" for number in range(5)]
    frame = frame.assign(
        **{name: (frame["outcome"] * rng.lognormal(0, 0.1, len(frame))).round(2) for name in names}
    )
    one = Study(outcome=names[0], onset_column="onset", estimator="auto")
    with tempfile.TemporaryDirectory() as folder:
        frame.drop(columns="outcome").to_csv(file := Path(folder, "panel.csv"), index=False)
        five = one.replace(other_outcomes=names[1:3], guardrails=dict.fromkeys(names[3:], -0.02))
        jobs = {
            "reading one outcome": lambda: one.validate(file),
            "reading five": lambda: five.validate(file),
            "a study of one": lambda: one.fit(file, progress=False),
            "a study of five": lambda: five.fit(file, progress=False),
        }
        seconds = {name: min(timed(job) for _ in range(repeats)) for name, job in jobs.items()}
    print(f"{len(table):,} customers × {table.shape[1]} periods")
    print(pd.Series(seconds).round(2).to_string())
    reading, _, single, joint = seconds.values()
    print(f"Against one reading and five fits: {joint / (reading + 5 * (single - reading)):.2f}")
    print(f"Against five studies: {joint / (5 * single):.2f}")


def timed(job):
    start = time.process_time()
    job()
    return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["limit", "cost"])
    parser.add_argument("data", type=Path)
    parser.add_argument("--draws", type=int, default=20, help="for each panel and rule")
    parser.add_argument("--estimator", default="auto")
    parser.add_argument("--design", default="observational")
    args = parser.parse_args()
    if args.what == "limit":
        at_the_limit(args.data, args.draws, args.estimator, args.design)
    else:
        cost(args.data)
