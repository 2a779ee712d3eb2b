"""The `rolling` interval: the error that all units share, measured along time on untreated windows.

docs/reference/intervals.md states the method.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting import tuning
from backdate.fitting.windows import recency_weights
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.sample import IntervalInput

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Error:
    """Student-t scales of a total gap's error, with their degrees of freedom. The widest one counts."""

    scales: Floats
    freedom: Floats

    def half_width(self, alpha: float) -> float:
        from scipy.special import stdtrit

        return float((-stdtrit(self.freedom, alpha / 2) * self.scales).max())

    def p_value(self, total: float) -> float:
        from scipy.special import stdtr

        return float(2 * stdtr(self.freedom, -abs(total) / self.scales).max())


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


def rolling(sample: IntervalInput) -> Bounds:
    """The estimate ± a t multiple of the whole cohort's typical error over backdated windows."""
    cohort = Cohort.of(sample)
    error = total_error(sample.windows.sums, sample.windows.shifts, cohort.length, cohort)
    half_width = error.half_width(sample.settings.alpha) / abs(sample.denominator)
    return Bounds.around(sample.estimate, half_width, error.p_value(float(sample.units.gap_sum.sum())))


def bands(sample: IntervalInput) -> Floats | None:
    """Half-widths for the cohort's gap at each event time from 0 on: steps × (that period, cumulative).

    Each is pointwise, and NaN where too few windows are long enough. None without any windows.
    """
    steps, shifts = sample.windows.steps, sample.windows.shifts
    if steps is None:
        return None
    cohort, alpha = Cohort.of(sample), sample.settings.alpha
    widths = np.full(steps.shape[2:], np.nan)
    for step in range(len(widths)):
        for column, error in enumerate((period_error, running_error)):
            with suppress(NoAnswer):
                widths[step, column] = error(steps, shifts, step, cohort).half_width(alpha)
    return widths


def period_error(steps: Floats, shifts: Ints, step: int, cohort: Cohort) -> Error:
    """That of the gap at one event time."""
    return _error(steps[:, :, step, 0], shifts, min(step + 1, cohort.length), shifts > step, cohort)


def running_error(steps: Floats, shifts: Ints, step: int, cohort: Cohort) -> Error:
    """That of the cumulative gap up to it."""
    return total_error(steps[:, :, step, 1], shifts, min(step + 1, cohort.length), cohort)


def total_error(sums: Floats, shifts: Ints, length: float, cohort: Cohort) -> Error:
    return _error(sums, shifts, length, shifts >= length * tuning.SHORTEST_WINDOW, cohort)


def _error(sums: Floats, shifts: Ints, length: float, long_enough: Bools, cohort: Cohort) -> Error:
    """Size the real window's error from `sums`, which is `MOMENTS` × (the real window, then the others)."""
    units, gap, size, *_, donor_error = sums
    # An effect that shrinks the outcome must not shrink the interval with it.
    exposure = size[0] + max(-cohort.sign * gap[0], 0)
    if exposure == 0:
        raise NoAnswer(
            "The treated units' outcome is zero throughout the window, so there is no scale for the error."
        )
    _require_windows(units[1:][long_enough], size[1:][long_enough])
    used = 1 + np.flatnonzero(size[1:] > 0)
    shifts = shifts[used - 1]

    real, past = donor_error[0] / units[0], donor_error[used] / units[used]
    harder = np.divide(real, past, out=np.ones(len(used)), where=(past > 0) & (real > 0))
    has_spread = units[0] >= tuning.MIN_UNITS_FOR_SPREAD
    power = np.where(harder < 1, tuning.CALM_POWER, tuning.ROUGH_POWER if has_spread else 1)
    errors = gap[used] / size[used] * harder**power
    weights, window_freedom = window_weights(shifts, length, cohort.history)

    scales = [exposure * np.sqrt(np.average(errors**2, weights=weights))]
    freedom = [window_freedom]
    if has_spread:
        scales.append(standard_error(sums[:, 0]))
        freedom.append(units[0] - 1)
    return Error(np.maximum(scales, _ROUNDING * exposure), np.array(freedom))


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


def standard_error(moments: Floats) -> float:
    """That of a window's total gap, from the spread of the units around their common ratio."""
    units, gap, size, gap_gap, gap_size, size_size, _ = moments
    ratio = gap / size if size else 0.0
    squares = max(gap_gap - 2 * ratio * gap_size + ratio**2 * size_size, 0)
    return float(np.sqrt(squares * units / (units - 1)))
