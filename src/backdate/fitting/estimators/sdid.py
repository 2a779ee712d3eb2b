"""Synthetic difference-in-differences (Arkhangelsky et al. 2021), for one treated unit at a time."""

from __future__ import annotations

from functools import partial

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.core.blocked import Blocked
from backdate.fitting.shared import ArrayCache, centred_blocks
from backdate.solver.even import most_even_mix
from backdate.solver.paths import Paths, checked
from backdate.solver.pool import SimplexEstimator
from backdate.solver.ridged import fit_ridged

TIME_RIDGE = 1e-6  # the paper's ζ for the time weights, in units of the donors' noise


class SyntheticDifferences:
    """Ridge-penalised donor weights, and an intercept taken under time weights.

    With n training and L judged periods that the unit has, and σ the standard deviation of the donors'
    changes between its training periods, the donor weights carry the penalty √L σ² n |w|². The time weights
    make the training periods resemble the judged ones, among the donors. The first `lead` periods after
    a cut are neither.
    """

    def __init__(self, donors: Floats | Blocked, covariates: Floats | None = None, lead: int = 0) -> None:
        self._pool = SimplexEstimator(donors, demean=True, covariates=covariates)
        self._values, self._lead = self._pool.outcomes, lead
        self._cache = ArrayCache()

    def fit(
        self,
        treated: Floats,
        cuts: Ints,
        stops: Ints,
        omit: Ints | None = None,
        covariates: Floats | None = None,
    ) -> Paths:
        pool = self._pool
        treated, cuts, stops, omit = checked(pool.periods, pool.count, treated, cuts, stops, omit)
        series, leading = pool.working(treated, covariates), pool.covariates.count
        columns, certified = np.zeros((*cuts.shape, pool.columns)), np.zeros(cuts.shape, bool)
        gaps, weights = columns[:, :, leading:], np.empty(pool.count)
        stretch = np.sqrt(pool.covariates.emphasis[leading + cuts])
        found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        for i in range(len(series)):
            seen, guess = np.flatnonzero(~np.isnan(treated[i])), np.zeros(pool.values.shape[1])
            for s in np.argsort(cuts[i]):
                n, start, end = np.searchsorted(seen, [cuts[i, s], cuts[i, s] + self._lead, stops[i, s]])
                if n < 2 or pool.count - (omit[i] >= 0) == 0:
                    continue
                key = (seen[:end].tobytes(), n, start, omit[i])
                shared = self._cache.get(key, partial(self._window, seen[:n], seen[start:end], int(omit[i])))
                certified[i, s] = np.isfinite(shared).all() and fit_ridged(
                    pool.values, series[i], leading + seen[:n], leading, stretch[i, s], omit[i], shared[0],
                    guess, weights, columns[i, s],
                )  # fmt: skip
                if not certified[i, s]:
                    guess[:] = 0
                gaps[i, s] -= shared[1:] @ gaps[i, s, seen[:n]]
                if s == 0 and certified[i, s]:
                    used = np.flatnonzero(weights)
                    found.append((np.full(len(used), i), used, weights[used]))
        gaps *= pool.unit
        gaps[~certified & (cuts > 0)] = np.nan
        units, donors, shares = (np.concatenate(part) for part in zip(*found, strict=True))
        intercept = pool.intercepts(treated, gaps[:, 0], units, donors, shares)
        return Paths(gaps, certified, units, donors, shares, intercept, np.full(len(treated), np.nan))

    def _window(self, training: Ints, judged: Ints, omit: int) -> Floats:
        """The donor weights' penalty, followed by the time weights; NaN if those are not certified."""
        summary = self._cache.get(omit, partial(self._summary, omit))
        mean, factor = summary[0], summary[1:]
        count, n = self._pool.count - (omit >= 0), len(training)
        drift = np.diff(mean[training])
        spread = (np.diff(factor[:, training]) ** 2).sum()
        if spread <= 1e-24 * count * (drift @ drift):  # the donors all move alike, so they weigh the same
            return np.concatenate([[np.finfo(float).max], np.full(n, 1 / n)])
        variance = (spread + count * ((drift - drift.mean()) ** 2).sum()) / (count * (n - 1) - 1)
        weights = np.full(n, 1 / n)
        if len(judged):
            offsets = factor[:, training].T - factor[:, judged].mean(axis=1)
            weights = most_even_mix(offsets, TIME_RIDGE * np.sqrt(variance * count))
        return np.concatenate([[np.sqrt(max(len(judged), 1)) * variance * n], weights])

    def _summary(self, omit: int) -> Floats:
        """The donors' mean, above at most T rows that have the same products as the centred donors."""
        factor = np.empty((0, self._pool.periods))
        for block in centred_blocks(self._values, omit):
            factor = np.vstack([factor, block])
            if len(factor) > self._pool.periods:
                factor = np.asarray(np.linalg.qr(factor, mode="r"))
        kept = np.arange(self._pool.count) != omit
        return np.vstack([kept @ self._values / kept.sum(), factor])
