"""Decide once, for the whole cohort, which fits each unit gets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Bools, Ints
from backdate.panel.model import segment_column
from backdate.settings import Settings
from backdate.settings.methods import Need, needs_of

MAX_WINDOWS = 60
"""Long panels thin the `rolling` windows evenly to this many."""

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
    shifts: Ints
    """The paper's placebo shifts δ = 1, 2, …"""
    window_shifts: Ints
    """The shifts of the `rolling` windows; empty unless that interval is wanted."""
    onset_quantiles: Ints
    """Evenly spaced quantiles of the cohort's onsets, the earliest and the latest included."""
    segments: dict[str, str]
    """The `segment_by` names and their attribute columns."""
    check_donors: bool
    refit_donors: bool
    """Whether each donor is fitted as if treated, for `in_space`."""
    keep_donors: bool
    """Whether the donors' series go back to the driver, for methods that refit there."""
    sample_share: float
    """Share of the treated series that go back with them."""

    @property
    def latest_onset(self) -> int:
        return int(self.onset_quantiles[-1])

    @property
    def longest_window(self) -> int:
        return min(self.horizon, self.n_periods - int(self.onset_quantiles[0]))

    def stops(self, onsets: Ints) -> Ints:
        """One past the last period that counts, for each onset."""
        return np.minimum(onsets + self.horizon, self.n_periods)

    def schedule(self, observed: Bools, onsets: Ints) -> tuple[Ints, Ints]:
        """Return `cuts` and `stops`, units × fits: the real onset, then `shifts`, then `window_shifts`.

        A fit trains before its cut and is judged from there to its stop. A cut of 0 marks a shift that
        leaves the unit too little history: half of it for a placebo, a third for a window.
        """
        onset, stop = onsets[:, None], self.stops(onsets)[:, None]
        cuts = np.maximum(onset - np.concatenate([[0], self.shifts, self.window_shifts]), 0)
        seen = np.zeros((len(onsets), self.n_periods + 1), dtype=np.int64)
        np.cumsum(observed, axis=1, out=seen[:, 1:])
        history = np.take_along_axis(seen, cuts, axis=1)
        first_window = 1 + len(self.shifts)
        parts = np.where(np.arange(cuts.shape[1]) < first_window, 2, 3)
        stops = np.repeat(stop, cuts.shape[1], axis=1)
        stops[:, first_window:] = cuts[:, first_window:] + np.minimum(self.window_shifts, stop - onset)
        return np.where((history * parts >= history[:, :1]) & (history >= 2), cuts, 0), stops


def make_plan(settings: Settings, n_periods: int, onsets: Ints, units: Ints | None = None) -> Plan:
    """Plan a study whose cohort has `units[k]` treated units (one by default) at `onsets[k]`."""
    everyone = np.sort(onsets if units is None else np.repeat(onsets, units))
    quantiles = everyone[np.linspace(0, len(everyone) - 1, 101).round().astype(np.int64)]
    horizon = min(settings.horizon or n_periods, n_periods)
    needs = needs_of(settings.intervals)
    return Plan(
        estimator=settings.estimator,
        ridge=settings.ridge,
        n_periods=n_periods,
        horizon=horizon,
        shifts=np.arange(1, min(settings.max_shift, int(everyone[-1]) // 2) + 1),
        window_shifts=_window_shifts(int(quantiles[50])) if Need.WINDOWS in needs else np.arange(0),
        onset_quantiles=quantiles,
        segments={name: segment_column(name) for name in settings.segment_by},
        check_donors=len(everyone) <= MAX_UNITS_FOR_DONOR_CHECK,
        refit_donors=Need.DONOR_PLACEBOS in needs,
        keep_donors=Need.SERIES in needs and settings.donors_by is None,
        sample_share=SAMPLED_UNITS / len(everyone) if Need.TREATED_SERIES in needs else 0.0,
    )


def _window_shifts(history: int) -> Ints:
    """Every shift that leaves a third of `history`, or `MAX_WINDOWS` of them."""
    furthest = max(min(2 * history // 3, history - 2), 0)
    return np.linspace(1, furthest, min(furthest, MAX_WINDOWS)).round().astype(np.int64)
