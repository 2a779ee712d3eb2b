"""Find the units whose series break: steady outcomes that drop to zero or below, and sudden changes of scale.

Each group of units reports at most one break of each kind for a unit. `break_warnings` judges them together.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints

ZEROS, NEGATIVE, SCALE = "zeros", "negative", "scale"

_BLOCK_CELLS = 2**17
_NEAR = 8
"""Periods on either side of a break that show the unit's level."""
_SMALL_COUNT = 10
"""Counts below this fall to zero, or double, by chance."""
_LEAST_FACTOR = 1.8
_NO_EFFECT = 5.0
"""A factor too large to be a season or a campaign."""
_NOISES, _NOISES_IF_BRIEF = 7, 30
"""How many of a unit's usual steps a change of scale spans. Real series have brief spikes and dips."""


def find_breaks(grid: Floats, used: Bools, onsets: Ints, daily: bool) -> tuple[pd.DataFrame, Ints]:
    """Return the breaks, and each unit's number of other zeros.

    The breaks have the unit's `row`, the `kind`, the first period `start`, the period after the last, `stop`,
    the `factor`, and the number of `others`: zeros or negatives outside that stretch.
    A unit's regular days off do not count as zeros.
    """
    none = np.empty(0, np.int64)
    found, strays = [_table(ZEROS, none, none, none)], np.zeros(len(grid), np.int64)
    step = max(_BLOCK_CELLS // grid.shape[1], 1)
    for first in range(0, len(grid) if grid.shape[1] > _NEAR // 2 else 0, step):
        rows = first + np.flatnonzero(used[first : first + step])
        block = grid[rows]
        zero = block == 0
        if daily and zero.any():
            zero &= ~_days_off(zero)
        strays[rows] = zero.sum(axis=1)
        at, starts, stops = _zero_runs(block, zero)
        if len(at):
            strays[rows[at]] -= [zero[i, a:b].sum() for i, a, b in zip(at, starts, stops, strict=True)]
            found.append(_table(ZEROS, rows[at], starts, stops, others=strays[rows[at]]))
        if (below := block < 0).any():
            at, starts, stops = _zero_runs(block, below)
            others = [below[i].sum() - below[i, a:b].sum() for i, a, b in zip(at, starts, stops, strict=True)]
            found.append(_table(NEGATIVE, rows[at], starts, stops, others=np.array(others, np.int64)))
        dense = np.flatnonzero(strays[rows] * _NEAR < grid.shape[1])
        at, starts, stops, factors = _jumps(block[dense], onsets[rows[dense]])
        if len(at):
            found.append(_table(SCALE, rows[dense[at]], starts, stops, factors))
    return pd.concat(found, ignore_index=True), strays


def _table(
    kind: str, rows: Ints, starts: Ints, stops: Ints, factors: Floats | float = 0.0, others: Ints | int = 0
) -> pd.DataFrame:
    return pd.DataFrame(
        {"row": rows, "start": starts, "stop": stops, "factor": factors, "others": others}
    ).assign(kind=kind)


def _days_off(zero: Bools) -> Bools:
    """Mark the weekdays on which a unit that is otherwise mostly open is nearly always closed."""
    weekdays = np.arange(zero.shape[1]) % 7
    shares = np.stack([zero[:, day::7].mean(axis=1) for day in range(min(7, zero.shape[1]))], axis=1)
    return ((shares > 0.8) & (np.median(shares, axis=1, keepdims=True) < 0.5))[:, weekdays]


def _zero_runs(block: Floats, zero: Bools) -> tuple[Ints, Ints, Ints]:
    """Each unit's longest run of zeros, if it stands out and the unit is steady next to it."""
    opened = block > 0
    at = np.flatnonzero(zero.any(axis=1) & (opened.sum(axis=1) >= _NEAR // 2))
    block, zero, opened, width = block[at], zero[at], opened[at], block.shape[1]
    counted = np.cumsum(zero, axis=1, dtype=np.int32)
    lengths = (counted - np.maximum.accumulate(counted * opened, axis=1)) * zero
    stops = width - lengths[:, ::-1].argmax(axis=1)  # of equal runs, the latest
    longest, runs = lengths.max(axis=1, initial=0), (lengths == 1).sum(axis=1)
    each = np.arange(len(at))
    starts = ((counted > (counted[each, stops - 1] - longest)[:, None]) & zero).argmax(axis=1)
    alone = (runs <= 3) | ((counted[:, -1] - longest) * _NEAR < width)
    at, block, starts, stops = at[alone], block[alone], starts[alone], stops[alone]
    most = np.where(stops - starts > 1, 0.4, 0.2)
    steady = _steady(_window(block, starts - _NEAR), most) | _steady(_window(block, stops), most)
    return at[steady], starts[steady], stops[steady]


def _window(values: NDArray, starts: Ints, length: int = _NEAR) -> Floats:
    """Each row's values from its own start on, with NaN past either end."""
    columns = starts[:, None] + np.arange(length)
    inside = (columns >= 0) & (columns < values.shape[1])
    return np.where(inside, np.take_along_axis(values, columns.clip(0, values.shape[1] - 1), axis=1), np.nan)


def _steady(near: Floats, most: Floats) -> Bools:
    """Whether these values vary by less than a share `most` of their mean."""
    positive = np.where(near > 0, near, np.nan)
    spread = np.sqrt(_mean((positive / _mean(positive)[:, None] - 1) ** 2))
    return ((near > 0).sum(axis=1) >= _NEAR // 2) & (spread < most) & ~_small_counts(near)


def _small_counts(values: Floats) -> Bools:
    whole = ~(values % 1 > 0).any(axis=1)
    return whole & (np.nansum(values, axis=1) < _SMALL_COUNT * (values > 0).sum(axis=1))


def _jumps(block: Floats, onsets: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """Each unit's largest step, if it dwarfs the unit's other steps and the new level holds."""
    positive = np.where(block > 0, block, np.nan)
    wide = np.fmax.reduce(positive, axis=1) / _LEAST_FACTOR >= np.fmin.reduce(positive, axis=1)
    at = np.flatnonzero(wide & ~(block < 0).any(axis=1))
    logs, width = np.log(positive[at]), block.shape[1]
    gappy = np.isnan(logs).any(axis=1)
    filled = logs.copy()
    filled[gappy] = pd.DataFrame(logs[gappy]).ffill(axis=1).to_numpy() if gappy.any() else 0
    steps = logs[:, 1:] - filled[:, :-1]
    known, sizes = (~np.isnan(steps)).sum(axis=1), np.nan_to_num(abs(steps))
    each, largest = np.arange(len(at)), sizes.argmax(axis=1)
    jump = steps[each, largest]
    sizes[each, largest] = 0
    second = sizes.argmax(axis=1)
    # A scale that changes for a while changes back, and that step is no noise either.
    undone = abs(steps[each, second] + jump) < 0.3 * abs(jump)
    sizes[each, second] *= ~undone
    noise = sizes.sum(axis=1) / np.maximum(known - 1 - undone, 1)
    stark = (known >= _NEAR) & (abs(jump) >= np.maximum(_NOISES * noise, np.log(_LEAST_FACTOR)))
    stark &= abs(jump) > 2 * sizes.max(axis=1, initial=0)
    at, logs, undone = at[stark], logs[stark], undone[stark]
    starts = np.where(undone, np.minimum(largest, second)[stark], largest[stark]) + 1
    stops = np.where(undone, np.maximum(largest, second)[stark] + 1, width)

    inside = np.where(starts[:, None] + np.arange(_NEAR) < stops[:, None], _window(logs, starts), np.nan)
    before = _window(logs, starts - _NEAR)
    shift = _mean(inside) - _mean(before)
    brief = (stops - starts < _NEAR // 2) | (starts < _NEAR // 2)
    effect = (starts >= onsets[at]) & ((starts - onsets[at] < _NEAR // 2) | undone | (shift < 0))
    least = np.log(np.where(brief | effect, _NO_EFFECT, _LEAST_FACTOR))
    noises = np.where(brief | undone, _NOISES_IF_BRIEF, _NOISES) * noise[stark]
    holds = (abs(shift) >= np.maximum(least, noises)) & (
        abs(abs(jump[stark]) - abs(shift)) < 0.2 * abs(shift)
    )
    holds &= ~_small_counts(_window(block[at], starts - _NEAR, 2 * _NEAR))
    return at[holds], starts[holds], stops[holds], np.exp(shift[holds].clip(-700, 700))


def _mean(values: Floats) -> Floats:
    known = (~np.isnan(values)).sum(axis=1)
    return np.divide(np.nansum(values, axis=1), known, out=np.full(len(values), np.nan), where=known > 0)
