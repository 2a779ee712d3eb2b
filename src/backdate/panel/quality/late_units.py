"""Notice a last period that some units have sent only in part, while the others are as usual."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backdate.core.arrays import Bools, Floats
from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.panel.census import Census, FlawCount, Flaws
from backdate.panel.schema.rules import Rules

_HISTORY = 60
"""Periods that show how far a unit can fall by itself: over a year of weeks."""
_RECENT = 8
_SHORTFALL = 0.8
"""The most that a late unit has, as a share of its lowest recent outcome."""
_NOISES = 7
"""How many of its usual steps it falls below that."""
_FEW_OTHERS = 0.1
_BY_CHANCE = 0.01
"""The share of a large panel's units that can have such a fall at any time."""


def note_late_units(grid: Floats, used: Bools, switching: Bools, flaws: Flaws) -> None:
    """`switching` marks the units whose treatment starts or ends in the last period, so that it may well differ."""
    if grid.shape[1] <= _RECENT:
        return
    last, lowest = grid[:, -1], np.fmin.reduce(grid[:, -_RECENT - 1 : -1], axis=1)
    judged = used & ~switching & (lowest > 0) & (last > 0)
    low, late = judged & (last < _SHORTFALL * lowest), np.zeros(len(grid), bool)
    rows = np.flatnonzero(low)
    before = grid[rows, -_HISTORY - 1 : -1]
    steps = np.abs(np.diff(np.log(np.where(before > 0, before, np.nan)), axis=1))
    known, fall = (~np.isnan(steps)).sum(axis=1), np.log(lowest[rows] / last[rows])
    steps = np.nan_to_num(steps)
    stark = (fall * known > _NOISES * steps.sum(axis=1)) & (fall > 2 * steps.max(axis=1))
    late[rows] = stark & (known >= _RECENT - 1) & ~(before <= 0).any(axis=1)
    flaws.note("judged_last", judged)
    flaws.note("low_last", judged & (last < 0.9 * lowest) & ~late)
    flaws.note(
        "late_last",
        late,
        lambda unit: f"{last[unit] / np.nanmedian(grid[unit, -_RECENT - 1 : -1]):.0%} of its usual",
    )


def about_late_units(census: Census, rules: Rules) -> Iterator[Finding]:
    late, low, judged = (census.flaws.get(f"{kind}_last", FlawCount()) for kind in ("late", "low", "judged"))
    # In a holiday some units fall far and many a little. Late units fall alone.
    if late.units > _BY_CHANCE * judged.units and low.units <= max(
        _FEW_OTHERS * judged.units, late.units / 2
    ):
        yield Finding(
            "last_period_late_units",
            f"The last period, {rules.periods.labels[-1]}, is far below all recent ones for "
            f"{count(late.units, 'unit')}: {late}. If they have sent only part of it, that distorts the effect: "
            f"leave it out with `as_of`: {rules.timeline.before_last}.",
        )
