"""Several rows for one unit and time: combine them, and say when adding them up would be wrong."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.panel.census import FlawCount, Flaws
from backdate.panel.schema.rules import Rules
from backdate.parsing.summer_time import comes_twice

_NEARLY_ALL = 0.9
_REVISION = 0.1
"""Two rows that differ by less than this share may be one outcome, restated."""
_FEWEST_CELLS = 4
"""Fewer cells of a unit could add up by chance."""


def combine(cells: Ints, values: Floats, rules: Rules, flaws: Flaws) -> tuple[Ints, Floats]:
    """Reduce rows that share their cell with another to the distinct cells and a value for each."""
    timeline, policy = rules.timeline, rules.settings.duplicates
    # Adding in order of size makes the sum independent of the order of the rows.
    order = np.lexsort((values, cells))
    cells, values = cells[order], values[order]
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    known = ~np.isnan(values)
    sums = np.add.reduceat(np.where(known, values, 0), firsts)
    counts = np.add.reduceat(known, firsts, dtype=np.int64)
    sizes, cells = np.diff(firsts, append=len(values)), cells[firsts]
    units, slots = np.divmod(cells, len(timeline.slots))
    averaged = timeline.averaged if timeline.events else policy != "sum"

    def note(kind: str, marked: Bools) -> None:
        who, when = units[marked], slots[marked]
        flaws.note(
            kind,
            flaws.per_unit(who),
            lambda unit: timeline.clock.label(timeline.slots[when[np.searchsorted(who, unit)]]),
        )

    if not averaged and (timeline.events or policy == "sum"):
        note("blank_parts", (counts > 0) & (counts < sizes))
    if not timeline.events:
        least, most = values[firsts], values[firsts + np.maximum(counts - 1, 0)]
        note("repeated", np.ones(len(cells), bool))
        note("copies", (least == most) & (counts == sizes))
        few = 2 * flaws.per_unit(units)[units] < len(timeline.slots)
        note("versions", few & (counts == 2) & (most - least < _REVISION * abs(most)))
        if timeline.clock.grain == "instant" and not timeline.clock.utc:
            note("clocks_go_back", (sizes == 2) & comes_twice(timeline.slots)[slots])
        note("subtotals", _subtotals(units, sums, least, most, counts, flaws))
    return cells, np.where(counts > 0, sums / np.maximum(counts, 1) if averaged else sums, np.nan)


def note_lost_parts(rows: Ints, rules: Rules, flaws: Flaws) -> None:
    """Note the cells with fewer rows than nearly all others of their unit. `rows` is units × slots."""
    usual = rows.max(axis=1, keepdims=True)
    short = (rows > 0) & (rows < usual)
    cases, timeline = short.sum(axis=1), rules.timeline
    flaws.note(
        "lost_parts",
        cases * (3 * cases <= (rows == usual).sum(axis=1)),
        lambda unit: timeline.clock.label(timeline.slots[short[unit].argmax()]),
    )


def _subtotals(units: Ints, sums: Floats, least: Floats, most: Floats, counts: Ints, flaws: Flaws) -> Bools:
    """Mark the cells of units whose largest row is always the sum of the rest, or of each level of the rest."""
    largest = np.where(abs(least) > abs(most), least, most)
    telling = (counts > 2) & (least < most)
    levels = np.divide(sums, largest, out=np.zeros(len(sums)), where=telling & (largest != 0))
    # Exported parts are rounded. A second level of totals takes at least two more rows.
    whole = telling & (abs(levels - np.rint(levels)) < 0.005) & (levels > 1.5) & (2 * levels - 1.1 < counts)
    hits = flaws.per_unit(units[whole])
    proven = (hits >= _FEWEST_CELLS) & (hits >= _NEARLY_ALL * flaws.per_unit(units[telling]))
    return whole & proven[units]


def about_repeats(
    flaws: dict[str, FlawCount], rules: Rules, differences: str, totals: bool
) -> Iterator[Finding]:
    """Refuse or doubt repeated rows.

    Args:
        flaws: The whole panel's tallies.
        rules: Its rules.
        differences: A sentence on the columns that tell such rows apart, or "".
        totals: Whether such a column has a value like Total.
    """
    if not (repeated := flaws.get("repeated")):
        return
    policy, subtotals = rules.settings.duplicates, flaws.get("subtotals", FlawCount())
    where = f"{count(repeated.cases, 'unit-period')}: {repeated}.{differences}"
    copies = flaws.get("copies", FlawCount()).cases >= _NEARLY_ALL * repeated.cases
    versions = flaws.get("versions", FlawCount()).cases >= max(_NEARLY_ALL * repeated.cases, _FEWEST_CELLS)
    if flaws.get("clocks_go_back", FlawCount()).cases == repeated.cases and not copies:
        if policy == "error":
            yield Finding.error(
                f"An hour comes twice, as when the clocks go back at the end of summer time, in {where} Both "
                "rows are real, so keep them: set `duplicates` to sum (to mean if the outcome is a level, such as "
                "a price), or write the times with their UTC offsets."
            )
    # Among millions of customers, a few have rows that add up by chance.
    elif 100 * subtotals.units > repeated.units:
        message = (
            f"Duplicate rows for one unit and period include their own total, for {subtotals}.{differences} "
            "No setting of `duplicates` gives the right outcome: keep the totals or the parts, and not both."
        )
        yield Finding.error(message)
    elif policy == "error":
        if totals:
            advice = "Keep the totals alone, or remove them and set `duplicates` to sum."
        elif copies:
            advice = (
                "They are copies, which a sum would count twice. Remove them, or set `duplicates` to mean."
            )
        elif versions:
            advice = (
                "They are nearly equal, as where exports overlap, so a sum would count twice. Keep the later."
            )
        elif differences:
            advice = (
                "If they are parts of one outcome, set `duplicates` to sum. If they are different measures, "
                "versions or units, keep one kind of row."
            )
        else:
            advice = (
                "Remove them, or set `duplicates`: to sum if they are parts of one outcome, such as single sales, "
                "or to mean if each measures the whole."
            )
        if rules.timeline.lacks_years and not copies:
            advice += " But if they are of different years, add the year to the times instead."
        yield Finding.error(f"Duplicate rows for one unit and period, in {where} {advice}")
    elif totals or ((copies or versions) and policy == "sum"):
        alike = "are copies of each other" if copies else "may be versions of one outcome"
        what = "may include their own total" if totals else alike
        message = (
            f"The rows that `duplicates` combines {what}, in {where} If so, they count twice: remove them."
        )
        yield Finding("rows_count_twice", message)
