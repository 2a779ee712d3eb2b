"""The `rolling` interval: the error that all units share, measured along time on untreated windows.

docs/reference/intervals.md states the method.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting import tuning
from backdate.fitting.sums import GapSums, spread
from backdate.fitting.totals import WindowSums
from backdate.fitting.windows import recency_weights
from backdate.inference.clusters import as_clusters
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.sample import IntervalInput

_ROUNDING = 1e-12


def quantile(freedom: Floats | float, alpha: float) -> Any:
    """Student's two-sided one."""
    from scipy.special import stdtrit

    return -stdtrit(freedom, alpha / 2)


@dataclass(frozen=True)
class RollingError:
    """Two Student-t scales of a total gap's error, of which the wider counts. Members may be arrays."""

    scale: Any
    """From the backdated windows."""
    freedom: Any
    spread: Any
    """The standard error across `units`, or 0 for too few."""
    units: Any

    def half_width(self, alpha: float) -> Any:
        across = quantile(np.maximum(self.units - 1, 1), alpha) * self.spread
        return np.maximum(quantile(self.freedom, alpha) * self.scale, across)

    def p_value(self, total: float) -> float:
        from scipy.special import stdtr

        both = (self.freedom, self.scale), (self.units - 1, self.spread)
        return float(max(2 * stdtr(freedom, -abs(total) / scale) for freedom, scale in both if scale))


@dataclass(frozen=True)
class Cohort:
    """What the windows are read against."""

    length: float
    """Among the longest of the units' windows: a staggered cohort's backdated ones overlap for that long."""
    history: float
    sign: float

    @staticmethod
    def of(sample: IntervalInput) -> Cohort:
        units = sample.units
        sign = -1.0 if units.pre_level.sum() < 0 else 1.0
        length = float(np.quantile(units.periods, tuning.LENGTH_QUANTILE, method="nearest"))
        return Cohort(length, float(units.pre_periods.mean()), sign)

    def exposure(self, real: GapSums) -> float:
        """What the error scales with. An effect that shrinks the outcome must not shrink the interval with it."""
        return float(real.size + max(-self.sign * float(real.gap), 0))


def rolling(sample: IntervalInput) -> Bounds:
    """The estimate ± a t multiple of the whole cohort's typical error over backdated windows."""
    cohort = Cohort.of(sample)
    error = total_error(sample.windows.sums, sample.windows.shifts, cohort.length, cohort)
    errors = [error]
    if (clusters := as_clusters(sample)) is not sample:
        if (count := len(clusters.units)) < tuning.MIN_UNITS_FOR_SPREAD:
            raise NoAnswer(
                f"With `cluster_by` it needs at least {tuning.MIN_UNITS_FOR_SPREAD} treated clusters, not {count}."
            )
        errors.append(
            replace(error, spread=spread(clusters.units.gap_sum, clusters.sizes) ** 0.5, units=count)
        )
    half_width = max(each.half_width(sample.settings.alpha) for each in errors) / abs(sample.divisor)
    return Bounds.around(
        sample.estimate, half_width, max(each.p_value(sample.units.total) for each in errors)
    )


def bands(sample: IntervalInput) -> Floats | None:
    """Half-widths for the cohort's gap at each event time from 0 on: steps × (that period, cumulative).

    Each is pointwise, and NaN where too few windows are long enough. None without any windows.
    """
    steps, shifts = sample.windows.steps, sample.windows.shifts
    if steps is None:
        return None
    cohort, alpha = Cohort.of(sample), sample.settings.alpha
    widths = np.full(steps.gap.shape[1:], np.nan)
    for step in range(len(widths)):
        for column, error in enumerate((period_error, running_error)):
            with suppress(NoAnswer):
                widths[step, column] = error(steps, shifts, step, cohort).half_width(alpha)
    return widths


def period_error(steps: WindowSums, shifts: Ints, step: int, cohort: Cohort) -> RollingError:
    """That of the gap at one event time."""
    return _error(steps[:, step, 0], shifts, min(step + 1, cohort.length), shifts > step, cohort)


def running_error(steps: WindowSums, shifts: Ints, step: int, cohort: Cohort) -> RollingError:
    """That of the cumulative gap up to it."""
    return total_error(steps[:, step, 1], shifts, min(step + 1, cohort.length), cohort)


def total_error(sums: WindowSums, shifts: Ints, length: float, cohort: Cohort) -> RollingError:
    return _error(sums, shifts, length, shifts >= length * tuning.SHORTEST_WINDOW, cohort)


def _error(sums: WindowSums, shifts: Ints, length: float, long_enough: Bools, cohort: Cohort) -> RollingError:
    """Size the real window's error from those of the backdated ones."""
    real, past = sums[0], sums[1:]
    exposure = cohort.exposure(real)
    if exposure == 0:
        raise NoAnswer(
            "The treated units' outcome is zero throughout the window, so there is no scale for the error."
        )
    _require_windows(past.units[long_enough], past.size[long_enough])
    shifts, past = shifts[past.size > 0], past[past.size > 0]

    now, then = real.donor_error / real.units, past.donor_error / past.units
    harder = np.divide(now, then, out=np.ones(len(shifts)), where=(then > 0) & (now > 0))
    has_spread = real.units >= tuning.MIN_UNITS_FOR_SPREAD
    power = np.where(harder < 1, tuning.CALM_POWER, tuning.ROUGH_POWER if has_spread else 1)
    errors = past.gap / past.size * harder**power
    weights, freedom = window_weights(shifts, length, cohort.history)
    least = _ROUNDING * exposure
    scale = max(exposure * np.sqrt(np.average(errors**2, weights=weights)), least)
    return RollingError(
        scale, freedom, max(float(real.spread) ** 0.5, least) if has_spread else 0.0, real.units
    )


def _require_windows(units: Floats, size: Floats) -> None:
    if (fitted := np.count_nonzero(units)) < tuning.MIN_WINDOWS:
        raise NoAnswer(
            f"There is too little history: it needs {tuning.MIN_WINDOWS} backdated windows and has room for {fitted}. "
            "Supply earlier periods or set a shorter `horizon`."
        )
    if (active := np.count_nonzero(size)) < tuning.MIN_WINDOWS:
        raise NoAnswer(
            f"There is too little history with any outcome: it needs {tuning.MIN_WINDOWS} backdated windows in which "
            f"the treated units' outcome is not zero, and has {active}."
        )


def window_weights(shifts: Ints, length: float, history: float) -> tuple[Floats, float]:
    """How much each window counts, and the degrees of freedom of their weighted mean square."""
    weights = recency_weights(shifts, length, history)
    independent = _independent_windows(shifts, length, weights)
    return weights, independent + min(independent, tuning.EXTRA_FREEDOM)


def _independent_windows(shifts: Ints, length: float, weights: Floats) -> float:
    """Satterthwaite's count for a weighted mean of squares, when windows correlate as much as they overlap."""
    lengths = np.minimum(shifts, length)
    ends = lengths - shifts
    overlap = np.maximum(np.minimum.outer(ends, ends) + np.minimum.outer(shifts, shifts), 0)
    return float(weights.sum() ** 2 / (weights @ (overlap**2 / np.outer(lengths, lengths)) @ weights))
