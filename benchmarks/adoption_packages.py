"""Put `auto` beside diff-diff and pyfixest on the `adoption` cells, for CPU time and for error.

    pip install diff-diff==3.13.0 pyfixest==0.60.0    # beside backdate, in an environment of their own
    python -m benchmarks.adoption_packages DATA [--draws 3]

Nothing is planted, so every estimate is an error. It is given as a share of the treated units' outcome from their
onsets on. All methods get the same frame, with a row for every cell, and are timed on one thread up to their 95%
interval. The packages run with their defaults, and cluster by unit. Where starting takes a visit, a second table
has `design: self_selected`, and gives the packages onsets that are one period later as well.
The `did2s` of pyfixest is left out: it has the imputation estimator's point estimate, and takes far longer.
"""

import argparse
import os
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest
from diff_diff import ImputationDiD
from threadpoolctl import threadpool_limits

from backdate import Study
from benchmarks.coverage_study.adoption import SUITES
from benchmarks.coverage_study.report import geometric_mean, markdown


def as_rows(draw):
    outcomes = np.vstack([draw.treated, draw.donors])
    unit, period = np.indices(outcomes.shape).reshape(2, -1)
    onset = np.r_[draw.onsets, np.full(len(draw.donors), np.nan)][unit]
    return pd.DataFrame({"unit": unit, "time": period, "outcome": outcomes.ravel(), "onset": onset})


def auto(rows, **settings):
    """The mean effect in a treated cell, and the ends of its interval. The other methods give the same."""
    result = Study(onset_column="onset", estimator="auto", **settings).fit(rows, progress=False)
    total, cells = result.total_interval, result.unit_effects["periods"].sum()
    return np.array([result.total_effect, total.low, total.high], float) / cells


def imputation(rows, delay=0):
    rows = rows.assign(onset=(rows["onset"] + delay).fillna(0).astype(int))
    result = ImputationDiD().fit(rows, "outcome", "unit", "time", "onset")
    return result.overall_att, *result.overall_conf_int


def two_way(rows, delay=0):
    rows = rows.assign(treated=(rows["time"] >= rows["onset"] + delay).astype(float))
    result = pyfixest.feols("outcome ~ treated | unit + time", rows, vcov={"CRV1": "unit"})
    return result.coef().iloc[0], *result.confint().iloc[0]


YARDSTICK = "diff-diff, ImputationDiD"
PACKAGES = {YARDSTICK: imputation, "pyfixest, feols": two_way}
ON_HISTORY = {"auto": auto, "auto, targeted": partial(auto, design="targeted"), **PACKAGES}
ON_A_VISIT = {
    "auto, self_selected": partial(auto, design="self_selected"),
    **{name: partial(method, delay=1) for name, method in PACKAGES.items()},
}


def measure(cell, number):
    draw, visit = cell.draw(number), cell.design == "self_selected"
    rows, level = as_rows(draw), draw.treated[replace(draw, onsets=draw.onsets + visit).after].mean()
    for name, method in (ON_A_VISIT if visit else ON_HISTORY).items():
        start = time.process_time()
        estimate, low, high = np.array(method(rows)) / level
        yield {
            "cell": cell.name,
            "rule": cell.name.split(", ")[1],
            "method": name,
            "seconds": time.process_time() - start,
            "error": estimate,
            "covered": low <= 0 <= high,
            "half_width": (high - low) / 2,
        }


def summary(rows):
    """By method. `time` is the geometric mean over cells of the ratio to diff-diff, and each rule has its RMS error."""
    seconds = rows.pivot_table("seconds", "cell", "method", "median")
    table = rows.groupby("method", sort=False).agg(
        studies=("error", "size"),
        seconds=("seconds", "median"),
        coverage=("covered", "mean"),
        half_width=("half_width", "median"),
    )
    errors = rows.pivot_table("error", "method", "rule", lambda each: np.sqrt(np.mean(each**2)), sort=False)
    ratios = seconds.div(seconds[YARDSTICK], axis=0).apply(geometric_mean)
    return table.assign(time=ratios).join(errors).reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--draws", type=int, default=3, help="of each cell")
    args = parser.parse_args()
    os.environ["BACKDATE_THREADS"] = os.environ["RAYON_NUM_THREADS"] = "1"  # the packages' Rust has its own
    warnings.filterwarnings("ignore", module="diff_diff|pyfixest")
    cells = SUITES["adoption"].cells(args.data)
    with threadpool_limits(1):
        list(measure(cells[1], 0))  # imports and compiles outside the timings
        rows = pd.DataFrame(
            row for number in range(args.draws) for cell in cells for row in measure(cell, number)
        )
    print(markdown("Onsets that follow earlier outcomes", summary(rows[rows["rule"] != "visit"])))
    print(markdown("Starting takes a visit", summary(rows[rows["rule"] == "visit"])))


if __name__ == "__main__":
    main()
