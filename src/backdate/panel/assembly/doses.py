"""Each treated unit's dose, which must be fixed when it starts, and the bands that the doses fall into."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.panel.assembly.unit_attributes import Group
from backdate.panel.census import FlawCount
from backdate.panel.model import DOSE
from backdate.parsing.amounts import parse_amounts

FIXED_DOSE = (
    "What changes after the launch, such as usage, rises and falls with the outcome, so it would show a trend where "
    "more does nothing. Give the dose that was fixed when each unit started, such as the discount it was offered."
)

_MOST_LEVELS = 6  # so few distinct doses were chosen on purpose, and each is a band
_MOST_BANDS = 5
_UNITS_PER_BAND = 10


def doses_of(group: Group, begun: Ints, stops: Ints, fitted: Bools) -> Floats:
    """The value in a unit's rows from its onset up to `stops` or, if they have none, in its earlier rows."""
    column, flaws, timeline = group.rows.labels[DOSE], group.flaws, group.rules.timeline
    numbers, unreadable = parse_amounts(column.values, group.rules.settings.decimal or ".")
    periods = timeline.locate(np.nan_to_num(group.keys, nan=np.inf))[0][group.rows.labels["time"].codes]
    counted = fitted[group.units] & (periods < stops[group.units])
    values, during = numbers[column.codes], periods >= begun[group.units]

    def extremes(values: Floats, rows: Bools) -> tuple[Floats, Floats]:
        return group.least(values[rows], rows), -group.least(-values[rows], rows)

    text = extremes(column.codes.astype(float), counted & (unreadable | np.isinf(numbers))[column.codes])[0]
    flaws.note("dose_not_number", np.isfinite(text), lambda unit: repr(column.texts[int(text[unit])][:40]))
    stated = counted & np.isfinite(values)
    (low, high), (first, last) = extremes(values, stated & during), extremes(values, stated & ~during)
    seen = np.isfinite(low)
    doses = np.where(seen, low, np.where(first == last, first, np.nan))
    flaws.note("dose_varies", low < high, lambda unit: f"{low[unit]:g} to {high[unit]:g}")
    flaws.note("no_dose", fitted & np.isnan(doses) & ~np.isfinite(text))
    flaws.note("dose_from_before", ~seen & (first == last))
    flaws.note("dose_switches_on", seen & np.isfinite(first) & ((first != low) | (last != low)))
    return doses


def about_doses(flaws: dict[str, FlawCount], doses: pd.Series, column: str) -> Iterator[Finding]:
    """`doses` are those of the units that can be fitted."""
    name = f"Column {column!r} of `dose`"
    if who := flaws.get("dose_not_number"):
        yield Finding.error(
            f"{name} is not a number for {count(who.units, 'treated unit')}: {who}. "
            "Correct it. If the decimal mark is the cause, set `decimal`. For named groups, use `segment_by`."
        )
    if who := flaws.get("dose_varies"):
        yield Finding.error(
            f"{name} varies after the onset for {count(who.units, 'treated unit')}: {who}. {FIXED_DOSE}"
        )
    # Where the column turns on at the onset, a unit without later rows would get its untreated value.
    unseen = flaws.get("dose_from_before") if "dose_switches_on" in flaws else None
    if who := flaws.get("no_dose") or unseen:
        yield Finding.error(
            f"{name} has no value from the onset on for {count(who.units, 'treated unit')}: {who}. "
            "Give every treated unit its dose, in all of its rows or as a column of `assignments`."
        )
    elif doses.nunique() == 1 and doses.notna().all() and "dose_varies" not in flaws:
        yield Finding.error(
            f"{name} is {doses.iloc[0]:g} for every treated unit, so there are no doses to compare. Remove `dose`."
        )


def band_starts(doses: pd.Series) -> tuple[float, ...]:
    """The least dose of each band. The bands are as even in size as equal doses allow."""
    values = np.sort(doses.dropna().to_numpy(float))
    if len(levels := np.unique(values)) <= _MOST_LEVELS:
        return tuple(levels.tolist())
    starts = [values[0]]
    for left in range(int(np.clip(len(values) // _UNITS_PER_BAND, 2, _MOST_BANDS)), 1, -1):
        rest = values[values >= starts[-1]]
        later = rest[len(rest) // left :]
        if len(later := later[later > starts[-1]]):
            starts.append(later[0])
    return tuple(map(float, starts))
