"""Sums over units, by period, by event time and by backdated window.

They add across any split of the cohort, so workers send these and never the units' series.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting.donor_error import DonorError
from backdate.fitting.plan import Plan

ALL = "all"
"""The segment that holds every unit. The others are named "column=value"."""

CALENDAR = ("units", "observed", "gap", "treated_units", "treated_gap")
EVENT = ("units", "observed", "gap", "size")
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

    def __add__(self, other: Totals) -> Totals:
        steps = None if self.steps is None or other.steps is None else self.steps + other.steps
        return Totals(
            self.calendar + other.calendar, self.event + other.event, self.windows + other.windows, steps
        )


def add_up(
    attributes: pd.DataFrame,
    outcomes: Floats,
    gaps: Floats,
    cuts: Ints,
    stops: Ints,
    usable: Bools,
    yardstick: DonorError,
    plan: Plan,
) -> dict[str, Totals]:
    """Sum some units' fits by segment.

    `gaps` is units × windows × periods; `cuts`, `stops` and `usable` are units × windows.
    """
    period = np.arange(plan.n_periods)
    onsets = cuts[:, :1]
    counted = ~np.isnan(outcomes) & (period < stops[:, :1]) & usable[:, :1]
    observed, gap = np.where(counted, outcomes, 0), np.where(counted, gaps[:, 0], 0)
    treated = counted & (period >= onsets)
    calendar = np.stack([counted, observed, gap, treated, gap * treated], axis=1)

    at = onsets + np.arange(-plan.latest_onset, plan.longest_window)
    by_period = np.stack([counted, observed, gap, np.abs(observed)], axis=1)
    inside = (at >= 0) & (at < plan.n_periods)
    event = np.take_along_axis(by_period, np.where(inside, at, 0)[:, None], axis=2) * inside[:, None]

    at = cuts[:, :, None] + np.arange(plan.longest_window)
    inside = (at < stops[:, :, None]) & (usable & usable[:, :1])[:, :, None]
    at = np.where(inside, at, 0)
    size = np.take_along_axis(np.abs(outcomes)[:, None], at, axis=2)
    inside &= ~np.isnan(size)
    alone = (inside, np.where(inside, np.take_along_axis(gaps, at, axis=2), 0), np.where(inside, size, 0))
    so_far = (np.logical_or.accumulate(inside, axis=2), alone[1].cumsum(axis=2), alone[2].cumsum(axis=2))
    present, g, a = (values[:, :, -1] for values in so_far)
    steps, donor_error = None, np.zeros(present.shape)
    if len(plan.window_shifts):
        by_step, donor_error = _donor_errors(inside, so_far[0], onsets[:, 0], yardstick, plan)
        steps = np.concatenate([np.stack([_moments(*alone), _moments(*so_far)], axis=-1), by_step[None]])
    windows = np.stack([present, g, a, g * g, g * a, a * a, donor_error], axis=1)

    totals = {ALL: Totals(calendar.sum(axis=0), event.sum(axis=0), windows.sum(axis=0), steps)}
    for name, column in plan.segments.items():
        codes, values = pd.factorize(attributes[column])
        members = (np.arange(len(values))[:, None] == codes).astype(np.float64)
        sums = [np.tensordot(members, by_unit, axes=1) for by_unit in (calendar, event, windows)]
        totals |= {f"{name}={value}": Totals(*parts) for value, *parts in zip(values, *sums, strict=True)}
    return totals


def _donor_errors(
    inside: Bools, begun: Bools, onsets: Ints, yardstick: DonorError, plan: Plan
) -> tuple[Floats, Floats]:
    """The yardstick summed over units as in `Totals.steps`, and for each unit's whole windows."""
    by_step, by_unit = np.zeros((*inside.shape[1:], 2)), np.zeros(inside.shape[:2])
    for onset in np.unique(onsets):
        rows, length = onsets == onset, plan.stops(onset) - onset
        errors = yardstick.errors(np.maximum(onset - np.r_[0, plan.window_shifts], 0))
        last = np.r_[length, np.minimum(plan.window_shifts, length)][:, None] - 1
        so_far = np.take_along_axis(errors[:, :, 1], np.minimum(np.arange(plan.longest_window), last), axis=1)
        by_step[:, :, 0] += inside[rows].sum(axis=0) * errors[:, :, 0]
        by_step[:, :, 1] += begun[rows].sum(axis=0) * so_far
        by_unit[rows] = begun[rows, :, -1] * so_far[:, -1]
    return by_step, by_unit


def _moments(present: Bools, gap: Floats, size: Floats) -> Floats:
    products = [np.einsum("uws,uws->ws", x, y) for x, y in ((gap, gap), (gap, size), (size, size))]
    return np.stack([present.sum(axis=0), gap.sum(axis=0), size.sum(axis=0), *products])
