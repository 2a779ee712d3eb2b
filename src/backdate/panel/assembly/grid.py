"""Put outcomes in a units × periods grid: repeated rows, missing cells and sums to longer periods."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.panel.assembly.repeats import combine, note_lost_parts
from backdate.panel.census import Flaws
from backdate.panel.model import NEVER
from backdate.panel.quality.purchase_logs import note_partial_periods
from backdate.panel.schema.rules import Rules

_BLOCK_CELLS = 2**20


def scatter(
    units: NDArray[np.int32], slots: NDArray[np.int32], values: Floats, rules: Rules, flaws: Flaws
) -> Floats:
    """Return units × slots, NaN where there is no outcome."""
    timeline = rules.timeline
    width = len(timeline.slots)
    cells = units.astype(np.int64)
    cells *= width
    cells += slots
    grid = np.full(len(flaws.names) * width, np.nan)
    grid[cells] = values
    seen = np.zeros(len(grid), bool)
    seen[cells] = True
    if np.count_nonzero(seen) < len(cells):
        rows = np.bincount(cells, minlength=len(grid))
        repeated = rows[cells] > 1
        cells, values = combine(cells[repeated], values[repeated], rules, flaws)
        grid[cells] = values
        if rules.settings.duplicates == "sum" and not timeline.events:
            note_lost_parts(rows.reshape(-1, width), rules, flaws)
    return grid.reshape(-1, width)


def complete(grid: Floats, active: Bools, onsets: Ints, rules: Rules, flaws: Flaws) -> tuple[Floats, Ints]:
    """Apply `missing` in place and then `frequency`. Also count the units that have each period."""
    timeline, policy = rules.timeline, rules.settings.missing
    lacking = np.isnan(grid)
    lacking[~active] = False
    cases = lacking.sum(axis=1)
    gappy = np.flatnonzero(cases)
    present = active.sum() - np.logical_or.reduceat(lacking[gappy], timeline.first_slots, axis=1).sum(axis=0)

    def first_gap(unit: int) -> str:
        return timeline.clock.label(timeline.slots[lacking[unit].argmax()])

    if policy == "error":
        flaws.note("missing", cases, first_gap)
    elif policy == "zero":
        grid[lacking] = 0
        flaws.note("zeroed", cases, first_gap)
        flaws.note("zeroed_ends", lacking[:, 0] | lacking[:, -1])
    elif policy == "interpolate":
        first_treated = np.append(timeline.first_slots, NEVER)[onsets.clip(max=len(timeline.first_slots))]
        for block in np.array_split(gappy, len(gappy) * grid.shape[1] // _BLOCK_CELLS + 1):
            grid[block] = _interpolate(grid[block], timeline.positions, first_treated[block])
        cases[gappy] -= np.isnan(grid[gappy]).sum(axis=1)
        flaws.note("interpolated", cases)
    if len(timeline.first_slots) < grid.shape[1]:
        slots, grid = grid, np.add.reduceat(grid, timeline.first_slots, axis=1)
        note_partial_periods(slots, grid, rules, flaws)
    return grid, present


def _interpolate(grid: Floats, positions: Floats, first_treated: Ints) -> Floats:
    """Fill inner gaps linearly, but not across an onset, which would leak the effect backwards."""
    width = grid.shape[1]
    known = ~np.isnan(grid)
    before = np.maximum.accumulate(np.where(known, np.arange(width), -1), axis=1)
    after = np.minimum.accumulate(np.where(known, np.arange(width), width)[:, ::-1], axis=1)[:, ::-1]
    across = (before < first_treated[:, None]) & (after >= first_treated[:, None])
    unit, slot = np.nonzero(~known & (before >= 0) & (after < width) & ~across)
    left, right = before[unit, slot], after[unit, slot]
    share = (positions[slot] - positions[left]) / (positions[right] - positions[left])
    grid[unit, slot] = grid[unit, left] + share * (grid[unit, right] - grid[unit, left])
    return grid
