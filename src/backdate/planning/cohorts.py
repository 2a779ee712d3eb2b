"""Draw pretend launches: the real one moved to other dates, on untreated units like the real ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backdate.core.arrays import Ints
from backdate.core.errors import InputError, count
from backdate.panel.model import MIN_HISTORY, NEVER, Units
from backdate.planning.history import MAX_COHORT, History

_JITTER = 0.1
"""Standard deviation of the noise on the ranks that a pretend unit is matched on, so that draws differ."""

_HANDICAP = 0.5
"""Added to a donor's distance: the real cohort's own past also shares what level and trend do not show."""

_FULL_HANDICAP = 20
"""Smaller cohorts get less of the handicap, since their own past alone would give few distinct draws."""

_MOST_DATES = 40
_NEARLY_FULL = 0.9


class NoRoom(InputError):
    """The untreated data cannot hold a pretend launch of this design."""


@dataclass(frozen=True)
class Launch:
    """One pretend launch, on a panel that ends with its window."""

    treated: Units
    donors: Units
    onset: int
    """The median onset."""
    stretch: int
    """Numbers the window-long stretch of time in which the onset lies. Its launches share their shocks."""


@dataclass(frozen=True)
class Design:
    """The launch to imitate."""

    history: History
    size: int
    horizon: int | None
    """None runs every unit to the common end, as a study without `horizon` does."""
    onsets: Ints
    """Of `history.cohort`; without a cohort, the one period after the panel's last."""
    end: int
    offsets: tuple[int, ...] = ()
    """By how many periods the pretend launches lie before the real one. `dated` finds them."""

    @staticmethod
    def outline(history: History, horizon: int | None, size: int | None, duration: int | None) -> Design:
        """The real launch under the study's `horizon`, but for a `size` or a `duration` that is given."""
        periods = history.n_periods
        onsets = history.units.onsets[history.cohort] if len(history.cohort) else np.array([periods])
        if onsets.min() == periods:
            duration = duration or horizon or max(periods // 5, 1)
        size = size or min(history.cohort_size or max(len(history.units) // 5, 1), MAX_COHORT)
        if duration:
            return Design(history, size, duration, onsets, int(onsets.max()) + duration)
        return Design(history, size, horizon, onsets, min(int(onsets.max()) + (horizon or periods), periods))

    @property
    def duration(self) -> int:
        """The mean length of a unit's window."""
        return round(float((self._stops(self.onsets, self.end) - self.onsets).mean()))

    def dated(self) -> Design:
        """Find the dates at which the launch keeps half its history and nearly all its units."""
        onset, least = int(np.median(self.onsets)), self.end - self.history.n_periods
        most = min(onset // 2 if least <= onset // 2 else 2 * onset // 3, onset - MIN_HISTORY)
        if most < least:
            raise NoRoom(
                f"The panel's {count(self.history.n_periods, 'period')} cannot hold a pretend launch of "
                f"{count(self.duration, 'period')} after enough history. "
                "Supply earlier periods or ask for a shorter duration."
            )
        if len(self.history.cohort) and 2 * (self.end - onset) <= least + most:
            least = max(least, self.end - onset)  # from here on the real cohort's own past can take part
        offsets = np.unique(np.linspace(least, most, _MOST_DATES).round().astype(np.int64))
        filled = np.array([len(self._pick(offset, np.random.default_rng(0))[0]) for offset in offsets])
        if not filled.any():
            raise NoRoom(
                "No unit can play a treated one and leave a donor for it. "
                "Add untreated units or earlier periods, or ask for a shorter duration."
            )
        return replace(self, offsets=tuple(offsets[filled >= _NEARLY_FULL * filled.max()].tolist()))

    @property
    def separate_windows(self) -> int:
        """How many of the pretend windows fit side by side without overlap."""
        return int(np.ptp(self.offsets)) // self.duration + 1

    def draw(self, number: int, seed: int) -> Launch:
        """Launch `number`. Golden-ratio steps spread any run of draws evenly over the dates."""
        offset = self.offsets[int(number * 0.6180339887498949 % 1 * len(self.offsets))]
        rows, onsets = self._pick(offset, np.random.default_rng([seed, number]))
        units, end = self.history.units, self.end - offset
        pretend = np.where(units.onsets < end, units.onsets, NEVER)
        pretend[rows] = onsets
        serves = self.history.serves.copy()
        if not (units.onsets[serves] < NEVER).any():
            serves[rows] = False
        everyone = replace(units, outcomes=units.outcomes[:, :end], onsets=pretend)
        onset = int(np.median(self.onsets)) - offset
        stretch = (offset - self.offsets[0]) // self.duration
        return Launch(everyone.take(np.sort(rows)), everyone.take(serves), onset, stretch)

    def _stops(self, onsets: Ints, end: int) -> Ints:
        return np.minimum(onsets + (self.horizon or end), end)

    def _pick(self, offset: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Rows and onsets of a cohort. Each unit stands in for a real one, from the same pool.

        It is the nearest in rank of level and trend *before its pretend onset*, so a cohort that was chosen
        for its recent growth is imitated with the regression to the mean that follows. At most half of a
        pool's never-treated donors are taken.
        """
        history, end, onset = self.history, self.end - offset, int(np.median(self.onsets))
        donor = history.units.onsets == NEVER
        spare = np.bincount(history.pools, donor) // 2
        if not len(history.cohort):
            rows = rng.permutation(len(donor))
            by_pool = np.argsort(history.pools[rows], kind="stable")
            pools = history.pools[rows][by_pool]
            kept = np.sort(by_pool[np.arange(len(rows)) - np.searchsorted(pools, pools) < spare[pools]])
            rows = rows[kept[: self.size]]
            return rows, np.full(len(rows), onset - offset)

        chosen = np.resize(rng.permutation(len(history.cohort)), self.size)
        chosen = chosen[np.argsort(-self.onsets[chosen], kind="stable")]  # late windows have least choice
        models, real = history.cohort[chosen], self.onsets[chosen]
        onsets = np.minimum(np.maximum(real - offset, np.maximum(real // 3, MIN_HISTORY)), end - 1)
        stops = self._stops(onsets, end)
        wanted = history.ranks(onset)[models] + rng.normal(0, _JITTER, (self.size, 2))
        handicap = _HANDICAP * min(self.size / _FULL_HANDICAP, 1)
        level, trend = history.ranks(onset - offset).T

        seen = np.zeros((len(donor), end + 1), dtype=np.int32, order="F")
        np.cumsum(~np.isnan(history.units.outcomes[:, :end]), axis=1, out=seen[:, 1:])
        free, rows = ~donor | (spare[history.pools] > 0), np.full(self.size, -1)
        for at, pool in enumerate(history.pools[models]):
            before, through = seen[:, onsets[at]], seen[:, stops[at]]
            untreated = free & (history.pools == pool) & (history.units.onsets >= stops[at])
            able = np.flatnonzero(untreated & (before >= MIN_HISTORY) & (through > before))
            if not len(able):
                continue
            distance = np.hypot(level[able] - wanted[at, 0], trend[able] - wanted[at, 1])
            row = able[(distance + handicap * donor[able]).argmin()]
            rows[at], free[row] = row, False
            spare[pool] -= donor[row]
            if donor[row] and not spare[pool]:
                free &= ~(donor & (history.pools == pool))
        return rows[rows >= 0], onsets[rows >= 0]
