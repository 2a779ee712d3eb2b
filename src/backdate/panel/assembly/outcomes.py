"""Each row's outcome as a number, and what is wrong with those that are none."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from backdate.core.arrays import Bools, Floats
from backdate.core.findings import Finding
from backdate.panel.assembly.unit_attributes import Group
from backdate.panel.census import Census
from backdate.panel.schema.rules import Rules
from backdate.parsing.amounts import currencies_of, one_currency, parse_amounts
from backdate.parsing.text import ERROR_CELLS, Coded


def read_outcomes(group: Group, kept: Bools) -> tuple[Floats, Bools]:
    """Return each row's outcome, and which units have an infinite one."""
    column, time, flaws = group.rows.amounts["outcome"], group.rows.labels["time"], group.flaws
    values = _from_text(group, column, kept) if isinstance(column, Coded) else column
    if not isinstance(group.kept, slice):
        stray = ~np.isnan(values) & ~kept
        flaws.note("no_unit", flaws.per_unit(group.units[stray & (group.units == 0)]))
        timeless = stray & time.among(("", *group.rules.timeless))[time.codes]
        flaws.note("no_time", flaws.per_unit(group.units[timeless]) * group.included)
    endless = np.isinf(values) & kept
    first = group.least(group.keys[time.codes[endless]], endless)
    flaws.note("infinite", np.isfinite(first), lambda unit: group.rules.timeline.clock.label(first[unit]))
    return np.where(endless, np.nan, values) if endless.any() else values, np.isfinite(first)


def about_currencies(census: Census, rules: Rules) -> Iterator[Finding]:
    """Warn when each unit keeps to one currency, but not all to the same."""
    users = {
        kind.partition(":")[2]: tally for kind, tally in census.flaws.items() if kind.startswith("currency:")
    }
    if not one_currency(users) and "changes_currency" not in census.flaws:
        shown = "; ".join(f"{sign} for {users[sign]}" for sign in sorted(users))
        yield Finding(
            "several_currencies",
            f"Column {rules.columns['outcome']!r} is in several currencies, which are taken at face value: {shown}. "
            "Convert them to one, or `exclude` all but one currency's units.",
        )


def _from_text(group: Group, column: Coded, kept: Bools) -> Floats:
    time, flaws, label = group.rows.labels["time"], group.flaws, group.rules.timeline.clock.label
    numbers, unreadable = parse_amounts(column.values, group.rules.marks.get("outcome", "."))

    def note(kind: str, marked: Bools) -> None:
        def example(unit: int) -> str:
            rows = np.flatnonzero(bad & (group.units == unit))
            row = rows[np.lexsort((column.codes[rows], group.keys[time.codes[rows]]))[0]]
            return f"{column.texts[column.codes[row]][:40]!r} in {label(group.keys[time.codes[row]])}"

        if marked.any():
            bad = marked[column.codes] & kept
            flaws.note(kind, flaws.per_unit(group.units[bad]), example)

    note("not_numbers", unreadable)
    note("error_cells", column.among(ERROR_CELLS, any_case=True))
    _note_currencies(group, column, kept & ~np.isnan(numbers)[column.codes])
    # The run stops at an unreadable outcome. Until then a stand-in keeps it from counting as missing too.
    return np.where(unreadable, 1.0, numbers)[column.codes]


def _note_currencies(group: Group, column: Coded, counted: Bools) -> None:
    signs, keys = currencies_of(column.values), group.keys[group.rows.labels["time"].codes]
    since = {}
    for code, sign in enumerate(signs.texts[1:], 1):
        rows = counted & (signs.codes == code)[column.codes]
        since[sign] = group.least(keys[rows], rows)
        group.flaws.note(f"currency:{sign}", np.isfinite(since[sign]))
    mixed = np.zeros(len(group.included), bool)
    for pair in combinations(since, 2):
        if not one_currency(pair):
            mixed |= np.isfinite(since[pair[0]]) & np.isfinite(since[pair[1]])

    def history(unit: int) -> str:
        used = sorted((first[unit], sign) for sign, first in since.items() if np.isfinite(first[unit]))
        return ", ".join(f"{sign} from {group.rules.timeline.clock.label(key)}" for key, sign in used)

    group.flaws.note("changes_currency", mixed, history)
