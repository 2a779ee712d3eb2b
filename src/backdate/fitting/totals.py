"""Sums over units, by period, by event time and by backdated window.

They add across any split of the cohort, so workers send these and never the units' series.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting.donor_error import DonorError
from backdate.fitting.plan import Plan
from backdate.fitting.sums import Additive, GapSums, NamedSums, Tally
from backdate.fitting.windows import Schedule
from backdate.panel.model import MEMBERS, Units, column_or

ALL = "all"
"""The segment that holds every unit. The others are named "column=value"."""

PHASES = ("anticipation", "campaign", "cooldown", "after")


@dataclass(frozen=True)
class PeriodSums(NamedSums):
    """Sums over the units that count in a period."""

    units: Floats
    observed: Floats
    gap: Floats
    denominator: Floats


@dataclass(frozen=True)
class CalendarSums(PeriodSums):
    treated_units: Floats
    """Those from their onset on."""
    treated_gap: Floats


@dataclass(frozen=True)
class WindowSums(GapSums):
    """A unit's size is its Σ |outcome|. The first axis holds the real window, then the plan's `window_shifts`."""

    donor_error: Floats
    """The `DonorError`'s error in each unit's window."""

    def with_real(self, real: GapSums) -> WindowSums:
        """The same backdated windows beside another real one."""
        return replace(
            self, **{name: np.r_[first, vars(self)[name][1:]] for name, first in vars(real).items()}
        )


@dataclass(frozen=True)
class Totals(Additive):
    """One segment's sums."""

    calendar: CalendarSums
    """By period, each unit counted up to the end of its window."""
    event: PeriodSums
    """By event time, from −`plan.latest_onset` on."""
    windows: WindowSums
    steps: WindowSums | None = None
    """Windows × steps × (that step alone, all steps so far). Only for `ALL`, with `rolling`."""
    phases: PeriodSums | None = None
    """`PHASES` × periods. Only with an end or anticipation."""


def add_up(
    units: Units,
    gaps: Floats,
    schedule: Schedule,
    certified: Bools,
    donor_error: DonorError | None,
    plan: Plan,
) -> Tally[str]:
    """Sum some units' fits by segment. `gaps` is units × fits × periods, in amounts."""
    period, outcomes, columns = np.arange(plan.n_periods), units.amounts, plan.windows
    starts, stops, usable = schedule.starts[:, columns], schedule.stops[:, columns], certified[:, columns]
    onsets, members = units.onsets[:, None], column_or(units.attributes, MEMBERS, 1)[:, None].astype(float)
    known = ~np.isnan(outcomes) & usable[:, :1]
    counted = known & (period < stops[:, :1])
    observed, gap = np.where(counted, outcomes, 0), np.where(counted, gaps[:, 0], 0)
    denominators = members if units.denominators is None else units.denominators
    by_period = PeriodSums(np.where(counted, members, 0.0), observed, gap, np.where(counted, denominators, 0))
    treated = counted & (period >= onsets)
    calendar = CalendarSums(
        **vars(by_period), treated_units=np.where(treated, members, 0), treated_gap=np.where(treated, gap, 0)
    )

    phases = None
    if plan.has_end or plan.anticipation:
        last = np.where(certified[:, -1:] & plan.has_end, schedule.stops[:, -1:], stops[:, :1])
        edges = [
            schedule.cuts[:, :1],
            onsets,
            np.minimum(units.ends[:, None], stops[:, :1]),
            stops[:, :1],
            last,
        ]
        within = np.stack([known & (period >= first) & (period < stop) for first, stop in pairwise(edges)], 1)
        figures = PeriodSums(members, outcomes, np.where(counted, gap, gaps[:, -1]), denominators)
        phases = figures.map(lambda values: np.where(within, values[:, None], 0))

    at = onsets + np.arange(-plan.latest_onset, plan.longest_window)
    inside = (at >= 0) & (at < plan.n_periods)
    event = by_period.map(lambda values: np.take_along_axis(values, np.where(inside, at, 0), axis=1) * inside)

    at = starts[:, :, None] + np.arange(plan.longest_window)
    inside = (at < stops[:, :, None]) & (usable & usable[:, :1])[:, :, None]
    at = np.where(inside, at, 0)
    sizes = plan.link.base(np.abs(outcomes), np.where(known, members, np.nan))
    size = np.take_along_axis(sizes[:, None], at, axis=2)
    inside &= ~np.isnan(size)
    in_window = np.take_along_axis(gaps[:, columns], at, axis=2)
    alone = (np.where(inside, in_window, 0), np.where(inside, size, 0), inside)
    so_far = (alone[0].cumsum(axis=2), alone[1].cumsum(axis=2), np.logical_or.accumulate(inside, axis=2))
    g, a, present = (values[:, :, -1] for values in so_far)
    steps, by_step, errors = None, np.zeros((*inside.shape[1:], 2)), np.zeros(present.shape)
    if len(plan.window_shifts):
        if donor_error:
            by_step, errors = _donor_errors(inside, so_far[2], np.c_[onsets, stops[:, 0]], donor_error, plan)
        both = GapSums.zeros(*by_step.shape)
        both[..., 0] = GapSums.of(*alone)  # one at a time, since long windows make these large
        both[..., 1] = GapSums.of(*so_far)
        steps = WindowSums(**vars(both), donor_error=by_step)
    windows = WindowSums(present, g, a, g * g, g * a, a * a, errors)

    def summed(rows: Ints | slice) -> Totals:
        def total(values: Floats) -> Floats:
            return np.asarray(values[rows].sum(axis=0, dtype=float))

        by_phase = None if phases is None else phases.map(total)
        return Totals(calendar.map(total), event.map(total), windows.map(total), phases=by_phase)

    totals = Tally({ALL: replace(summed(slice(None)), steps=steps)})
    for name, rows in plan.segments_of(units.attributes):
        totals[name] = summed(rows)
    return totals


def _donor_errors(
    inside: Bools, begun: Bools, spans: Ints, donor_error: DonorError, plan: Plan
) -> tuple[Floats, Floats]:
    """The donors' error summed over units as in `Totals.steps`, and for each unit's whole windows."""
    by_step, by_unit = np.zeros((*inside.shape[1:], 2)), np.zeros(inside.shape[:2])
    for onset, stop in sorted(set(map(tuple, spans.tolist()))):
        rows, length = (spans == (onset, stop)).all(axis=1), stop - onset
        errors = donor_error.errors(np.maximum(onset - np.r_[0, plan.window_shifts + plan.anticipation], 0))
        last = np.r_[length, np.minimum(plan.window_shifts, length)][:, None] - 1
        so_far = np.take_along_axis(errors[:, :, 1], np.minimum(np.arange(plan.longest_window), last), axis=1)
        by_step[:, :, 0] += inside[rows].sum(axis=0) * errors[:, :, 0]
        by_step[:, :, 1] += begun[rows].sum(axis=0) * so_far
        by_unit[rows] = begun[rows, :, -1] * so_far[:, -1]
    return by_step, by_unit
