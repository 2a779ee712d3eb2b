"""What a few units' whole rows reveal: their order, and the columns that the study does not name."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.errors import InputError, some
from backdate.core.findings import Finding
from backdate.panel.assembly.repeats import about_repeats
from backdate.panel.census import EXAMPLES, Census, FlawCount, Status
from backdate.panel.schema.columns import Layout, names_a_currency
from backdate.panel.schema.rows import time_column
from backdate.panel.schema.rules import Rules
from backdate.parsing.amounts import one_currency
from backdate.parsing.text import BLANKS, as_text, encode, fold
from backdate.parsing.time_text import TOTAL, names_a_year

_MOST_KINDS = 50


@dataclass(frozen=True)
class Sampler:
    rows_of: Callable[[Sequence[str]], pd.DataFrame]
    """The rows of the given units: `unit`, `time` as the rules know it, and unused columns by position."""
    values_of: Callable[[int, Sequence[str]], pd.Series]
    """The values of an unused column, at least one of each, in the rows of all but the given units."""
    in_order: bool
    """Whether they come in the order in which they were written."""

    @staticmethod
    def of(frame: pd.DataFrame, layout: Layout) -> Sampler:
        def rows_of(units: Sequence[str]) -> pd.DataFrame:
            if layout.units:
                return pd.DataFrame({"unit": "", "time": time_column(frame, layout).to_numpy(object)})
            ids = encode(frame.iloc[:, layout.positions["unit"]])
            rows = frame[ids.among(tuple(units))[ids.codes]].reset_index(drop=True)
            named = {"unit": rows.iloc[:, layout.positions["unit"]], "time": time_column(rows, layout)}
            return pd.DataFrame(named | {at: rows.iloc[:, at] for at in layout.unused})

        def values_of(at: int, excluded: Sequence[str]) -> pd.Series:
            if layout.units or not excluded:
                return frame.iloc[:, at]
            ids = encode(frame.iloc[:, layout.positions["unit"]])
            return frame.iloc[~ids.among(tuple(excluded))[ids.codes], at]

        return Sampler(rows_of, values_of, in_order=True)


def about_whole_rows(census: Census, rules: Rules, sampler: Sampler | None) -> list[Finding]:
    """Word the repeated rows, and look for a year that the study ignores."""
    layout, timeline = rules.layout, rules.timeline
    unused = {at: fold(layout.names[at]) for at in layout.unused if not layout.units}
    years = [at for at, name in unused.items() if timeline.lacks_years and names_a_year(name)]
    guessed = timeline.clock.guessed and not any(problem.severity == "error" for problem in rules.problems)
    if timeline.misread:  # Rows may repeat only because of that, and advice to add them up would mislead.
        return []
    if layout.periods:
        headers = [as_text(layout.names[at]) for at in layout.periods]
        order = _out_of_order([headers], rules, "columns") if guessed else ()
        return [*order, *about_repeats(census.flaws, rules, "", totals=False)]
    repeated = "repeated" in census.flaws and unused
    if not sampler or not (years or repeated or (guessed and sampler.in_order)):
        return list(about_repeats(census.flaws, rules, "", totals=False))

    frame = sampler.rows_of(_chosen(census))
    rows = pd.DataFrame({role: _texts(frame[role]) for role in ("unit", "time")}, dtype=object)
    rows["key"] = rows["time"].map(rules.times).astype(float)
    dated = rows["key"].notna().to_numpy()
    rows, others = rows[dated], {at: _texts(frame[at])[dated] for at in unused}
    if timeline.lacks_years:
        years += [at for at in unused if all(re.fullmatch(r"(19|20)\d\d", text) for text in set(others[at]))]
    for at in years:
        if problem := _ignored_year(rows, others[at], layout.names[at], rules):
            return [problem]
    problems = list(about_repeats(census.flaws, rules, *_differences(rows, others, layout.names)))
    if guessed and sampler.in_order:
        problems += _out_of_order(
            [list(each["time"].unique()) for _, each in rows.groupby("unit")], rules, "rows"
        )
    return problems


def about_currency_columns(rules: Rules, sampler: Sampler | None) -> Iterator[Finding]:
    """Warn when a column that the study ignores gives the outcome several currencies or measures."""
    layout = rules.layout
    for at in layout.unused:
        if sampler is None or not names_a_currency(fold(layout.names[at])):
            continue
        try:
            texts = encode(sampler.values_of(at, rules.settings.exclude)).texts
        except (InputError, ValueError):  # lists or records
            continue
        kinds = [text for text in texts if text.lower() not in BLANKS and not re.search(r"\d", text)]
        if not one_currency(kinds):
            message = (
                f"Column {layout.names[at]!r} has several currencies or measures, such as {some(kinds)}, and "
                f"nothing is converted. If {rules.columns['outcome']!r} is in those, convert it to one."
            )
            yield Finding("currency_column", message)


def _chosen(census: Census) -> list[str]:
    """The units that show a flaw, and the first and last treated unit and donor."""
    flawed = (census.flaws.get(kind, FlawCount()).examples for kind in ("repeated", "subtotals"))
    chosen = {unit for examples in flawed for unit, _ in examples} | set(
        sorted(census.breaks["unit"])[:EXAMPLES]
    )
    for status in (Status.TREATED, Status.DONOR):
        ids = census.units["unit"][census.units["status"] == status]
        chosen |= {ids.min(), ids.max()} if len(ids) else set()
    return sorted(chosen)


def _texts(column: pd.Series) -> np.ndarray:
    try:
        coded = encode(column)
    except (InputError, ValueError):  # lists or records
        return np.full(len(column), "", object)
    return coded.texts[coded.codes]


def _ignored_year(rows: pd.DataFrame, years: np.ndarray, header: str, rules: Rules) -> Finding | None:
    spans = rows["key"][years != ""].groupby(years[years != ""]).agg(["min", "max"])
    if not (spans["min"].to_numpy()[1:] <= spans["max"].to_numpy()[:-1]).any() or len(spans) > len(rows) / 2:
        return None
    if (rows.assign(year=years).groupby("unit")["year"].nunique() < 2).all():
        return None  # a trait of the unit, such as the year in which it opened
    column = rules.columns["time"]
    message = (
        f"Column {column!r} starts again with each year of column {header!r} ({some(list(spans.index))}), so "
        f"alone it puts the periods out of order. Name both, as in `time`: {header},{column}."
    )
    return Finding.error(message)


def _differences(rows: pd.DataFrame, others: dict[int, np.ndarray], names: Sequence[str]) -> tuple[str, bool]:
    """Name the columns that tell repeated rows apart, and say whether one of them has a total."""
    repeated = rows.duplicated(["unit", "key"], keep=False).to_numpy()
    cells = rows[repeated].groupby(["unit", "key"]).ngroup().to_numpy()
    telling = []
    for at, texts in others.items():
        kinds = sorted(set(texts[repeated]))
        per_cell = pd.Series(texts[repeated]).groupby(cells).nunique()
        # An amount also differs from row to row, but it does not come back in the next period.
        if per_cell.max() > 1 and len(kinds) <= min(2 * per_cell.max(), _MOST_KINDS):
            telling.append((len(kinds), at, kinds))
    sentence, totals = "", False
    for _, at, kinds in sorted(telling)[:2]:
        is_total = pd.Series(kinds, dtype=object).str.contains(TOTAL).to_numpy()
        shown = [*np.array(kinds)[is_total], *np.array(kinds)[~is_total]]
        sentence += f" Column {names[at]!r} tells them apart: {some(shown)}."
        totals |= bool(is_total.any())
    return sentence, totals


def _out_of_order(orders: list[list[str]], rules: Rules, what: str) -> Iterator[Finding]:
    """Warn when all units were written in one order of times, which is nearly but not quite the one read."""
    times = max(orders, key=len, default=[])
    if len(orders) > 1 and sum(order == times for order in orders) < 2:
        return
    times = [time for time in times if time in rules.times]
    numbers = pd.to_numeric(pd.Series(times, dtype=object), errors="coerce")
    if sorted(times) in (times, times[::-1]) or numbers.is_monotonic_increasing:
        return  # sorted by a program that took them for text or for numbers
    steps = np.diff([rules.times[time] for time in times])
    turns = np.flatnonzero(steps * np.median(steps) < 0)
    if 0 < len(turns) <= len(steps) // 6:
        before, after = times[turns[0]], times[turns[0] + 1]
        message = (
            f"The {what} go from {before} to {after}, against the order in which {rules.columns['time']!r} is "
            f"read. If the {what} are in the order of time, the times lack their year or have the wrong one: "
            "write them as 2024-03-04 or 2024-W10, or name the year's column too, as in `time`: year,week."
        )
        yield Finding("rows_out_of_order", message)
