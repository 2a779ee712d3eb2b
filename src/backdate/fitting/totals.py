"""Sums over units, by period, by event time and by backdated window.

They add across any split of the cohort, so workers send these and never the units' series.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting.donor_error import DonorError
from backdate.fitting.plan import Plan, Schedule
from backdate.panel.model import MEMBERS, Units, column_or

ALL = "all"
"""The segment that holds every unit. The others are named "column=value"."""

CALENDAR = ("units", "observed", "gap", "treated_units", "treated_gap", "denominator")
PHASES = ("anticipation", "campaign", "cooldown", "after")
EVENT = ("units", "observed", "gap", "size", "denominator")
MOMENTS = ("units", "gap", "size", "gap_gap", "gap_size", "size_size", "donor_error")
"""Sums over units of 1, g, a, g², g·a and a², for a unit's summed gap g and summed |outcome| a,
and of the `DonorError`'s error in the unit's window."""


@dataclass(frozen=True)
class Totals:
    """One segment's sums. A window axis holds the real window, then the plan's `window_shifts`."""

    calendar: Floats
    """`CALENDAR` × periods, each unit counted up to the end of its window."""
    event: Floats
    """`EVENT` × event times, from −`plan.latest_onset` on."""
    windows: Floats
    """`MOMENTS` × windows."""
    steps: Floats | None = None
    """`MOMENTS` × windows × steps × (that step alone, all steps so far). Only for `ALL`, with `rolling`."""
    phases: Floats | None = None
    """`PHASES` × (units, observed, gap, denominator) × periods. Only with an end or anticipation."""

    def __add__(self, other: Totals) -> Totals:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        sums: list[Any] = [None if own is None or more is None else own + more for own, more in pairs]
        return Totals(*sums)


def add_up(
    units: Units,
    gaps: Floats,
    schedule: Schedule,
    certified: Bools,
    donor_error: DonorError | None,
    plan: Plan,
) -> dict[str, Totals]:
    """Sum some units' fits by segment. `gaps` is units × fits × periods, in amounts."""
    period, outcomes, columns = np.arange(plan.n_periods), units.amounts, plan.windows
    starts, stops, usable = schedule.starts[:, columns], schedule.stops[:, columns], certified[:, columns]
    onsets, members = units.onsets[:, None], column_or(units.attributes, MEMBERS, 1)[:, None]
    known = ~np.isnan(outcomes) & usable[:, :1]
    counted = known & (period < stops[:, :1])
    observed, gap = np.where(counted, outcomes, 0), np.where(counted, gaps[:, 0], 0)
    denominators = members if units.denominators is None else units.denominators
    base = np.where(counted, denominators, 0)
    treated = counted & (period >= onsets)
    calendar = np.stack([counted * members, observed, gap, treated * members, gap * treated, base], axis=1)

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
        figures = np.stack(
            np.broadcast_arrays(members, outcomes, np.where(counted, gap, gaps[:, -1]), denominators), axis=1
        )
        phases = np.where(within[:, :, None], figures[:, None], 0)

    at = onsets + np.arange(-plan.latest_onset, plan.longest_window)
    by_period = np.stack([counted * members, observed, gap, np.abs(observed), base], axis=1)
    inside = (at >= 0) & (at < plan.n_periods)
    event = np.take_along_axis(by_period, np.where(inside, at, 0)[:, None], axis=2) * inside[:, None]

    at = starts[:, :, None] + np.arange(plan.longest_window)
    inside = (at < stops[:, :, None]) & (usable & usable[:, :1])[:, :, None]
    at = np.where(inside, at, 0)
    # The error of a log is relative already, and does not grow with the log.
    sizes = np.where(known, members, np.nan) if plan.logged else np.abs(outcomes)
    size = np.take_along_axis(sizes[:, None], at, axis=2)
    inside &= ~np.isnan(size)
    in_window = np.take_along_axis(gaps[:, columns], at, axis=2)
    alone = (inside, np.where(inside, in_window, 0), np.where(inside, size, 0))
    so_far = (np.logical_or.accumulate(inside, axis=2), alone[1].cumsum(axis=2), alone[2].cumsum(axis=2))
    present, g, a = (values[:, :, -1] for values in so_far)
    steps, by_step, errors = None, np.zeros((*inside.shape[1:], 2)), np.zeros(present.shape)
    if len(plan.window_shifts):
        if donor_error:
            by_step, errors = _donor_errors(inside, so_far[0], np.c_[onsets, stops[:, 0]], donor_error, plan)
        steps = np.concatenate([np.stack([_moments(*alone), _moments(*so_far)], axis=-1), by_step[None]])
    windows = np.stack([present, g, a, g * g, g * a, a * a, errors], axis=1)

    by_phase = None if phases is None else phases.sum(axis=0)
    totals = {ALL: Totals(calendar.sum(axis=0), event.sum(axis=0), windows.sum(axis=0), steps, by_phase)}
    for name, column in plan.segments.items():
        codes, values = pd.factorize(units.attributes[column])
        belongs = (np.arange(len(values))[:, None] == codes).astype(np.float64)
        sums = [np.tensordot(belongs, by_unit, axes=1) for by_unit in (calendar, event, windows)]
        by_phases = [None] * len(values) if phases is None else np.tensordot(belongs, phases, axes=1)
        for value, by_day, by_event, by_window, by_phase in zip(values, *sums, by_phases, strict=True):
            totals[f"{name}={value}"] = Totals(by_day, by_event, by_window, phases=by_phase)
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


def _moments(present: Bools, gap: Floats, size: Floats) -> Floats:
    products = [np.einsum("uws,uws->ws", x, y) for x, y in ((gap, gap), (gap, size), (size, size))]
    return np.stack([present.sum(axis=0), gap.sum(axis=0), size.sum(axis=0), *products])
