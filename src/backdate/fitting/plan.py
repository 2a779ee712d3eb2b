"""Decide once, for the whole cohort, which fits each unit gets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backdate.core.arrays import Ints
from backdate.fitting import tuning
from backdate.fitting.windows import Schedule, rolling_shifts
from backdate.panel.encoding import Encoding
from backdate.panel.link import Link, link_of
from backdate.panel.model import DOSE, NEVER, Units, counting_stops, dose_segments, segment_column
from backdate.settings import Settings
from backdate.settings.methods import Need, needs_of

MAX_UNITS_FOR_DONOR_CHECK = 500
"""Up to this cohort size each unit is refitted without its heaviest donor."""

SAMPLED_UNITS = 200
"""Treated series, at most about this many, that `parametric` gets to see."""


@dataclass(frozen=True)
class Plan:
    """Everything a worker needs, beside the data, to fit any part of the cohort."""

    estimator: str
    ridge: float | None
    n_periods: int
    horizon: int
    """Periods after an onset that count; `n_periods` when the study sets none."""
    anticipation: int
    cooldown: int
    has_end: bool
    link: Link
    covariates: Encoding
    cohorts: Ints
    """Rows of onset, stop and number of treated units, in order."""
    shifts: Ints
    """The paper's placebo shifts δ = 1, 2, …"""
    window_shifts: Ints
    """The shifts of the `rolling` windows; empty unless that interval or contrasts are wanted."""
    segments: dict[str, str]
    """The `segment_by` names and their attribute columns."""
    dose_bands: tuple[float, ...]
    check_donors: bool
    refit_donors: bool
    """Whether each donor is fitted as if treated, for `in_space`."""
    keep_donors: bool
    """Whether the donors' series go back to the driver, for methods that refit there."""
    sample_share: float
    """Share of the treated series that go back with them."""
    sequential: bool
    """Whether a donor's prediction stands in for it from its own onset on."""
    weighs_by_odds: bool
    reach: int
    """One past the last period that has sequential donors. Only a pool's own plan knows of a lower one."""

    @property
    def latest_onset(self) -> int:
        return int(self.cohorts[-1, 0])

    @property
    def longest_window(self) -> int:
        return int((self.cohorts[:, 1] - self.cohorts[:, 0]).max())

    @property
    def quantiles(self) -> tuple[Ints, Ints]:
        """The onsets and stops of 101 evenly spaced treated units, the earliest and the latest included."""
        reached = self.cohorts[:, 2].cumsum()
        rows = np.searchsorted(reached, np.linspace(0, reached[-1] - 1, 101).round(), side="right")
        return self.cohorts[rows, 0], self.cohorts[rows, 1]

    @property
    def windows(self) -> Ints:
        """Which fits of a schedule are the real one and the `window_shifts`."""
        return np.r_[0, 1 + len(self.shifts) + np.arange(len(self.window_shifts))]

    def without_extras(self) -> Plan:
        """The same real fits, and nothing that only intervals, segments or diagnostics need."""
        none = np.arange(0)
        return replace(
            self,
            shifts=none,
            window_shifts=none,
            segments={},
            dose_bands=(),
            check_donors=False,
            refit_donors=False,
            keep_donors=False,
            sample_share=0.0,
        )

    def segments_of(self, attributes: pd.DataFrame) -> Iterator[tuple[str, Ints]]:
        """The name and the rows of each segment, and of each band of doses, that some of these units are in."""
        for name, column in self.segments.items():
            yield from (
                (f"{name}={value}", rows) for value, rows in attributes.groupby(column).indices.items()
            )
        if self.dose_bands:
            yield from attributes.groupby(dose_segments(attributes[DOSE], self.dose_bands)).indices.items()

    def stops(self, units: Units) -> Ints:
        """One past the last period that counts, for each treated unit."""
        stops = counting_stops(units.onsets, units.ends, self.horizon, self.cooldown, self.n_periods)
        return np.where(units.onsets < self.reach, np.minimum(stops, self.reach), stops)

    @property
    def cuts_windows_short(self) -> bool:
        return bool(((self.cohorts[:, 0] < self.reach) & (self.cohorts[:, 1] > self.reach)).any())

    def untreated_until(self, donors: Units) -> Ints:
        """One past the last period in which each donor can serve."""
        return np.minimum(donors.onsets - self.anticipation, self.n_periods)

    def schedule(self, treated: Units, reach: int | None = None) -> Schedule:
        """The fits of some treated units, whose donors stay untreated before period `reach`.

        A shift must leave the unit enough history: half of it for a placebo, a third for a window.
        """
        onset, stop, lead = treated.onsets[:, None], self.stops(treated)[:, None], self.anticipation
        shifts = np.concatenate([[0], self.shifts, self.window_shifts, np.zeros(int(self.has_end), int)])
        starts = onset - shifts - lead * (shifts > 0)
        cuts = np.maximum(starts - lead, 0)
        seen = np.zeros((len(treated), self.n_periods + 1), dtype=np.int64)
        np.cumsum(~np.isnan(treated.outcomes), axis=1, out=seen[:, 1:])
        history = np.take_along_axis(seen, cuts, axis=1)
        parts = np.where(np.arange(len(shifts)) <= len(self.shifts), 2, tuning.WINDOW_HISTORY)
        stops, windows = np.repeat(stop, len(shifts), axis=1), self.windows[1:]
        stops[:, windows] = cuts[:, windows] + lead + np.minimum(self.window_shifts, stop - onset)
        if self.has_end:
            stops[:, -1] = np.maximum(reach or self.n_periods, stop[:, 0])
        # Sequential donors can serve a unit that has no history, if they are as new.
        enough = (history >= 2) | (self.sequential & (shifts == 0))
        cuts = np.where((history * parts >= history[:, :1]) & enough, cuts, 0)
        return Schedule(cuts, cuts + lead, stops)


def make_plan(
    settings: Settings,
    n_periods: int,
    onsets: Ints,
    units: Ints | None = None,
    ends: Ints | None = None,
    covariates: Encoding | None = None,
    dose_bands: tuple[float, ...] = (),
) -> Plan:
    """Plan a study whose cohort has `units[k]` treated units (one by default) from `onsets[k]` to `ends[k]`."""
    horizon, lead = min(settings.horizon or n_periods, n_periods), settings.anticipation
    stops = counting_stops(onsets, NEVER if ends is None else ends, horizon, settings.cooldown, n_periods)
    spans, which = np.unique(np.c_[onsets, stops].astype(np.int64), axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), units).astype(np.int64)
    needs, size = needs_of(settings.intervals), int(counts.sum())
    sequential = settings.sequential(staggered=spans[0, 0] != spans[-1, 0])
    plan = Plan(
        estimator=settings.estimator,
        ridge=settings.ridge,
        n_periods=n_periods,
        horizon=horizon,
        anticipation=lead,
        cooldown=settings.cooldown,
        has_end=settings.end is not None or settings.end_column is not None,
        link=link_of(settings),
        covariates=covariates or Encoding(),
        cohorts=np.c_[spans, counts],
        shifts=np.arange(1, min(settings.max_shift, (int(spans[-1, 0]) - lead) // 2) + 1),
        window_shifts=np.arange(0),
        segments={name: segment_column(name) for name in settings.segment_by},
        dose_bands=dose_bands,
        check_donors=size <= MAX_UNITS_FOR_DONOR_CHECK,
        refit_donors=Need.DONOR_PLACEBOS in needs,
        keep_donors=Need.SERIES in needs and settings.donors_by is None,
        sample_share=SAMPLED_UNITS / size if Need.TREATED_SERIES in needs else 0.0,
        sequential=sequential,
        weighs_by_odds=sequential and settings.design != "randomized",
        reach=n_periods,
    )
    if Need.WINDOWS not in needs and not settings.segment_by and not dose_bands:
        return plan
    return replace(plan, window_shifts=rolling_shifts(int(plan.quantiles[0][50]) - lead))
