"""Time `auto` on daily data: with many onsets and holes, with very many periods, and with many covariates.

    python -m benchmarks.daily [onsets] [periods] [covariates]

Each case is a ratio of CPU times on one thread for `Study.fit`, from a long DataFrame. Every study runs in a
process of its own, whose peak resident memory includes the libraries and the panel.
"""

import argparse
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

from backdate import Study
from backdate.core.errors import InputError
from benchmarks.scale.campaign import peak_gb

HORIZON, LEVELS = 28, 100


class Case(NamedTuple):
    units: int
    days: int
    treated: int
    onsets: int = 1
    missing: float = 0.0
    covariates: int = 0
    window: int = HORIZON
    """Days from the last onset to the end of the panel."""
    horizon: int | None = HORIZON


PAIRS = {
    "onsets": {
        "5,000 units × 400 days: 200 onsets and 3% of cells missing, over one onset and none missing": (
            Case(5000, 400, 1000, onsets=200, missing=0.03),
            Case(5000, 400, 1000),
        )
    },
    "periods": {
        "100 units: 20,000 periods over 2,000": (Case(100, 20_000, 10), Case(100, 2000, 10)),
        "The same, treated halfway and with no `horizon`": (
            Case(100, 20_000, 10, window=10_000, horizon=None),
            Case(100, 2000, 10, window=1000, horizon=None),
        ),
    },
    "covariates": {
        f"2,000 units × 90 days: {count} covariates of {LEVELS} levels over 1": (
            Case(2000, 90, 200, covariates=count),
            Case(2000, 90, 200, covariates=1),
        )
        for count in (5, 10)
    },
}


def panel(case):
    """Three wandering factors, a weekly rhythm and noise, with no effect. The factors wander as far in any length."""
    random, day = np.random.default_rng(0), np.arange(case.days)
    walks = random.normal(size=(3, case.days)).cumsum(axis=1) * 0.4 / case.days**0.5
    factors = np.vstack([walks, 0.2 * np.sin(2 * np.pi * day / 7)])
    logs = random.normal(4, 0.7, (case.units, 1)) + random.normal(1, 0.3, (case.units, 4)) @ factors
    outcomes = np.exp(logs + 0.15 * random.normal(size=logs.shape))
    unit = np.arange(case.units)
    by_unit = {
        "unit": unit,
        "onset": np.where(unit < case.treated, case.days - case.window - unit % case.onsets, np.nan),
    }
    for number in range(case.covariates):
        by_unit[f"trait{number}"] = np.char.add("level", random.integers(LEVELS, size=case.units).astype(str))
    frame = pd.DataFrame({name: np.repeat(values, case.days) for name, values in by_unit.items()})
    frame = frame.assign(time=np.tile(day, case.units), outcome=outcomes.ravel())
    return frame[random.random(len(frame)) >= case.missing]


def fit(case):
    """CPU seconds, and whether the study was answered."""
    frame, covariates = panel(case), [f"trait{number}" for number in range(case.covariates)]
    study = Study(onset_column="onset", estimator="auto", horizon=case.horizon, covariates=covariates)
    start = time.process_time()
    try:
        study.fit(frame, progress=False)
    except InputError:
        return time.process_time() - start, False
    return time.process_time() - start, True


def measure(case):
    with threadpool_limits(1):
        fit(Case(12, 90, 2))  # imports and loads the compiled kernels outside the timing
        return *fit(case), peak_gb(psutil.Process())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", choices=[*PAIRS, []], help="all by default")
    groups = parser.parse_args().groups or PAIRS
    os.environ["BACKDATE_THREADS"] = "1"
    print("| Case | Seconds | Ratio | Peak GB |\n|---|--:|--:|--:|")
    found = {}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as child:
        for name, pair in (item for group in groups for item in PAIRS[group].items()):
            found |= {case: child.submit(measure, case).result() for case in pair if case not in found}
            (hard, answered, peak), (easy, _, _) = (found[case] for case in pair)
            ratio = f"{hard / easy:.1f}×" if answered else "Refused"
            print(f"| {name} | {hard:.1f} over {easy:.1f} | {ratio} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
