"""Time `sc` and `augmented` on real customer panels against a factor model of the same shape, on one thread.

    python -m benchmarks.customers DIR [--units 512] [--only WORD]

DIR holds Parquet files with the columns unit, time and outcome, where a zero has no row. A random fifth of the
units is treated for the last 13 periods, and some of them are fitted at 31 onsets, pool preparation included.
Times are CPU times, the best of a few alternating rounds. The exit status is 1 if a fit is uncertified, or if
`nnls` finds weights that fit better.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.solver import TOLERANCE, Case, difference, factor_panel, fit_all, reference, timed

AFTER, ROUNDS, CHECKED = 13, 3, 8


def measure(name, panel, estimator, units):
    treated, donors = np.split(panel, [len(panel) // 5])
    treated, onset = treated[:units], panel.shape[1] - AFTER
    real = Case(name, donors, treated, onset, estimator, compare="misfit")
    model = Case("", *factor_panel(*donors.shape, len(treated)), onset, estimator)
    ours = dense = np.inf
    for _ in range(ROUNDS):
        seconds, (paths, failed) = timed(fit_all, real)
        ours, dense = min(ours, seconds), min(dense, timed(fit_all, model)[0])

    plain, errors = [], []
    for i, s in np.random.default_rng(1).permutation(np.argwhere(paths.certified))[:CHECKED]:
        seconds, gaps = reference(donors, treated[i], real.cuts[i, s], estimator != "sc")
        plain.append(seconds)
        errors.append(difference(real, paths.gaps[i, s], treated[i], real.cuts[i, s], gaps))
    training = np.arange(panel.shape[1]) < real.cuts[: len(paths.gaps), :, None]
    misfit = np.abs(paths.gaps).max(axis=2, where=training, initial=0)
    perfect = (misfit <= 1e-9 * np.abs(donors).mean())[paths.certified].mean()
    print(
        f"| {name} | {len(donors):,} × {panel.shape[1]} | {(panel == 0).mean():.0%} | `{estimator}` "
        f"| {perfect:.0%} | {ours / len(treated) * 1e3:.1f} | {ours / dense:.1f}× "
        f"| {np.mean(plain) * (real.cuts > 0).sum() / ours:,.0f}× | {max(errors):.0e} | {failed} |",
        flush=True,
    )
    return not failed and max(errors) < TOLERANCE


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--units", type=int, default=512, help="most treated units to fit")
    parser.add_argument("--only", default="", help="run the cases whose 'name estimator' contains this")
    arguments = parser.parse_args()
    if not (files := sorted(arguments.folder.glob("*.parquet"))):
        parser.error(f"{arguments.folder} holds no Parquet file")
    print(
        "| Panel | Donors × periods | Zeros | Estimator | Perfect fits | ms per unit | Against the factor model "
        "| Faster than `nnls` | Misfit beyond `nnls` | Uncertified |"
    )
    print("|---|---|--:|---|" + "--:|" * 6)
    passed = []
    with threadpool_limits(1):
        for path in files:
            wide = pd.read_parquet(path).pivot(index="unit", columns="time", values="outcome")
            panel = np.random.default_rng(0).permutation(wide.fillna(0).to_numpy(float))
            for estimator in ("sc", "augmented"):
                if arguments.only in f"{path.stem} {estimator}":
                    passed.append(measure(path.stem, panel, estimator, arguments.units))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
