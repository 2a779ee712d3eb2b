"""Time `auto` on all of CDNOW with a fifth treated: against the default, at ten times the size, and at its floor.

    python -m benchmarks.auto_speed DATA [--release SRC] [--rounds 3]

Times are CPU seconds on one thread for `Study.fit`, from a long DataFrame, the best of a few rounds. The default
estimator is timed once. SRC is the `src` folder of an earlier release whose default is timed in place of this one's.
Memory is the peak that NumPy and Python allocate during the fit. The exit status is 1 if a planted lift is missed.
"""

import argparse
import multiprocessing
import os
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

WEEKS, ONSET, LIFT = 78, 65, 0.05


def read_spend(data):
    """Customers × weeks, in a random order."""
    rows = pd.read_parquet(data / "customers" / "cdnow_customers.parquet")
    spend = rows.pivot_table(index="unit", columns="time", values="outcome", fill_value=0).to_numpy()
    return np.random.default_rng(0).permutation(spend[:, :WEEKS])


def purchases(treated, donors):
    spend = np.vstack([treated, donors])
    spend[: len(treated), ONSET:] *= 1 + LIFT
    unit, week = np.nonzero(spend)
    names = pd.Series([f"c{row:07d}" for row in range(len(spend))]).take(unit).array
    onset = np.where(unit < len(treated), ONSET, np.nan)
    return pd.DataFrame({"unit": names, "time": week, "outcome": spend[unit, week], "onset": onset})


def tenfold(spend):
    """Ten copies of each customer, with other amounts, so that no two are alike."""
    copies = np.tile(spend, (10, 1))
    return copies * np.random.default_rng(1).lognormal(0, 0.1, copies.shape)


def fit(frame, **settings):
    from backdate import Study  # late, so that a child process can take it from another release

    return Study(onset_column="onset", missing="zero", **settings).fit(frame, progress=False)


def seconds(work, rounds):
    spent = []
    with threadpool_limits(1):
        for _ in range(rounds):
            start = time.process_time()
            work()
            spent.append(time.process_time() - start)
    return min(spent)


def default_seconds(treated, donors, release):
    if release:
        sys.path.insert(0, str(release))
    fit(purchases(treated[:5], donors[:300]))  # compiles
    frame = purchases(treated, donors)
    return seconds(lambda: fit(frame), 1)


def measure(treated, donors, rounds):
    """Seconds, peak MB, and whether the interval holds the planted effect."""
    frame = purchases(treated, donors)
    spent = seconds(lambda: fit(frame, estimator="auto"), rounds)
    tracemalloc.start()
    total = fit(frame, estimator="auto").total_interval
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return spent, peak, total.low < LIFT * treated[:, ONSET:].sum() < total.high


def product_seconds(donors, rounds):
    """One product of the donors with themselves, and then one for each regression that the study fits."""
    from backdate.fitting.plan import make_plan
    from backdate.fitting.regression.layout import RegressionLayout
    from backdate.settings import Settings

    plan = make_plan(Settings(estimator="auto"), WEEKS, np.array([ONSET]))
    leaving = np.r_[np.zeros(WEEKS, int), len(donors)]
    extents = RegressionLayout(plan, plan.cohorts[:, :2], leaving).extents()
    series = np.ascontiguousarray(donors.T)
    each = seconds(lambda: [series[: fit.stop] @ series[: fit.stop].T for fit in extents.values()], rounds)
    return seconds(lambda: series @ series.T, 5 * rounds), each, len(extents)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    os.environ["BACKDATE_THREADS"] = "1"
    spend = read_spend(args.data)
    treated, donors = np.split(spend, [len(spend) // 5])

    fit(purchases(treated[:50], donors[:300]), estimator="auto")
    spent, peak, right = measure(treated, donors, args.rounds)
    print(
        f"{len(treated):,} treated × {len(donors):,} donors × {WEEKS} weeks: {spent:.2f} s and {peak:.0f} MB."
    )
    one, each, count = product_seconds(donors, args.rounds)
    print(f"That is {spent / one:.0f}× one product of the donors with themselves,", end=" ")
    print(f"and {spent / each:.1f}× one for each of its {count} regressions.")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        default = child.submit(default_seconds, treated, donors, args.release).result()
    print(f"The default takes {default:.0f} s, or {default / spent:.0f}× as long.")
    for name, sides in {
        "donors": (treated, tenfold(donors)),
        "treated": (tenfold(treated), donors),
        "both": (tenfold(treated), tenfold(donors)),
    }.items():
        more, higher, _ = measure(*sides, 1)
        print(f"Ten times {name}: {more / spent:.1f}× the time and {higher / peak:.1f}× the memory.")
    return int(not right)


if __name__ == "__main__":
    sys.exit(main())
