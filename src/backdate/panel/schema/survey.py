"""The distinct values of a whole table, from which the rules of any question are made."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Bools, Floats
from backdate.panel.model import END
from backdate.panel.schema.columns import may_be_outcome
from backdate.panel.schema.rows import Rows
from backdate.parsing.amounts import Shapes, shapes_of
from backdate.parsing.text import NO_AMOUNT, Coded, as_text
from backdate.parsing.time_text import TIMELESS
from backdate.settings import Settings


@dataclass(frozen=True)
class Survey:
    """The distinct values of the rows that name a unit which is not excluded."""

    times: dict[str, str]
    """Each time as the rows carry it, and as text to read. Spark ships dates as day numbers."""
    observed: Mapping[str, Collection[str]]
    """By the role of each outcome: the times, as the rows carry them, at which some unit has one."""
    onsets: Collection[str]
    flags: Collection[str]
    """Of the rows that have a time: a totals row adds them up."""
    shapes: dict[str, Shapes]
    """By role, for the outcome and other columns of amounts that are text."""
    ends: Collection[str] = ()
    flag_times: Collection[tuple[str, str]] = ()
    """With `covariates`: the distinct pairs of a flag and a time as the rows carry it."""


def unit_names(names: Sequence[str]) -> tuple[str, ...]:
    """Spell the units that a setting lists as the rows spell them."""
    return tuple(map(as_text, names))


def survey(rows: Rows, settings: Settings) -> Survey:
    """List the distinct values that the rules are made from."""
    unit, time = rows.labels["unit"], rows.labels["time"]
    counted = ~unit.among(("", *unit_names(settings.exclude)))[unit.codes]
    timeless = time.like(TIMELESS)
    timed = counted & ~timeless[time.codes] if timeless[time.used(counted)].any() else counted

    def distinct(role: str, among: Bools = counted) -> list[str]:
        column = rows.labels.get(role)
        return [] if column is None else column.texts[column.used(among)].tolist()

    flag_times = []
    if settings.covariates and (flag := rows.labels.get("flag")):
        pairs = np.unique((flag.codes.astype(np.int64) * len(time.values) + time.codes)[counted])
        flag_times = list(
            zip(flag.texts[pairs // len(time.values)], time.texts[pairs % len(time.values)], strict=True)
        )
    return Survey(
        times={text: text for text in distinct("time")},
        observed={
            role: distinct("time", counted & _is_stated(column))
            for role, column in rows.amounts.items()
            if may_be_outcome(role)
        },
        onsets=distinct("onset"),
        flags=distinct("flag", timed),
        ends=distinct(END),
        flag_times=flag_times,
        shapes={
            role: shapes_of(column.values.filter(column.used(counted)))
            for role, column in rows.amounts.items()
            if isinstance(column, Coded)
        },
    )


def _is_stated(column: Floats | Coded) -> Bools:
    if isinstance(column, Coded):
        return ~column.among(NO_AMOUNT, any_case=True)[column.codes]
    return ~np.isnan(column)
