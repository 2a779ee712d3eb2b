"""When each fit trains and counts: the backdated windows of both intervals, and the one-period forecasts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.fitting import tuning


@dataclass(frozen=True)
class Schedule:
    """Some units' fits, each member units × fits. A fit trains before its cut and counts from start to stop.

    The fits are the real one, then the plan's `shifts`, then its `window_shifts`, and last, for a campaign
    that ends, the real one again carried on past the end. A cut of 0 marks a fit that is skipped.
    """

    cuts: Ints
    starts: Ints
    """Later than the cuts by the plan's `anticipation`."""
    stops: Ints


def furthest_shift(history: int) -> int:
    """The largest that leaves a fit enough of `history`."""
    return history * (tuning.WINDOW_HISTORY - 1) // tuning.WINDOW_HISTORY


def rolling_shifts(history: int) -> Ints:
    """Those of `rolling`: every shift up to the furthest, thinned evenly in a long history."""
    furthest = max(min(furthest_shift(history), history - 2), 0)
    return _evenly(1, furthest, min(furthest, tuning.ROLLING_WINDOWS))


def combined_shifts(history: int, length: int) -> Ints:
    """Those of `combined`: a few, from the shortest window that counts to the furthest."""
    furthest, nearest = max(furthest_shift(history), 1), int(np.ceil(length * tuning.SHORTEST_WINDOW))
    return np.unique(_evenly(min(nearest, furthest), furthest, tuning.COMBINED_WINDOWS))


def recency_weights(shifts: Floats | Ints, length: float, history: float) -> Floats:
    """How much each backdated window counts."""
    return np.minimum(tuning.RECENT_REACH * max(length, history * tuning.RECENT_HISTORY) / shifts, 1) ** 2


def forecast_schedule(cuts: Ints, latest_onset: int) -> Schedule:
    """Fits that between them forecast every period but the first before each real cut, the latest first."""
    recent = cuts[:, None] - np.arange(tuning.FORECASTS + 1)
    stride = -(-latest_onset // tuning.OLDER_FORECASTS)
    older = np.arange(1, max(latest_onset - tuning.FORECASTS, 2), stride)[::-1]
    edges = np.maximum(np.c_[recent, np.minimum(older, recent[:, -1:])], 0)
    starts = np.where(edges[:, 1:] < edges[:, :-1], edges[:, 1:], 0)
    return Schedule(starts, starts, edges[:, :-1])


def _evenly(first: int, last: int, count: int) -> Ints:
    return np.linspace(first, last, count).round().astype(np.int64)
