"""The ridge regression of `augmented`, solved with one unknown per period or, in a long panel, one per donor.

C is the donors less their mean in each period and less each one's training mean, and P is its training columns.
Covariates are further columns of P, which are scaled by way of their λ. Both forms give r (P'P + λI)⁻¹ P'C.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.fitting.shared import ArrayCache, centred_blocks
from backdate.solver.pool import SimplexEstimator

FEW_PERIODS = 1024  # so many are solved by period however few the donors are, since their products take 8 MiB


def ridge_system(pool: SimplexEstimator, ridge: float) -> ByPeriod | ByDonor:
    """The form whose memory grows no faster than the pool."""
    return (ByDonor if pool.columns > max(FEW_PERIODS, 2 * pool.count) else ByPeriod)(pool, ridge)


class _System:
    squares: Floats
    """The diagonal of C'C, before C's training means are taken out."""

    def __init__(self, pool: SimplexEstimator, ridge: float) -> None:
        self._pool, self._ridge, self._cache = pool, ridge, ArrayCache()
        self.values, self._leading = pool.values[:, : pool.columns], pool.covariates.count
        self._mean = self.values.mean(axis=0)

    @property
    def swamped(self) -> float:
        """A smaller trace, if it is worked out from `squares`, has lost digits to cancellation."""
        return 1e-4 * float(self.squares[self._leading :].max())

    def negligible(self, level: Floats | float) -> Floats | float:
        """A trace this small is rounding, given one donor's sum of squares."""
        return 1e-24 * self._pool.count * level

    def absent(self, omit: Ints) -> Floats:
        """For each entry, the row whose outer product leaves the donors' products with that donor."""
        count = self._pool.count
        return (self.values[omit] - self._mean) * (np.sqrt(count / max(count - 1, 1)) * (omit >= 0))[:, None]

    def _emphasis(self, columns: Ints, cut: int) -> Floats:
        return np.where(columns < self._leading, self._pool.covariates.emphasis[cut], 1)

    def _penalty(self, trace: float, columns: Ints, omit: int) -> float:
        """λ, or 0 where the donors all move alike."""
        level = (self.values[int(omit == 0), columns[self._leading :]] ** 2).sum()
        return 0.0 if trace <= self.negligible(level) else self._ridge * trace


class ByPeriod(_System):
    """Forms only periods × periods products of C, so the donors may be any number."""

    def __init__(self, pool: SimplexEstimator, ridge: float) -> None:
        super().__init__(pool, ridge)
        self._products = np.zeros((pool.columns,) * 2)
        for block in centred_blocks(self.values, -1):
            self._products += block.T @ block
        self.squares = np.diag(self._products)

    def unknowns(self, cuts: Ints) -> Ints:
        return cuts

    def operator_size(self, cuts: Ints) -> Ints:
        """How many numbers `correction` keeps for each cut."""
        return cuts * self._pool.periods

    def times(self, vectors: Floats, stop: int) -> Floats:
        """vectors' C'C up to column `stop`, before C's training means are taken out."""
        return vectors @ self._products[: vectors.shape[1], :stop]

    def correction(
        self, residuals: Floats, columns: Ints, cut: int, omit: int, stop: int, keep: bool
    ) -> Floats:
        """For `residuals` in `columns`, up to column `stop` at least. `keep` is for a whole history and pool."""
        if keep:
            return residuals @ self._cache.get(cut, partial(self._operator, columns, cut))
        system, products, _ = self._system(columns, cut, omit, stop)
        return np.asarray(np.linalg.solve(system, residuals.T).T @ products)

    def penalty(self, columns: Ints, cut: int, omit: int) -> float:
        return self._system(columns, cut, omit, cut)[2]

    def _operator(self, columns: Ints, cut: int) -> Floats:
        return np.asarray(
            np.linalg.solve(*self._system(columns, cut, -1, self._pool.columns)[:2]), np.float64
        )

    def _system(self, columns: Ints, cut: int, omit: int, stop: int) -> tuple[Floats, Floats, float]:
        """P'P + λI, P'C up to column `stop`, and λ."""
        leading, periods = self._leading, columns[self._leading :]
        products, absent = self._products[columns, :stop], self.absent(np.array([omit]))[0]
        if omit >= 0:
            products -= np.outer(absent[columns], absent[:stop])
        products[leading:] -= products[leading:].mean(axis=0)
        products[:, leading:] -= products[:, periods].mean(axis=1, keepdims=True)
        if np.trace(products[leading:, periods]) <= self.swamped:  # by the omitted donor, or by other periods
            products[:] = 0
            for block in centred_blocks(self.values[:, :stop], omit):
                block[:, leading:] -= block[:, periods].mean(axis=1, keepdims=True)
                products += block[:, columns].T @ block
        system, emphasis = products[:, columns], self._emphasis(columns, cut)
        if not (penalty := self._penalty(float(emphasis @ system.diagonal()), columns, omit)):
            return np.eye(len(columns)), np.zeros_like(products), 0.0
        system[np.diag_indices_from(system)] += penalty / emphasis
        return system, products, penalty


class ByDonor(_System):
    """The same methods by r P' (PP' + λI)⁻¹ C, which forms only donors × donors products."""

    def __init__(self, pool: SimplexEstimator, ridge: float) -> None:
        super().__init__(pool, ridge)
        self._centred = np.vstack([*centred_blocks(self.values, -1)])
        self.squares = np.einsum("dt,dt->t", self._centred, self._centred)

    def unknowns(self, cuts: Ints) -> Ints:
        return np.minimum(cuts, self._pool.count)

    def operator_size(self, cuts: Ints) -> Ints:
        return np.full(cuts.shape, self._pool.count**2)

    def times(self, vectors: Floats, stop: int) -> Floats:
        return vectors @ self._centred[:, : vectors.shape[1]].T @ self._centred[:, :stop]

    def correction(
        self, residuals: Floats, columns: Ints, cut: int, omit: int, stop: int, keep: bool
    ) -> Floats:
        donors, leading = self._without(omit)[:, :stop], self._leading
        operator = partial(self._operator, donors, columns, cut, omit)
        means, inverse = np.vsplit(self._cache.get(cut, operator) if keep else operator(), [1])
        scaled = np.zeros((len(residuals), cut))
        scaled[:, columns] = residuals * self._emphasis(columns, cut)
        weights = (
            scaled @ donors[:, :cut].T - scaled[:, leading:].sum(axis=1, keepdims=True) * means
        ) @ inverse
        correction: Floats = weights @ donors
        correction[:, leading:] -= weights @ means.T
        return correction

    def penalty(self, columns: Ints, cut: int, omit: int) -> float:
        training, _ = self._training(self._without(omit), columns, cut)
        return self._penalty(float(np.vdot(training, training)), columns, omit)

    def _without(self, omit: int) -> Floats:
        return self._centred if omit < 0 else np.vstack([*centred_blocks(self.values, omit)])

    def _training(self, donors: Floats, columns: Ints, cut: int) -> tuple[Floats, Floats]:
        """P with its covariates scaled, and each donor's training mean."""
        training, leading = donors.take(columns, axis=1), self._leading
        means = training[:, leading:].mean(axis=1)
        training[:, leading:] -= means[:, None]
        training[:, :leading] *= np.sqrt(self._pool.covariates.emphasis[cut])
        return training, means

    def _operator(self, donors: Floats, columns: Ints, cut: int, omit: int) -> Floats:
        """The donors' training means, above (PP' + λI)⁻¹."""
        training, means = self._training(donors, columns, cut)
        system = training @ training.T
        if not (penalty := self._penalty(float(system.trace()), columns, omit)):
            return np.zeros((1 + len(system), len(system)))
        system[np.diag_indices_from(system)] += penalty
        return np.vstack([means, np.linalg.inv(system)])
