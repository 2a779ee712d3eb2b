"""Read a column's distinct times, and doubt a reading that is only a guess."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from backdate.core.findings import Finding
from backdate.parsing.clock import NUMBERED, Clock, as_number, set_clock
from backdate.parsing.day_order import evenness, half_converted, settle_order, unswap
from backdate.parsing.one_date import MONTHS, NAMED_MONTH, PARTS_IN_A_YEAR, STAMP_DIGITS, Packing, Spelling
from backdate.parsing.time_guesses import Reading, doubts_about, evener_reading
from backdate.parsing.time_words import plain_time
from backdate.parsing.year_parts import YearParts


def read_times(
    texts: Collection[str], column: str, time_format: str | None, *, summed: bool, joined: bool = False
) -> Reading:
    """Read a column's distinct times. Unreadable ones are absent from the keys.

    `summed` says that `frequency` will add rows up by the calendar, which needs the wall clock. `joined` says
    that the times were put together from a year column and another.
    """
    clock, keys, problems = _best_reading(texts, column, time_format, summed)
    if len(keys) < len(texts) and not time_format:
        plain = {text: plain_time(text) for text in texts}
        if any(plain[text] != text for text in texts if text not in keys):
            other = _best_reading(sorted(set(plain.values())), column, None, summed)
            read = {text: other.keys[plain[text]] for text in texts if plain[text] in other.keys}
            if len(read) > len(keys):
                clock, keys, problems = replace(other.clock, reworded=True), read, other.problems
    if joined and clock.dated and not clock.spelling.parts and clock.grain in PARTS_IN_A_YEAR:
        parts = YearParts(PARTS_IN_A_YEAR[clock.grain])
        clock = replace(clock, spelling=replace(clock.spelling, parts=parts))
    if joined and clock.spelling.parts:
        clock = clock.with_bare_parts(keys.values())
    if not any(problem.severity == "error" for problem in problems):
        problems = [*problems, *doubts_about(clock, keys, column)]
    return Reading(clock, keys, problems)


def _best_reading(texts: Collection[str], column: str, time_format: str | None, summed: bool) -> Reading:
    reading = _as_written(texts, column, time_format, summed)
    if any(map(reading.clock.spelling.by_format, texts)):
        return reading
    return evener_reading(texts, reading, column)


def _as_written(texts: Collection[str], column: str, time_format: str | None, summed: bool) -> Reading:
    spelling = Spelling(time_format)
    if not any(map(spelling.by_format, texts)):
        prefix = _shared_prefix(texts)
        numbers = {text: number for text in texts if (number := as_number(text, prefix)) is not None}
        if 2 * len(numbers) >= len(texts) and not _are_dotted_dates(numbers):
            if prefix or (packing := _packing(numbers.values())) is None:
                typical = float(np.median(list(numbers.values())))
                clock = Clock(False, spelling, prefix=prefix, typical=typical)
                return Reading(clock, numbers, _year_last(numbers, column))
            spelling = replace(spelling, packing=packing)
    whole = not half_converted(texts)
    spelling, problems = settle_order(texts, spelling, f"Column {column!r}", evenly_spaced=whole)
    written = {text: moment for text in texts if (moment := spelling.read(text))}
    moments, swaps = unswap(written, column)
    clock, keys, notes = set_clock(moments, spelling, column, summed)
    short = [text for text in keys if (found := NAMED_MONTH.fullmatch(text)) and len(found["year"]) == 2]
    if short and not time_format and evenness(keys.values()) < 0.9:
        message = (
            f"Column {column!r} is ambiguous: {min(short)!r} may be a month of a year or a day without "
            "a year. Write the years in full, or set `time_format`, such as %b-%y."
        )
        problems.append(Finding.error(message))
    return Reading(replace(clock, swapped=moments != written), keys, problems + swaps + notes)


def _year_last(texts: Collection[str], column: str) -> list[Finding]:
    """Refuse dates such as 04032024, which as numbers would sort out of order."""
    longest = max(texts, key=len)
    if len(longest) < 6 or not all(re.fullmatch(r"\d{1,4}(19|20)\d\d", text) for text in texts):
        return []
    message = (
        f"Column {column!r} has numbers such as {longest} that look like dates with the year last. "
        "Set `time_format`, such as %d%m%Y, %m%d%Y or %m%Y."
    )
    return [Finding.error(message)]


def _are_dotted_dates(texts: Collection[str]) -> bool:
    """Tell 3.2024 and 2024.03 from decimal years, of which none writes both 2024.9 and 2024.10."""

    def fit(pattern: str) -> list[bool]:
        return [bool(re.fullmatch(pattern.replace("YEAR", r"(19|20)\d\d"), text)) for text in texts]

    if all(fit(r"(0?[1-9]|1[0-2])\.YEAR")) or all(fit(r"YEAR\.(0[1-9]|1[0-2])")):
        return True
    return all(fit(r"YEAR\.[1-9]\d?")) and any(fit(r"YEAR\.\d")) and any(fit(r"YEAR\.\d0"))


def _shared_prefix(texts: Collection[str]) -> str:
    # "t-3" counts backwards, so it is not the third of a series named "t".
    words = [
        found[1].casefold() for text in texts if (found := NUMBERED.fullmatch(text)) and text[:2] != "t-"
    ]
    shared = len(set(words)) == 1 and 2 * len(words) > len(texts) and words[0] not in MONTHS
    return words[0] if shared else ""


def _packing(numbers: Iterable[float]) -> Packing | None:
    values = np.array(list(numbers))
    low, high = values.min(), values.max()
    if (values % 1).any():
        return None
    if low >= 1800_01_01 and high < 2200_00_00:
        return "day"
    if low >= 1800_01 and high < 2200_00:
        for packing in ("month", "week"):
            if all(Spelling(packing=packing).read(str(int(value))) for value in values):
                return packing
    # As seconds since 1970, hardly one number in a hundred would also spell a date and an hour.
    if all(len(text := str(int(end))) in STAMP_DIGITS and "19" <= text < "22" for end in (low, high)):
        stamps = [Spelling(packing="stamp").read(str(int(value))) for value in values]
        if 10 * stamps.count(None) < len(stamps):
            return "stamp"
    if low > 3e8 and high < 5e9:
        return "seconds"
    return "milliseconds" if 1e11 < high < 5e12 and not (values % 1000).any() else None
