"""Times that do not explain themselves, such as 27.2023: the reading with the evenest steps is the right one."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from backdate.core.arrays import Floats
from backdate.core.errors import some
from backdate.core.findings import Finding
from backdate.parsing.clock import Clock, set_clock
from backdate.parsing.one_date import PARTS_IN_A_YEAR, Spelling
from backdate.parsing.time_step import DAY, month_number, spacing_of
from backdate.parsing.year_parts import PER_YEAR, WEEKS, OwnCalendar, YearParts

_PACKED_DATES = ("%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%Y%j")
_EVEN = 0.75
"""The share of steps that must be alike. Working days reach 0.8."""
_MOST_TIMES = 20_000
_NAME_THE_YEAR = "Add the year to the times, or name its column too, as in `time`: year,week."


class Reading(NamedTuple):
    clock: Clock
    keys: dict[str, float]
    problems: list[Finding]


def evener_reading(texts: Collection[str], plain: Reading, column: str) -> Reading:
    """Replace a reading that leaves texts unread, or gives numbers in uneven steps, with a better one."""
    known = _score(plain, len(texts))
    complete = len(plain.keys) == len(texts)
    if (complete and (plain.clock.dated or known == 1)) or not 2 < len(texts) <= _MOST_TIMES:
        return _merged_tens(plain, column)
    # As decimals, 27.2023 and 1.2024 are out of order however sparse the weeks are.
    least = 0.0 if all(re.fullmatch(r"\d\d?[.,](19|20)\d\d?", text) for text in texts) else _EVEN
    rivals = [*_as_year_parts(texts), *_as_packed_dates(texts, column)]
    scored = [(_score(each, len(texts)), each) for each in rivals if each.keys.keys() >= plain.keys.keys()]
    best, chosen = max(scored, key=lambda pair: pair[0], default=(-1.0, plain))
    example = min(texts)
    for yearless in _as_days_without_a_year(texts):
        if _score(yearless, len(texts)) >= max(best, known, _EVEN):
            if _order(yearless) == _order(plain) and not _crosses_new_year(yearless.clock, yearless.keys):
                return plain
            message = (
                f"Column {column!r} has times such as {example!r}, which look like days without a year and "
                "cannot be put in order. Write them as 2024-03-04, or set `time_format` if they are not days."
            )
            return _refused(yearless, message)
    if best < least or (least and best <= known):
        return plain
    if other := next(
        (each for score, each in scored if score == best and _order(each) != _order(chosen)), None
    ):
        one, two = (each.clock.label(each.keys[min(chosen.keys)]) for each in (chosen, other))
        message = (
            f"Column {column!r} is ambiguous: {min(chosen.keys)!r} may be {one} or {two}. "
            "Write the years in full, or set `time_format`, such as %m.%y or %d%m%Y."
        )
        return _refused(chosen, message)
    return _merged_tens(chosen, column)


def doubts_about(clock: Clock, keys: dict[str, float], column: str) -> list[Finding]:
    """Warn of times whose order cannot be trusted."""
    times = _distinct(keys.values())
    if len(times) < 4:
        return []
    if sums := _longer_spans(clock, keys, times):
        message = (
            f"Column {column!r} has {some(sums)} among shorter periods that lie within them. Such outcomes are "
            "subtotals, and any setting of `duplicates` would mix them into a period. Remove them."
        )
        return [Finding.error(message)]
    if _crosses_new_year(clock, keys):
        at = int(np.diff(times).argmax())
        spelt = {key: text for text, key in keys.items()}
        first, before, after, last = (spelt[times[i]] for i in (0, at, at + 1, -1))
        message = (
            f"Column {column!r} runs from {first} to {before} and from {after} to {last}, as times without a "
            f"year do across New Year. They are taken in that order, which is wrong if {first} follows {last}. "
            + _NAME_THE_YEAR
        )
        return [Finding("times_lack_year", message)]
    if not clock.dated and (times[0], times[-1]) == (0, 99) and np.diff(times).max() > len(times) / 4:
        message = (
            f"Column {column!r} runs from 0 to 99 with a long gap, as years do that lack their century. "
            "They are taken in that order. If 0 follows 99, write the years in full."
        )
        return [Finding("years_lack_century", message)]
    months = month_number(times) % 12 if clock.dated and clock.grain == "month" else np.empty(0)
    if len(months) > 5 and set(months) == {0, 1, 2, 3} and not re.search("[A-Za-z]", min(keys)):
        message = (
            f"Column {column!r} is read as the months January to April of each year. If {min(keys)!r} is a "
            "quarter, dates given in other ways fall in the wrong period: write the times as 2024Q1."
        )
        return [Finding("months_or_quarters", message)]
    if doubts := _weeks_in_the_wrong_year(clock, keys, column):
        return doubts
    years = not clock.dated and 1800 <= times[0] <= times[-1] <= 2200 and not (times % 1).any()
    guessed = clock.grain != "instant" and clock.spelling.order and not clock.spelling.time_format
    if (guessed if clock.dated else not clock.calendar and not years) and _uneven(times, clock.dated):
        shown = ", ".join(map(clock.label, times[:4]))
        kind = "dates" if clock.dated else "plain numbers"
        message = (
            f"Column {column!r} is read as {kind} in very uneven steps: {shown} and so on. If that is not the "
            "order of time, write the times as 2024-03-04 or 2024-W10, or set `time_format`."
        )
        return [Finding("uneven_times", message)]
    return []


def _longer_spans(clock: Clock, keys: dict[str, float], times: Floats) -> list[str]:
    """The texts such as 2024 or Q1 2024 whose span holds several of the other times."""
    if not clock.dated or clock.grain not in ("day", "instant"):  # as for times of mixed lengths
        return []
    short = {text: key for text, key in keys.items() if len(text) < 10 or not text[:2].isdigit()}
    ends = {text: clock.key_after(text) or key for text, key in short.items()}
    return sorted(
        text
        for text, key in short.items()
        if ends[text] - key > DAY and np.diff(np.searchsorted(times, [key, ends[text]]))[0] > 2
    )


def _weeks_in_the_wrong_year(clock: Clock, keys: dict[str, float], column: str) -> list[Finding]:
    """A calendar year beside an ISO week files the week around New Year under the wrong year."""
    labels = {text: re.fullmatch(r"(\d{4})-W(\d\d)", clock.label(key)) for text, key in keys.items()}
    weeks = {(int(found[1]), int(found[2])): text for text, found in labels.items() if found}
    for (year, week), text in sorted(weeks.items()):
        if week == 1 and {(year, WEEKS), (year + 1, 2)} <= weeks.keys():
            right = year + 1
        elif week >= WEEKS and {(year - 1, week - 1), (year, 1)} <= weeks.keys():
            right = year - 1
        else:
            continue
        stray = not any(other == year and 0 < abs(part - week) < 3 for other, part in weeks)
        if (right, week) not in weeks and (stray or week <= WEEKS):
            message = (
                f"Column {column!r} has {text!r} but no week {week} of {right}, as when an ISO week is written "
                f"with the calendar year of its date. {'Its rows' if stray else 'Some of its rows may'} belong "
                f"to {right}, and no setting of `duplicates` moves them. Use the ISO year, or dates."
            )
            return [Finding("iso_week_year", message, "error" if stray else "warning")]
    return []


def _as_year_parts(texts: Collection[str]) -> Iterator[Reading]:
    fiscal = any("fy" in text.lower() for text in texts)
    numbered = any(re.search("p", text, re.I) for text in texts)
    for lost_zeros, digits, year_first, per_year in product((False, True), (4, 2), (True, False), PER_YEAR):
        parts = YearParts(per_year, year_first, digits, lost_zeros)
        found = {text: when for text in texts if (when := parts.split(text))}
        extras = sorted({when for when in found.values() if not 0 < when[1] <= per_year})
        calendar = OwnCalendar(per_year, tuple(extras), fiscal)
        keys = {text: calendar.key(when) for text, when in found.items()}
        if 2 * len(found) <= len(texts) or _step(keys.values(), False) > max(per_year // 4, 1):
            continue
        spelling = Spelling(parts=parts)
        moments = {text: moment for text in found if (moment := spelling.by_parts(text))}
        if fiscal or numbered or per_year not in PARTS_IN_A_YEAR.values() or len(moments) < len(found):
            yield Reading(Clock(False, spelling, calendar=calendar), keys, [])
        else:
            yield Reading(*set_clock(moments, spelling, "", summed=False))


def _as_packed_dates(texts: Collection[str], column: str) -> Iterator[Reading]:
    if not all(re.fullmatch(r"\d{5,8}", text) for text in texts):
        return
    for pattern in _PACKED_DATES:
        spelling, width = Spelling(pattern), len(pattern) + 2 * ("%Y" in pattern) + ("%j" in pattern)
        if max(map(len, texts)) == width:
            moments = {text: moment for text in texts if (moment := spelling.by_format(text))}
            reading = Reading(*set_clock(moments, spelling, column, summed=False)) if moments else None
            if reading and _step(reading.keys.values(), True) <= 92 * DAY:
                yield reading


def _as_days_without_a_year(texts: Collection[str]) -> Iterator[Reading]:
    fields = [re.fullmatch(r"(\d\d?)(?:[-/.,](\d\d?)\.?|(\d\d))", text) for text in texts]
    pairs = {found[0]: (found[1], found[2] or found[3]) for found in fields if found}
    if len(pairs) < len(texts):
        return
    for pattern, year, pad in product(("%Y %d %m", "%Y %m %d"), (2001, 2004), (0, 2)):
        spelling = Spelling(pattern)
        read = {text: spelling.by_format(f"{year} {a} {b.ljust(pad, '0')}") for text, (a, b) in pairs.items()}
        moments = {text: moment for text, moment in read.items() if moment}
        if len(moments) == len(texts):
            reading = Reading(*set_clock(moments, Spelling(pattern[3:]), "", summed=False))
            if _step(reading.keys.values(), True) <= 14 * DAY:
                yield reading


def _merged_tens(reading: Reading, column: str) -> Reading:
    """As decimals, 2024.1 and 2024.10 are one number, and the rows of two periods would be added up."""
    for text in reading.keys:
        year = text.removesuffix(".9")
        present = [part for part in ("1", "09", "10", "11") if f"{year}.{part}" in reading.keys]
        pattern = r"(19|20)?\d\d\.9" if reading.clock.spelling.parts else r"(19|20)\d\d\.9"
        if re.fullmatch(pattern, text) and present == ["1", "11"]:
            message = (
                f"Column {column!r} has {year}.9 and {year}.11 but no {year}.10, which as a decimal "
                f"became {year}.1. Export the times as text, or write them as 2024-10."
            )
            return _refused(reading, message)
    return reading


def _refused(reading: Reading, message: str) -> Reading:
    return reading._replace(problems=[Finding.error(message)])


def _crosses_new_year(clock: Clock, keys: dict[str, float]) -> bool:
    """Whether times without a year reach both ends of one, and leave out a stretch between."""
    times = _distinct(keys.values())
    step = _step(times, clock.dated)
    if clock.dated:
        whole = clock.yearless and bool(np.ptp(times) + step >= 362 * DAY)
    else:
        whole = not (times % 1).any() and times[0] in (0, 1) and times[-1] in (12, WEEKS, 53, 365, 366)
    return whole and bool(np.diff(times).max() > max(1.5 * step, 5 * DAY * clock.dated))


def _uneven(times: Floats, dated: bool) -> bool:
    spacing = spacing_of(times, dated=dated)
    steps = np.diff(spacing.axis(times)) / spacing.step
    return bool(np.mean(abs(steps - 1) < 0.15) < 0.5 or np.mean(steps) > 2)


def _score(reading: Reading, n_texts: int) -> float:
    """The share of the texts that are read, times the share of their steps that are the usual one."""
    times = _distinct(reading.keys.values())
    if len(times) < 2:
        return 0.0
    spacing = spacing_of(times, dated=reading.clock.dated)
    alike = np.mean(abs(np.diff(spacing.axis(times)) - spacing.step) < 2e-6)
    return float(alike) * len(reading.keys) / n_texts


def _step(keys: Iterable[float], dated: bool) -> float:
    spacing = spacing_of(_distinct(keys), dated=dated)
    return spacing.step * (30 * DAY if spacing.monthly else 1)


def _order(reading: Reading) -> list[str]:
    return sorted(reading.keys, key=lambda text: (reading.keys[text], text))


def _distinct(keys: Iterable[float]) -> Floats:
    return np.unique(np.array(list(keys), float))
