"""Divide the outcome by its denominator."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.panel.assembly.grid import complete, scatter
from backdate.panel.assembly.unit_attributes import Group
from backdate.panel.census import Flaws
from backdate.panel.model import NEVER, SPEND
from backdate.parsing.amounts import parse_amounts
from backdate.parsing.text import Coded


def as_rates(
    group: Group, slots: NDArray[np.int32], outcomes: Floats, active: Bools, onsets: Ints
) -> tuple[Floats, Floats]:
    """Return the rates, NaN where the denominator is zero, and the denominators."""
    unheard = Flaws(group.flaws.names)  # the outcome has had its gaps and repeats noted
    grid = amounts_grid(group, "denominator", slots)
    denominators = complete(grid, active, onsets, group.rules, unheard)[0]
    labels, blank = group.rules.periods.labels, np.isnan(denominators) & ~np.isnan(outcomes)
    lost = (denominators == 0) & (np.abs(outcomes) > 0)
    group.flaws.note("no_denominator", blank.sum(axis=1), lambda unit: labels[blank[unit].argmax()])
    group.flaws.note("zero_denominator", lost.sum(axis=1), lambda unit: labels[lost[unit].argmax()])
    rates = np.divide(outcomes, denominators, out=np.full_like(outcomes, np.nan), where=denominators > 0)
    if group.rules.settings.traits.needs_complete_donors:
        # A donor needs a rate in every period, and one empty period should not cost the whole donor.
        idle = (denominators == 0) & (onsets == NEVER)[:, None]
        rows = np.flatnonzero(idle.any(axis=1))
        between = pd.DataFrame(rates[rows].T).interpolate(limit_direction="both").to_numpy().T
        rates[rows] = np.where(idle[rows], between, rates[rows])
        group.flaws.note("idle_donors", idle.sum(axis=1) * ~np.isnan(rates).any(axis=1))
    return rates, denominators


def amounts_grid(group: Group, role: str, slots: NDArray[np.int32]) -> Floats:
    """Units × slots of a column that must hold numbers. Only a spend may be negative."""
    column, times = group.rows.amounts[role], group.rows.labels["time"].codes[group.kept]
    if isinstance(column, Coded):
        numbers, unreadable = parse_amounts(column.values, group.rules.marks.get(role, "."))
        column = np.where(unreadable, np.inf, numbers)[column.codes]
    units, values = group.units[group.kept], column[group.kept]
    bad = np.isinf(values) if role == SPEND else np.isinf(values) | (values < 0)
    first = np.full(len(group.included), np.inf)
    np.minimum.at(first, units[bad], group.keys[times[bad]])
    label = group.rules.timeline.clock.label
    kind = "bad_spend" if role == SPEND else f"bad_amount:{role}"
    group.flaws.note(kind, group.flaws.per_unit(units[bad]), lambda unit: label(first[unit]))
    return scatter(
        units, slots[group.kept], np.where(bad, 1.0, values), group.rules, Flaws(group.flaws.names)
    )
