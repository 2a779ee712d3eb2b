"""From the fit on a sample to the fit on all donors, with one pass over them for each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Floats
from backdate.fitting import tuning
from backdate.fitting.regression.ridge import Fit, Model, Moments


@dataclass(frozen=True)
class Descent:
    """Conjugate gradients for each period's coefficients. Arrays are periods × features.

    All donors' products stand in for those of the donors observed in a period, so without holes one step is exact.
    """

    fit: Fit
    slope: Floats
    direction: Floats
    distance: Floats
    """By period: about the loss that is still to be saved."""
    enough: float

    @staticmethod
    def start(sampled: Fit, moments: Moments) -> Descent:
        """`moments` are those of all donors, at the coefficients of `sampled`."""
        fit = sampled.among(moments)
        slope = fit.slope(fit.model, moments)
        step = fit.solve(slope) / fit.presence[:, None]
        if fit.presence.min() > 1 - 1e-9:
            return Descent(fit.moved(step), slope, step, np.zeros(len(step)), 0)
        # The sample's error is as much larger than that of all donors as the sample is smaller.
        distance, share = np.vecdot(slope, step), sampled.gram[0, 0] / fit.gram[0, 0]
        return Descent(fit, slope, step, distance, tuning.DESCENT_TOLERANCE * share * distance.sum())

    @property
    def done(self) -> bool:
        return bool(self.distance.sum() <= self.enough)

    @property
    def trial(self) -> Model:
        """Where the next pass measures the slope."""
        return self.fit.moved(self.direction).model

    def advanced(self, moments: Moments) -> Descent:
        """`moments` are those at `trial`. The loss is quadratic, so they place its minimum along the direction."""
        change = self.slope - self.fit.slope(self.trial, moments)
        length = _ratio(self.distance, np.vecdot(self.direction, change))
        slope = (self.slope - length * change) * (length > 0)
        step = self.fit.solve(slope) / self.fit.presence[:, None]
        distance = np.vecdot(slope, step)
        direction = step + _ratio(distance, self.distance) * self.direction
        return Descent(self.fit.moved(length * self.direction), slope, direction, distance, self.enough)


def _ratio(above: Floats, below: Floats) -> Floats:
    """As a column, and zero where only rounding is left below."""
    return np.asarray(np.divide(above, below, out=np.zeros(len(above)), where=below > 0)[:, None])
