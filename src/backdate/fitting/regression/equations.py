"""The normal equations of one ridge regression, for each period on the donors observed in it, and any penalty."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from backdate.core.arrays import Bools, Floats

_PERIODS_AT_ONCE, _BATCHES_KEPT = 32, 4


class NormalEquations:
    """In a basis where the weighted products of all donors are `diagonal`. Its first row is the constant.

    `responses` and `seen` are periods × donors, and `presence` is the share of the weight that each period has.
    """

    def __init__(
        self,
        basis: Floats,
        diagonal: Floats,
        weights: Floats,
        responses: Floats,
        seen: Bools,
        presence: Floats,
    ) -> None:
        self._diagonal, self._presence = diagonal, presence
        in_period = seen * weights
        # The common part is kept apart, to keep the digits of the rest.
        self._common = np.vecdot(responses, in_period) / presence / weights.sum()
        self._right = ((responses - self._common[:, None]) * in_period) @ basis.T / presence[:, None]
        absent = ~seen & (weights > 0)
        self._holed = holed = np.flatnonzero(absent.any(axis=1) & seen.any(axis=1))
        rows = (basis * np.sqrt(weights)).T.copy() if len(holed) else basis

        def products(period: int) -> Floats:
            few = 2 * np.count_nonzero(absent[period]) < np.count_nonzero(seen[period])
            part = rows[absent[period] if few else seen[period]]
            return np.diag(diagonal) - part.T @ part if few else part.T @ part

        self._products = lru_cache(_BATCHES_KEPT)(
            lambda first: np.array([products(period) for period in holed[first : first + _PERIODS_AT_ONCE]])
        )

    def solve(self, penalty: float, periods: int | None = None) -> Floats:
        """The first `periods` × the basis. The constant is not penalised."""
        ridge = np.r_[0, np.full(len(self._diagonal) - 1, penalty)]
        scale = np.sqrt(self._diagonal + ridge)
        solution = self._right[:periods] / scale
        holed = self._holed[self._holed < len(solution)]
        for first in range(0, len(holed), _PERIODS_AT_ONCE):
            some = holed[first : first + _PERIODS_AT_ONCE]
            matrices = self._products(first)[: len(some)] / self._presence[some, None, None] + np.diag(ridge)
            solution[some] = np.linalg.solve(matrices / np.outer(scale, scale), solution[some, :, None])[
                :, :, 0
            ]
        solution /= scale
        solution[:, 0] += self._common[:periods]
        return solution
