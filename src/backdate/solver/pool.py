"""A donor pool prepared for exact simplex fits of many units at many cuts."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.solver.active_set import allocate
from backdate.solver.cold_start import fit_unit, workspace
from backdate.solver.covariates import Covariates
from backdate.solver.paths import Paths, checked
from backdate.solver.simd import aligned, padded
from backdate.solver.warm_start import walk

DIRECT = 200  # a pool up to this size is priced whole; a larger one is screened by matrix products
BLOCK, BLOCK_BYTES = 24, 96 << 20  # the units screened by one product, and the most their state may take
HINTS = 128


class SimplexEstimator:
    """Donors (N x T) in working units: divided by a power of two, which is exact, so that all are below 1.

    With `demean`, fits have an intercept and each series is measured from its first value, which keeps a
    high level from swamping the variation. `values` holds any `covariates` (N x K) and then `outcomes`.
    """

    def __init__(self, donors: Floats, demean: bool, covariates: Floats | None = None) -> None:
        donors = np.asarray(donors, dtype=np.float64)
        if donors.ndim != 2 or not donors.size:
            raise ValueError(f"donors must be donors x periods, not {donors.shape}")
        self.demean = demean
        self.count, self.periods = donors.shape
        self.origins = donors[:, 0].copy() if demean else np.zeros(self.count)
        leading = 0 if covariates is None else np.shape(covariates)[-1]
        self.columns = leading + self.periods
        self.values = aligned(self.count, padded(self.columns))
        self.outcomes = self.values[:, leading : self.columns]
        np.subtract(donors, self.origins[:, None], out=self.outcomes)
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
        series, (units, fits), leading = self.working(treated, covariates), cuts.shape, self.covariates.count
        cuts, stops = cuts + leading * (cuts > 0), stops + leading * (cuts > 0)
        room = min(self.count, int(cuts.max(initial=0)) + 1)
        gaps, certified = np.empty((units, fits, self.columns)), np.zeros(cuts.shape, bool)
        hints = np.empty((units, fits, min(room, HINTS)), np.int32)
        chosen, weights = np.zeros((units, room), np.int64), np.zeros((units, room))
        order = np.argsort(cuts, axis=1, kind="stable")
        results = (gaps, certified, hints, chosen, weights, self.unit)
        self._walk((series, cuts, order, stops.max(axis=1), omit), results, room)

        found = [(np.nonzero(weights)[0], chosen[weights > 0], weights[weights > 0])]
        pending, shares = ~certified & (cuts > 0), np.empty(self.count)
        space = workspace(self.values) if pending.any() else ()
        for i in np.flatnonzero(pending.any(axis=1)):
            chore = order[i, pending[i, order[i]]]
            fit_unit(
                self.values, self.demean, leading, self.covariates.emphasis, self.unit, space, series[i],
                omit[i], cuts[i], chore, hints[i], gaps[i], certified[i], shares,
            )  # fmt: skip
            if pending[i, 0] and certified[i, 0]:
                used = np.flatnonzero(shares)
                found.append((np.full(len(used), i), used, shares[used]))
        rows, donors, shares = (np.concatenate(part) for part in zip(*found, strict=True))
        rank = np.argsort(rows * self.count + donors)
        rows, donors, shares = rows[rank], donors[rank], shares[rank]
        intercept = self.intercepts(treated, gaps[:, 0, leading:], rows, donors, shares)
        return Paths(gaps, certified, rows, donors, shares, intercept, np.full(units, np.nan))

    def _walk(self, units: tuple[Any, ...], results: tuple[Any, ...], room: int) -> None:
        """Run the warm solver on every unit."""
        cuts, width, lists, block = units[1], self.values.shape[1], padded(self.count + 1), 1
        if self.count > DIRECT:
            footprint = 8 * room * (room + width) + 12 * self.count
            block = max(min(max(BLOCK_BYTES // footprint, 6), BLOCK, len(cuts)), 1)
        scratch = (
            aligned(3, padded(max(width, room) + 16)),
            aligned(3, width + 16, dtype=np.float32),
            *aligned(2, lists),
            *np.empty((3, lists), np.int64),
            np.zeros(lists, bool),
        )
        line = np.argsort(cuts.max(axis=1))  # like with like: a product is as long as its longest query
        states = allocate(block, room, width, self.count)
        bounds = aligned(block + 5, lists, dtype=np.float32, zero=False)
        queries = np.zeros((block + 5, 1 + width), np.float32)
        units = (*units, line)
        walk(self._donors, units, results, states, scratch, bounds, queries)

    @cached_property
    def _donors(self) -> tuple[Any, ...]:
        """The fields of `search.Donors`. Those made here change the work, never the answer."""
        sample = self.values[:: -(-self.count // 64)]
        centre = np.sort(sample, axis=0)[len(sample) // 2].copy()
        spread = np.zeros(padded(self.count))
        tiles = aligned(len(spread) // 16, 1 + len(centre), 16, dtype=np.float32)
        for start in range(0, self.count, 256):
            offsets = self.values[start : start + 256] - centre
            spread[start : start + len(offsets)] = np.sqrt(np.vecdot(offsets, offsets))
            singles = np.zeros((padded(len(offsets)) // 16, 16, len(centre)), np.float32)
            singles.reshape(-1, len(centre))[: len(offsets)] = offsets
            tiles[start // 16 : start // 16 + 16, 1:] = singles.swapaxes(1, 2)
        tiles[:, 0] = spread.reshape(-1, 16) + 1e-25  # float32 underflows
        screening = centre, spread, float(spread.max()), tiles, self.count > DIRECT
        return self.values, *screening, self.demean, self.covariates.count, self.covariates.emphasis
