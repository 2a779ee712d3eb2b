"""A donor pool prepared for exact simplex fits of many units at many cuts."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.core.blocked import Blocked
from backdate.solver.batch import new_batch
from backdate.solver.cold_start import fit_the_rest
from backdate.solver.covariates import Covariates
from backdate.solver.donors import Donors, survey
from backdate.solver.paths import Paths, checked
from backdate.solver.perfect.walk import walk_perfect_units
from backdate.solver.simd import aligned, padded
from backdate.solver.twins import spread_over_runs
from backdate.solver.warm_start import walk_units


class SimplexEstimator:
    """Donors (N x T) in working units: divided by a power of two, which is exact, so that all are below 1.

    With `demean`, fits have an intercept and each series is measured from its first value, which keeps a
    high level from swamping the variation. `values` holds any `covariates` (N x K) and then `outcomes`.
    """

    def __init__(self, donors: Floats | Blocked, demean: bool, covariates: Floats | None = None) -> None:
        donors = Blocked.of(donors)
        if not all(donors.shape):
            raise ValueError(f"donors must be donors x periods, not {donors.shape}")
        self.demean = demean
        self.count, self.periods = donors.shape
        self.origins = np.zeros(self.count)
        leading = 0 if covariates is None else np.shape(covariates)[-1]
        self.columns = leading + self.periods
        self.values = aligned(self.count, padded(self.columns))
        self.outcomes = self.values[:, leading : self.columns]
        for rows, block in donors.read():
            self.origins[rows] = block[:, 0] if demean else 0.0
            self.outcomes[rows] = block - block[:, :1] if demean else block
        largest = max(self.values.max(), -self.values.min())
        if not np.isfinite(largest):
            raise ValueError("donors must be finite")
        self.unit = float(np.ldexp(1.0, np.clip(np.frexp(largest)[1], -1000, 1000)))
        self.values /= self.unit
        self.covariates = Covariates(leading, self.outcomes, demean)
        self.values[:, :leading] = self.covariates.columns(covariates, self.count)

    def working(self, treated: Floats, covariates: Floats | None) -> Floats:
        """Treated units in the pool's columns and working units; NaN stays NaN."""
        if self.demean:
            treated = treated - treated[np.arange(len(treated)), np.isnan(treated).argmin(axis=1), None]
        with np.errstate(over="ignore"):
            return np.hstack([self.covariates.columns(covariates, len(treated)), treated / self.unit])

    def intercepts(self, treated: Floats, gaps: Floats, units: Ints, donors: Ints, weights: Floats) -> Floats:
        """The constant in each unit's counterfactual, given its gaps (M x T) and its weights as triplets."""
        if not self.demean:
            return np.zeros(len(treated))
        rows, first = np.arange(len(treated)), np.isnan(treated).argmin(axis=1)
        outcomes = self.origins[donors] + self.outcomes[donors, first[units]] * self.unit
        difference = np.bincount(units, weights * (treated[units, first[units]] - outcomes), len(treated))
        return difference - gaps[rows, first]

    def fit(
        self,
        treated: Floats,
        cuts: Ints,
        stops: Ints,
        omit: Ints | None = None,
        covariates: Floats | None = None,
    ) -> Paths:
        paths = self.solve(*checked(self.periods, self.count, treated, cuts, stops, omit), covariates)
        return replace(paths, gaps=paths.gaps[:, :, self.covariates.count :])

    def solve(self, treated: Floats, cuts: Ints, stops: Ints, omit: Ints, covariates: Floats | None) -> Paths:
        """`fit` for checked arguments, with the gaps in the covariates before those in the periods."""
        series, leading = self.working(treated, covariates), self.covariates.count
        cuts, stops = cuts + leading * (cuts > 0), stops + leading * (cuts > 0)
        batch, pool = new_batch(series, cuts, stops, omit, self.unit, self.count), self._donors
        walk_units(pool, batch, until_perfect=pool.screened)  # in a small pool a cold start is cheap
        if (batch.done < cuts.shape[1]).any():
            walk_perfect_units(pool, batch)
            walk_units(pool, batch, until_perfect=False)
        found, used = list(fit_the_rest(pool, batch)), batch.weights > 0
        warm = np.nonzero(used)[0], batch.chosen[used], batch.weights[used]
        found.append(spread_over_runs(pool.twins, *warm, cuts[:, 0], omit))
        rows, donors, shares = (np.concatenate(part) for part in zip(*found, strict=True))
        rank = np.argsort(rows * self.count + donors)
        rows, donors, shares = rows[rank], donors[rank], shares[rank]
        intercept = self.intercepts(treated, batch.gaps[:, 0, leading:], rows, donors, shares)
        return Paths(batch.gaps, batch.certified, rows, donors, shares, intercept, np.full(len(cuts), np.nan))

    @cached_property
    def _donors(self) -> Donors:
        return survey(self.values, self.demean, self.covariates)
