"""How hard each window is to predict, measured on donors, whose outcomes hold no effect."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.core.blocked import Blocked
from backdate.fitting.shared import ArrayCache

MOST_DONORS = 100
_RIDGE = 0.001


class DonorError:
    """Predicts each donor from the others by ridge regression, which has a closed form for leaving one out.

    `rolling` reads only ratios between windows, so one cheap predictor serves all the estimators.
    """

    def __init__(self, donors: Floats | Blocked, untreated_until: int, steps: int) -> None:
        self._all, self._end, self._steps = Blocked.of(donors), min(untreated_until, donors.shape[1]), steps
        self._cache = ArrayCache(16 << 20)

    def errors(self, cuts: Ints) -> Floats:
        """The donors' Σ |gap| / Σ |outcome| after each cut: cuts × steps × (that step alone, all so far).

        Zero where there is nothing to measure: a cut of 0, a lone donor, donors that all move alike.
        """
        return np.stack([self._cache.get(cut, partial(self._after, cut)) for cut in cuts.tolist()])

    @cached_property
    def _donors(self) -> Floats:
        count, uneven = self._all.shape[0], 2 + np.sin(np.arange(self._end))
        rows = np.arange(count)
        if count > MOST_DONORS:
            # Evenly spaced by level, so that names and row order do not matter. Uneven weights break ties.
            levels = self._all.by_row(lambda block: np.einsum("dt,t->d", block[:, : self._end], uneven))
            rows = np.argsort(levels)[(2 * np.arange(MOST_DONORS) + 1) * count // (2 * MOST_DONORS)]
        donors = self._all.take(rows)[:, : self._end]
        return donors / (np.abs(donors).max() or 1.0)

    def _after(self, cut: int) -> Floats:
        errors = np.zeros((self._steps, 2))
        if not cut or len(self._donors) < 2:
            return errors
        outcomes = self._donors[:, : cut + self._steps]
        centred = outcomes - outcomes.mean(axis=0)
        centred -= centred[:, :cut].mean(axis=1, keepdims=True)
        gaps = _left_out_gaps(centred[:, :cut], centred[:, cut:])
        missed = np.abs([gaps, gaps.cumsum(axis=1)]).sum(axis=1).T
        size = np.abs(outcomes[:, cut:]).sum(axis=0)
        sizes = np.stack([size, size.cumsum()], axis=1)
        np.divide(missed, sizes, out=errors[: len(size)], where=sizes > 0)
        errors[errors < 1e-12] = 0  # rounding
        return errors


def _left_out_gaps(before: Floats, after: Floats) -> Floats:
    """Leave-one-out residuals of a ridge regression, with an intercept, of `after` on `before`, both centred."""
    donors, periods = before.shape
    penalty = max(_RIDGE * float(np.vdot(before, before)), 1e-20)
    if periods < donors:  # the same matrix from the smaller of two systems
        inverse = np.linalg.inv(before.T @ before + penalty * np.eye(periods))
        unexplained = np.eye(donors) - before @ inverse @ before.T
    else:
        unexplained = np.asarray(np.linalg.inv(before @ before.T / penalty + np.eye(donors)))
    return unexplained @ after / (unexplained.diagonal() - 1 / donors)[:, None]
