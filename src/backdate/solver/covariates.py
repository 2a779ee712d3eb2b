"""Covariates as leading columns of every series, and how much they count at each cut."""

from __future__ import annotations

import numpy as np

from backdate.core.arrays import Floats

WEIGHT = 2.0  # more leaves less of a covariate's bias, and fits the outcome worse
_ROUNDING = 1e-28  # a variance this small, of outcomes below 1, is zero


class Covariates:
    """Scales standardised covariates against the donors' `outcomes` (N x T, in working units).

    Missing a covariate by one standard deviation costs as much as missing every training period by `WEIGHT`
    of the outcome's standard deviations across donors.
    """

    def __init__(self, count: int, outcomes: Floats, demean: bool) -> None:
        self.count, self._scale = count, 1.0
        self.emphasis = np.ones(count + outcomes.shape[1] + 1)
        """By cut, counted with the leading columns: the factor, at most 1, of those columns' squares."""
        if count:
            variances = _summed_variances(outcomes, demean)
            varying = variances > _ROUNDING * np.arange(1, len(variances) + 1)
            # Where the donors all move alike, any factor leaves the choice to the covariates.
            if varying.any():
                self._scale = WEIGHT * float(np.sqrt(variances.max()))
                self.emphasis[count + 1 :][varying] = variances[varying] / variances.max()

    def columns(self, covariates: Floats | None, units: int) -> Floats:
        """The leading columns, in working units, of so many units."""
        covariates = np.empty((units, 0)) if covariates is None else np.asarray(covariates, np.float64)
        if covariates.shape != (units, self.count) or not np.isfinite(covariates).all():
            raise ValueError(f"covariates must be {units} x {self.count} finite numbers")
        return covariates * self._scale


def _summed_variances(outcomes: Floats, demean: bool) -> Floats:
    """Entry t sums periods 0 to t; with `demean`, each donor is first measured from its mean over them."""
    mean, counts = outcomes.mean(axis=0), np.arange(1, outcomes.shape[1])
    squares = np.zeros(outcomes.shape[1])
    for start in range(0, len(outcomes), 1024):
        block = outcomes[start : start + 1024] - mean
        if demean:  # what each period adds to a sum of squares about a running mean
            block[:, 1:] -= block[:, :-1].cumsum(axis=1) / counts
            block *= np.sqrt(np.append(0, counts / (counts + 1)))
        squares += np.einsum("jt,jt->t", block, block)
    return squares.cumsum() / len(outcomes)
