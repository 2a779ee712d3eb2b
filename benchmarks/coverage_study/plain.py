"""The plain rolling recipe, as a reference: equal weights, and the cohort's own spread as the yardstick."""

import numpy as np
from scipy.special import stdtrit

from backdate.inference.sample import IntervalInput


def plain_half_width(sample: IntervalInput) -> float:
    """For the total gap, at 95%. NaN with fewer than three windows."""
    length, shifts = sample.units.periods.mean(), np.r_[0, sample.windows.shifts]
    kept = (sample.windows.sums[2] > 0) & ((shifts == 0) | (shifts >= length / 4))
    if not kept[0] or kept.sum() < 4:
        return np.nan
    units, gap, size, gap_gap, gap_size, size_size, _ = sample.windows.sums[:, kept]
    ratio, starts = gap / size, -shifts[kept][1:]
    stops = np.minimum(starts + length, 0)
    overlap = np.maximum(np.minimum.outer(stops, stops) - np.maximum.outer(starts, starts), 0)
    freedom = len(starts) ** 2 / (overlap**2 / np.outer(stops - starts, stops - starts)).sum()
    width = stdtrit(freedom + 1, 0.975) * _rms(ratio[1:])
    if units[0] >= 5:
        squares = np.maximum(gap_gap - 2 * ratio * gap_size + ratio**2 * size_size, 0)
        spread = np.sqrt(squares * units / np.maximum(units - 1, 1)) / size
        width = max(width * np.sqrt(spread[0] / _rms(spread[1:])), stdtrit(units[0] - 1, 0.975) * spread[0])
    return float(width * size[0])


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
