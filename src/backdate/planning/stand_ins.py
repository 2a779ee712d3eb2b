"""Pick the untreated units that play the treated ones. Each function gives a row for each place, or -1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools, Floats, Ints
from backdate.panel.model import NEVER
from backdate.panel.question import least_history
from backdate.planning.history import History

_JITTER = 0.1
"""Standard deviation of the noise on the ranks that a pretend unit is matched on, so that draws differ."""

_HANDICAP = 0.5
"""Added to a donor's distance: the real cohort's own past also shares what level and trend do not show."""

SMALL_COHORT = 20
"""Smaller cohorts get less of the handicap, since their own past alone would give few distinct draws."""

_GRIDS = (16, 4, 1)
"""Steps of rank in level and in trend within which a large cohort is matched, the finest first."""


@dataclass(frozen=True)
class Places:
    """The places in a pretend cohort, the latest onsets first: their windows leave the least choice."""

    models: Ints
    """Rows of the real units to be imitated."""
    onsets: Ints
    stops: Ints
    real_onset: int
    """The cohort's median onset."""
    onset: int
    """The pretend cohort's."""


def can_play(history: History, onset: int, stop: int) -> Bools:
    """Which units are untreated through a window, and have outcomes in it and before it."""
    lead, seen = history.settings.anticipation, history.seen
    observed = (seen[:, max(onset - lead, 0)] >= least_history(history.settings)) & (
        seen[:, stop] > seen[:, onset]
    )
    return observed & (history.units.onsets - lead >= stop)


def at_random(history: History, size: int, onset: int, stop: int, rng: np.random.Generator) -> Ints:
    """Up to `size` rows for a launch with no cohort to imitate, and at most half of any pool."""
    rows = rng.permutation(len(history.units))
    rows = rows[can_play(history, onset, stop)[rows]]
    pools = history.pools[rows]
    return rows[_place_among_equals(pools) < _spare_donors(history)[pools]][:size]


def themselves(history: History, places: Places) -> Ints:
    """The real units, where their own past has room for the window."""
    windows = zip(places.models, places.onsets, places.stops, strict=True)
    return np.array([row if can_play(history, onset, stop)[row] else -1 for row, onset, stop in windows])


def nearest(history: History, places: Places, rng: np.random.Generator) -> Ints:
    """For each real unit, the one of its pool that is nearest in rank of level and trend.

    The stand-in is ranked *before its pretend onset*, so a cohort that was chosen for its recent growth is
    imitated with the regression to the mean that follows. At most half of a pool's donors are taken.
    """
    size, donor, spare = len(places.models), history.units.onsets == NEVER, _spare_donors(history)
    wanted, traits = _ranks(history, places)
    wanted, (level, trend) = wanted + rng.normal(0, _JITTER, (size, 2)), traits.T
    handicap = _HANDICAP * min(size / SMALL_COHORT, 1)
    free, rows = ~donor | (spare[history.pools] > 0), np.full(size, -1)
    for at, pool in enumerate(history.pools[places.models]):
        able = np.flatnonzero(
            free & (history.pools == pool) & can_play(history, places.onsets[at], places.stops[at])
        )
        if not len(able):
            continue
        distance = np.hypot(level[able] - wanted[at, 0], trend[able] - wanted[at, 1])
        row = able[(distance + handicap * donor[able]).argmin()]
        rows[at], free[row] = row, False
        spare[pool] -= donor[row]
        if donor[row] and not spare[pool]:
            free &= ~(donor & (history.pools == pool))
    return rows


def chosen_anew(history: History, places: Places, end: int, rng: np.random.Generator) -> Ints:
    """Choose the cohort again from all units, by chance or for a like spread of level and trend.

    The real cohort's own past gets no preference: a large cohort is mostly picked on that past, which would
    then read as an effect. As many units as half of a pool's donors are left to be donors.
    """
    wanted, traits = _ranks(history, places)
    grids = (1,) if history.settings.design == "randomized" else _GRIDS
    standing_by = history.could_serve & (history.units.onsets - history.settings.anticipation >= end)
    donors = np.bincount(history.pools, history.units.onsets == NEVER)
    spare = np.bincount(history.pools, standing_by) - (donors - donors // 2)
    order, pools = rng.permutation(len(traits)), history.pools[places.models]
    free, rows = np.ones(len(traits), dtype=bool), np.full(len(pools), -1)
    windows = pd.Series(pools).groupby([-places.onsets, places.stops]).indices
    for (before, stop), here in sorted(windows.items()):
        able = can_play(history, -before, stop)
        for grid in grids:
            open_, offered = here[rows[here] < 0], order[(free & able)[order]]
            cells = _cells(pools[open_], wanted[open_], grid)
            found = _cells(history.pools[offered], traits[offered], grid).get_indexer(cells)
            rows[open_[found >= 0]] = offered[found[found >= 0]]
            free[rows[here][rows[here] >= 0]] = False
    costly = np.flatnonzero((rows >= 0) & standing_by[rows])
    rows[costly[_place_among_equals(pools[costly]) >= spare[pools[costly]]]] = -1
    return rows


def _ranks(history: History, places: Places) -> tuple[Floats, Floats]:
    """Those of the models before the real onset, and of all units before the pretend one."""
    lead = history.settings.anticipation
    return history.ranks(places.real_onset - lead)[places.models], history.ranks(places.onset - lead)


def _spare_donors(history: History) -> Ints:
    return np.bincount(history.pools[history.units.onsets == NEVER], minlength=history.pools.max() + 1) // 2


def _cells(pools: Ints, ranks: Floats, grid: int) -> pd.Index:
    """A key for each unit, from its cell of the grid and from how many came before it in that cell."""
    level, trend = (ranks * grid).astype(np.int64).T
    cells = (pools * grid + level) * grid + trend
    return pd.Index(cells * 2**32 + _place_among_equals(cells))


def _place_among_equals(keys: Ints) -> Ints:
    order, places = np.argsort(keys, kind="stable"), np.empty(len(keys), dtype=np.int64)
    places[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return places
