"""How much of the difference between single units' effects is noise."""

from __future__ import annotations

import numpy as np

from backdate.fitting.fits import UnitFits


def noise_share(units: UnitFits) -> float | None:
    """The variance that the model's errors alone would give the units' total gaps, over the one that they have.

    The errors before the onset flatter a fit with many donors, so backdated fits count too, where there are
    any: one that is backdated by δ periods adds δ untreated periods to the real window.
    """
    if len(units) < 2 or not (spread := float(units.gap_sum.var(ddof=1))):
        return None
    noise = float(np.mean(units.pre_rmse**2 * units.periods))
    added = units.placebo_periods - units.periods[:, None]
    if added.shape[1]:
        shift = np.abs(added - units.periods[:, None]).argmin(axis=1)
        rows = np.flatnonzero(added[np.arange(len(units)), shift] > 0)
        errors = units.placebo_gap[rows, shift[rows]] - units.gap_sum[rows]
        if len(rows) > 1:
            noise = max(
                noise, float(np.var(errors * np.sqrt(units.periods[rows] / added[rows, shift[rows]])))
            )
    # The spread of a few units is itself a matter of luck, so one standard error is taken off it.
    return min(noise / spread * (1 + (2 / (len(units) - 1)) ** 0.5), 1.0)
