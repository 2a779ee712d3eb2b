"""Draw pretend launches: the real one moved to other dates, on untreated units like the real ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backdate.core.arrays import Bools, Ints
from backdate.core.errors import InputError, count
from backdate.panel.encoding import Encoding
from backdate.panel.model import END, NEVER, Units
from backdate.panel.question import least_history
from backdate.planning import stand_ins
from backdate.planning.history import MAX_COHORT, History
from backdate.settings import Settings
from backdate.settings.methods import Need, needs_of

_MOST_DATES = 40
_MOST_OWN_DATES = 20
_NEARLY_FULL = 0.9


class NoRoom(InputError):
    """The untreated data cannot hold a pretend launch of this design."""


@dataclass(frozen=True)
class Launch:
    """One pretend launch, on a panel that ends with its window."""

    treated: Units
    donors: Units
    covariates: Encoding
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
    lengths: Ints
    """Periods from each of these onsets to the end of its campaign and cooldown, if the launch has ends."""
    end: int
    offsets: tuple[int, ...] = ()
    """By how many periods the pretend launches lie before the real one. `dated` finds them."""
    own: bool = False
    """Whether the cohort plays itself, once at each date."""

    @staticmethod
    def outline(history: History, size: int | None = None, duration: int | None = None) -> Design:
        """The real launch, but for a `size` or a `duration` that is given."""
        periods, horizon = history.n_periods, history.settings.horizon
        onsets = history.units.onsets[history.cohort] if len(history.cohort) else np.array([periods])
        if onsets.min() == periods:
            duration = duration or horizon or max(periods // 5, 1)
        size = size or min(history.cohort_size or max(len(history.units) // 5, 1), history.largest_cohort)
        if duration:
            endless = np.full(len(onsets), NEVER)
            return Design(history, size, duration, onsets, endless, int(onsets.max()) + duration)
        lengths = history.units.ends[history.cohort] - onsets
        last = (onsets + np.minimum(lengths, horizon or periods)).max()
        return Design(history, size, horizon, onsets, lengths, min(int(last), periods))

    @property
    def duration(self) -> int:
        """The mean length of a unit's window."""
        return round(float((self._stops(self.onsets, self.lengths, self.end) - self.onsets).mean()))

    def dated(self) -> Design:
        """Find the dates at which the launch keeps half its history and nearly all its units."""
        onset = int(np.median(self.onsets)) - self.history.settings.anticipation
        least = self.end - self.history.n_periods
        most = min(
            onset // 2 if least <= onset // 2 else 2 * onset // 3,
            onset - least_history(self.history.settings),
        )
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
            player = "unit" if self.history.clusters is None else "group of `cluster_by`"
            raise NoRoom(
                f"No {player} can play a treated one and leave a donor for it. "
                "Add untreated units or earlier periods, or ask for a shorter duration."
            )
        return replace(self, offsets=tuple(offsets[filled >= _NEARLY_FULL * filled.max()].tolist()))

    def own_past(self) -> Design | None:
        """The launch on the very units of a small cohort, whose stand-ins need not be as noisy as they are."""
        history = self.history
        if self.size != history.cohort_size or self.size >= stand_ins.SMALL_COHORT:
            return None
        if history.clusters or self._chosen_anew:
            return None
        own, rng = replace(self, own=True), np.random.default_rng(0)
        offsets = [offset for offset in self.offsets if len(own._pick(offset, rng)[0]) == self.size]
        kept = np.linspace(0, len(offsets) - 1, min(len(offsets), _MOST_OWN_DATES)).round().astype(int)
        return replace(own, offsets=tuple(offsets[at] for at in kept)) if len(kept) > 1 else None

    @property
    def separate_windows(self) -> int:
        """How many of the pretend windows fit side by side without overlap."""
        return int(np.ptp(self.offsets)) // self.duration + 1

    def draw(self, number: int) -> Launch:
        """Launch `number`. Golden-ratio steps spread any run of draws evenly over the dates."""
        at = number if self.own else int(number * 0.6180339887498949 % 1 * len(self.offsets))
        history, offset = self.history, self.offsets[at]
        rows, onsets, stops = self._pick(offset, np.random.default_rng([history.settings.seed, number]))
        units, end = history.units, self.end - offset
        pretend = np.where(units.onsets - history.settings.anticipation < end, units.onsets, NEVER)
        serves = history.serves | (history.could_serve & (pretend == NEVER) & self._chosen_anew)
        if not (units.onsets[history.serves] < NEVER).any():
            serves[rows] = False
        pretend[rows] = onsets
        if END in units.attributes:
            ends = np.full(len(units), NEVER)
            ends[rows] = stops
            units = replace(units, attributes=units.attributes.assign(**{END: ends}))
        treated, donors = launch_units(replace(units, onsets=pretend), np.sort(rows), serves, end)
        stretch = (offset - self.offsets[0]) // self.duration
        return Launch(treated, donors, history.covariates, int(np.median(self.onsets)) - offset, stretch)

    @property
    def _chosen_anew(self) -> bool:
        """Whether all units are split again into treated ones and donors."""
        history = self.history
        return history.settings.design == "randomized" or (
            self.size > MAX_COHORT and not history.traits.fits_each_unit
        )

    def _stops(self, onsets: Ints, lengths: Ints, end: int) -> Ints:
        return np.minimum(onsets + np.minimum(lengths, self.horizon or end), end)

    def _pick(self, offset: int, rng: np.random.Generator) -> tuple[Ints, Ints, Ints]:
        """Rows, onsets and stops of a cohort."""
        history, end, onset = self.history, self.end - offset, int(np.median(self.onsets))
        if history.clusters:
            return self._pick_clusters(*history.clusters, offset, rng)
        if not len(history.cohort):
            rows = stand_ins.at_random(history, self.size, onset - offset, end, rng)
            return rows, np.full(len(rows), onset - offset), np.full(len(rows), end)

        chosen = np.resize(rng.permutation(len(history.cohort)), self.size)
        chosen = chosen[np.argsort(-self.onsets[chosen], kind="stable")]
        real, earliest = self.onsets[chosen], least_history(history.settings) + history.settings.anticipation
        onsets = np.minimum(np.maximum(real - offset, np.maximum(real // 3, earliest)), end - 1)
        stops = self._stops(onsets, self.lengths[chosen], end)
        places = stand_ins.Places(history.cohort[chosen], onsets, stops, onset, onset - offset)
        if self.own:
            rows = stand_ins.themselves(history, places)
        elif self._chosen_anew:
            rows = stand_ins.chosen_anew(history, places, end, rng)
        else:
            rows = stand_ins.nearest(history, places, rng)
        return rows[rows >= 0], onsets[rows >= 0], stops[rows >= 0]

    def _pick_clusters(
        self, clusters: History, cluster: Ints, offset: int, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Ints]:
        """Whole clusters stand in for the treated ones, and all their units start together."""
        models = self.history.cohort if len(self.history.cohort) else np.arange(len(cluster))
        size = max(round(self.size * len(np.unique(cluster[models])) / len(models)), 1)
        design = replace(self, history=clusters, size=size)
        if len(clusters.cohort):
            onsets, lengths = clusters.units.onsets[clusters.cohort], np.zeros(len(clusters.units), np.int64)
            np.maximum.at(lengths, cluster[models], self.lengths)
            design = replace(design, onsets=onsets, lengths=lengths[clusters.cohort])
        picks = [np.empty((3, 0), dtype=np.int64)]
        for row, onset, stop in zip(*design._pick(offset, rng), strict=True):
            rows = np.flatnonzero((cluster == row) & stand_ins.can_play(self.history, onset, stop))
            picks.append(np.stack(np.broadcast_arrays(rows, onset, stop)))
        rows, onsets, stops = np.hstack(picks)
        return rows, onsets, stops


def launch_units(units: Units, treated: Ints, donors: Bools, end: int) -> tuple[Units, Units]:
    """The treated units and the donors of a panel that is cut off at `end`."""
    units = units.until(end)
    return units.take(treated), units.take(donors)


def pretend_settings(settings: Settings, horizon: int | None) -> Settings:
    """The study's settings for a launch whose units carry their own stops, and of which only intervals are read."""
    if not needs_of(settings.intervals) & (Need.PLACEBOS | Need.REFITS):
        settings = settings.replace(max_shift=1)
    return settings.replace(horizon=horizon, end=None, end_column=None, cooldown=None, checks=None)
