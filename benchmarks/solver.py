"""Time the solver against SciPy's `nnls` on the same fits, on one thread, and check the answers.

    python -m benchmarks.solver [--data DIR] [--only WORD]

Each unit is fitted at 31 onsets through `Estimator.fit`, pool preparation included. Times are CPU times, the
best of a few alternating rounds. `nnls` solves a sample of the fits and is charged for its own call only, not
for building its matrix. For `augmented` and `sdid` its time is that of the de-meaned fit, a part of their work.
The exit status is 1 if a fit is uncertified or disagrees with the reference.
"""

import argparse
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

from backdate.fitting.estimators import make_estimator
from tests.solver.references import reference_gaps

ONSETS, CHUNK, SECONDS, TOLERANCE = 31, 128, 1.5, 1e-7
PLAIN = ("sc", "demeaned")  # the estimators that are one `nnls` fit


@dataclass
class Case:
    name: str
    donors: np.ndarray
    treated: np.ndarray
    onsets: np.ndarray | int
    estimator: str = "sc"
    compare: str = "gaps"  # or "misfit" where there are many optima, or "" where the reference is too slow

    @property
    def cuts(self):
        cuts = np.broadcast_to(self.onsets, len(self.treated))[:, None] - np.arange(ONSETS)
        return np.where(cuts >= 2, cuts, 0)


def factor_panel(donors, periods, units, noise=0.3, seed=0):
    """The paper's design: three AR(1) factors, uniform loadings, treated units displaced on the first."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(3, periods))
    factors[:, 0] /= np.sqrt(1 - 0.8**2)
    for t in range(1, periods):
        factors[:, t] += 0.8 * factors[:, t - 1]
    loadings = rng.uniform(size=(donors + units, 3))
    loadings[donors:, 0] += 0.25
    scale = np.where(np.arange(donors + units) < donors, 0.3, noise)[:, None]
    outcomes = loadings @ factors + scale * rng.normal(size=(donors + units, periods))
    return outcomes[:donors], outcomes[donors:]


def cases(data):
    for n, t, onset, m in [
        (50, 80, 60, 2048),
        (1000, 200, 180, 256),
        (5000, 104, 92, 256),
        (5000, 400, 380, 128),
    ]:
        yield Case("Factor model", *factor_panel(n, t, m), onset)
    yield Case("Large pool", *factor_panel(50_000, 104, 48), 92)
    rng = np.random.default_rng(1)
    yield Case("Perfect fits: short history", *factor_panel(2000, 12, 64), 8, compare="misfit")
    yield Case("Perfect fits: quiet units", *factor_panel(1000, 60, 16, noise=0.01), 50, compare="misfit")
    counts = (rng.random((2032, 52)) < 0.1) * rng.integers(1, 4, (2032, 52)).astype(float)
    yield Case("Counts, nine-tenths zeros", counts[32:], counts[:32], 44, compare="misfit")
    yield Case("Daily, one onset", *factor_panel(500, 1100, 100), 700)
    yield Case("Daily, an onset each", *factor_panel(500, 1100, 100), np.arange(400, 1000, 6))
    for name in ("demeaned", "augmented"):
        yield Case("Factor model", *factor_panel(50, 80, 1024), 60, name)
        yield Case("Factor model", *factor_panel(5000, 104, 256), 92, name)
    yield Case("Daily, one onset", *factor_panel(500, 1100, 100), 700, "augmented")
    yield Case("Daily, an onset each", *factor_panel(500, 1100, 25), np.arange(400, 1000, 24), "augmented")
    yield Case("Factor model", *factor_panel(50, 80, 256), 60, "sdid")
    yield Case("Factor model", *factor_panel(5000, 104, 16), 92, "sdid", compare="")
    yield Case("Daily, one onset", *factor_panel(500, 1100, 16), 700, "sdid", compare="")
    for path in sorted(Path(data, "panels").glob("*.csv.gz")) if data else []:
        wide = pd.read_csv(path).pivot(index="unit", columns="time", values="outcome")
        panel = rng.permutation(wide.iloc[:, -400:].dropna().to_numpy(float))
        m = len(panel) // 4
        yield Case(path.name.split(".")[0], panel[m:], panel[:m], panel.shape[1] * 4 // 5)


def timed(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def fit_all(case):
    """Fit in chunks, as the engines do. Returns the first chunk's paths and the uncertified count."""
    estimator, cuts = make_estimator(case.estimator, case.donors), case.cuts
    stops, first, failed = np.full_like(cuts, case.donors.shape[1]), None, 0
    for start in range(0, len(cuts), CHUNK):
        rows = slice(start, start + CHUNK)
        paths = estimator.fit(case.treated[rows], cuts[rows], stops[rows])
        first, failed = first or paths, failed + (~paths.certified & (cuts[rows] > 0)).sum()
    return first, failed


def reference(donors, y, cut, demean):
    """The CPU time of one `nnls` fit, and its gaps."""
    offsets = donors - y
    offsets -= offsets[:, :cut].mean(axis=1, keepdims=True) if demean else 0
    system = np.vstack([offsets[:, :cut].T / np.abs(offsets[:, :cut]).max(), np.ones(len(donors))])
    system, target = np.ascontiguousarray(system), np.append(np.zeros(cut), 1.0)
    seconds, (weights, _) = timed(nnls, system, target, maxiter=100 * len(donors))
    return seconds, -weights @ offsets / weights.sum()


def product_time(donors, cut):
    """CPU time per fit of the float64 product that would certify a block of 256 fits."""
    residuals, pool = np.ones((256, cut)), np.ascontiguousarray(donors[:, :cut].T)
    out = residuals @ pool
    return min(timed(np.matmul, residuals, pool, out=out)[0] for _ in range(5)) / 256


def difference(case, ours, y, cut, plain):
    """How far one fit's gaps are from the reference, relative to the unit's distance from the donors."""
    scale = np.abs(y - case.donors.mean(axis=0)).max()
    if case.compare == "misfit":  # one-sided, since `nnls` can stop short of the optimum on such pools
        return max(np.linalg.norm(ours[:cut]) - np.linalg.norm(plain[:cut]), 0) / scale
    expected = plain if case.estimator in PLAIN else reference_gaps(case.estimator, case.donors, y, cut)
    return np.abs(ours - expected).max() / scale


def measure(case):
    cuts, demean = case.cuts, case.estimator != "sc"
    fits = np.argwhere(cuts[:CHUNK] > 0)
    sample = np.random.default_rng(2).permutation(fits)[: int(np.clip(5e6 / case.donors.size, 6, 300))]
    ours = theirs = np.inf
    rounds, start = 0, time.process_time()
    while rounds < 2 or time.process_time() - start < SECONDS:
        seconds, (paths, failed) = timed(fit_all, case)
        solved = [reference(case.donors, case.treated[i], cuts[i, s], demean) for i, s in sample]
        ours, rounds = min(ours, seconds / (cuts > 0).sum()), rounds + 1
        theirs = min(theirs, np.mean([seconds for seconds, _ in solved]))

    checked = len(sample) if case.estimator in PLAIN else 1 + 50_000 // case.donors.size
    errors = [
        difference(case, paths.gaps[i, s], case.treated[i], cuts[i, s], gaps)
        for (i, s), (_, gaps) in zip(sample[:checked], solved, strict=False)
        if case.compare
    ]
    product = product_time(case.donors, int(cuts[cuts > 0].mean()))
    size = " × ".join(f"{n:,}" for n in case.donors.shape)
    error = f"{max(errors):.0e}" if errors else "not compared"
    print(
        f"| {case.name} | `{case.estimator}` | {size} | {ours * 1e6:,.1f} | {theirs * 1e6:,.0f} "
        f"| {theirs / ours:,.1f}× | {ours / product:,.1f}× | {error} | {failed} |",
        flush=True,
    )
    return not failed and all(error < TOLERANCE for error in errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="folder whose panels/ holds real panels (unit, time, outcome)")
    parser.add_argument("--only", default="", help="run the cases whose 'name estimator' contains this")
    arguments = parser.parse_args()
    for name in ("sc", "sdid"):  # compile or load the kernels outside the timings
        fit_all(Case("", *factor_panel(40, 12, 2), 8, name))
    print(
        "| Panel | Estimator | Donors × periods | µs per fit | `nnls` µs | Speed-up "
        "| Cost in certifying products | Largest relative difference | Uncertified |"
    )
    print("|---|---|---|" + "--:|" * 6)
    with threadpool_limits(1):
        chosen = (case for case in cases(arguments.data) if arguments.only in f"{case.name} {case.estimator}")
        passed = [measure(case) for case in chosen]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
