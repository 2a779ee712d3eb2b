"""Turn a column's times into keys: floats that sort in time order.

A key is the number itself for numbered periods, and seconds since 1970 on the panel's own clock for dates.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from backdate.core.arrays import Floats
from backdate.core.errors import Problem, some
from backdate.parsing.one_date import (
    EPOCH,
    MONTHS,
    NAMED_MONTH,
    THREE_FIELDS,
    Grain,
    Moment,
    Order,
    Packing,
    Spelling,
)
from backdate.parsing.text import as_text
from backdate.parsing.time_step import DAY, add_months, spacing_of

NUMBERED = re.compile(r"([^\W\d][^\d]*?)[ _.#-]*(\d+)")
"""A period such as "Week 12"."""
_HOUR = 3_600
_EXCEL_EPOCH = datetime(1899, 12, 30)


@dataclass(frozen=True)
class Clock:
    """How the time column was read, so that onsets and `as_of` are read the same way."""

    dated: bool
    spelling: Spelling
    grain: Grain = "day"
    prefix: str = ""
    """The word before numbered periods."""
    typical: float = 0.0
    """The median of numbered periods, which tells years from spreadsheet day numbers."""
    offsets: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Rows of wall-clock time and the UTC offset in force from then on."""
    utc: bool = False
    """Whether keys are in UTC rather than on the wall clock."""
    whole_days: bool = False
    """Whether the time of day is dropped, because there is one time a day at the most."""
    fiscal: bool = False
    """Whether periods are fiscal quarters, among which no calendar date can be placed."""

    def key(self, text: str) -> float | None:
        """Return the key of an onset or a time, or None when it cannot be read."""
        if not self.dated and (number := _number(text, self.prefix)) is not None:
            return number
        moment = self.spelling.read(text)
        if moment is None and re.fullmatch(
            r"[2-6]\d{4}", text
        ):  # a date that a spreadsheet shows as a number
            moment = Moment(_EXCEL_EPOCH + timedelta(days=int(text)), "day")
        if moment is None or (self.fiscal and moment.grain != "quarter"):
            return None
        return self.place(moment.start) if self.dated else self._as_number(moment.start)

    def key_after(self, text: str) -> float | None:
        """Return the first key past everything the text names: "2024-03" runs to the end of March."""
        if (key := self.key(text)) is None:
            return None
        moment = self.spelling.read(text) if self.dated else None
        if moment is None or moment.grain == "instant":
            return key + 1e-6
        if days := {"day": 1, "week": 7}.get(moment.grain):
            return key + days * DAY
        months = {"month": 1, "quarter": 3, "year": 12}[moment.grain]
        return float(add_months(np.array([_wall(moment.start)]), months)[0])

    def place(self, when: datetime) -> float:
        key, offset = _wall(when), _offset(when)
        if len(self.offsets):
            walls, offsets = self.offsets.T
            changes = walls if offset is None else walls - offsets + offset
            local = offsets[max(int(np.searchsorted(changes, key, "right")) - 1, 0)]
            if self.utc:
                key -= local if offset is None else offset
            elif offset is not None and offset not in offsets:
                key += local - offset
        return float(key - key % DAY if self.whole_days else key)

    def label(self, key: float) -> str:
        if not self.dated:
            return as_text(float(key))
        when = EPOCH + timedelta(seconds=float(key))
        if self.grain == "week" and when.weekday() == 0:
            return f"{when:%G-W%V}"
        if self.grain == "month" and when.day == 1:
            return f"{when:%Y-%m}"
        if self.grain == "quarter" and when.day == 1 and when.month % 3 == 1:
            return f"{'FY' * self.fiscal}{when.year}-Q{when.month // 3 + 1}"
        if self.grain == "instant":
            return when.isoformat(sep=" ") + "Z" * self.utc
        return as_text(when)

    def for_onsets(self, texts: Collection[str], what: str) -> tuple[Clock, list[Problem]]:
        """Settle day-first or month-first for onsets, when the time column has not."""
        if self.spelling.order:
            return self, []
        spelling, problems = _settle_order(texts, self.spelling, what, evenly_spaced=False)
        return replace(self, spelling=spelling), problems

    def _as_number(self, when: datetime) -> float | None:
        if 1800 <= self.typical <= 2200:
            return round(when.year + (when.month - 1) / 12 + (when.day - 1) / 366, 6)
        if 20_000 <= self.typical <= 70_000:
            return float((when.replace(tzinfo=None) - _EXCEL_EPOCH).days)
        return None


def read_times(
    texts: Collection[str], column: str, time_format: str | None, *, summed: bool
) -> tuple[Clock, dict[str, float], list[Problem]]:
    """Read a column's distinct times. Unreadable ones are absent from the keys.

    `summed` says that `frequency` will add rows up by the calendar, which needs the wall clock.
    """
    spelling = Spelling(time_format)
    if not any(map(spelling.by_format, texts)):
        prefix = _shared_prefix(texts)
        numbers = {text: number for text in texts if (number := _number(text, prefix)) is not None}
        if 2 * len(numbers) >= len(texts) and not _are_dotted_dates(numbers):
            if prefix or (packing := _packing(numbers.values())) is None:
                typical = float(np.median(list(numbers.values())))
                clock = Clock(False, spelling, prefix=prefix, typical=typical)
                return clock, numbers, _year_last(numbers, column)
            spelling = replace(spelling, packing=packing)
    spelling, problems = _settle_order(texts, spelling, f"Column {column!r}", evenly_spaced=True)
    moments = {text: moment for text in texts if (moment := spelling.read(text))}
    clock, keys, notes = _set_clock(moments, spelling, column, summed)
    short = [text for text in keys if (found := NAMED_MONTH.fullmatch(text)) and len(found["year"]) == 2]
    if short and not time_format and _evenness(keys.values()) < 0.9:
        message = (
            f"Column {column!r} is ambiguous: {min(short)!r} may be a month of a year or a day without "
            "a year. Write the years in full, or set `time_format`, such as %b-%y."
        )
        problems.append(Problem("error", message))
    return clock, keys, problems + notes


def _number(text: str, prefix: str) -> float | None:
    if prefix and (found := NUMBERED.fullmatch(text)) and found[1].casefold() == prefix:
        return float(found[2])
    if re.fullmatch(r"[1-9]\d{0,2}([, \u00a0\u202f']\d{3})+(\.\d+)?", text):
        text = re.sub(r"[^\d.]", "", text)
    text = text.replace("−", "-").replace(",", ".")
    return round(float(text), 6) if re.fullmatch(r"[-+]?\d{1,20}(\.\d*)?([eE][-+]?\d\d?)?", text) else None


def _year_last(texts: Collection[str], column: str) -> list[Problem]:
    """Refuse dates such as 04032024, which as numbers would sort out of order."""
    longest = max(texts, key=len)
    if len(longest) < 6 or not all(re.fullmatch(r"\d{1,4}(19|20)\d\d", text) for text in texts):
        return []
    message = (
        f"Column {column!r} has numbers such as {longest} that look like dates with the year last. "
        "Set `time_format`, such as %d%m%Y, %m%d%Y or %m%Y."
    )
    return [Problem("error", message)]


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
    if low > 3e8 and high < 5e9:
        return "seconds"
    return "milliseconds" if 1e11 < high < 5e12 and not (values % 1000).any() else None


def _settle_order(
    texts: Collection[str], spelling: Spelling, what: str, *, evenly_spaced: bool
) -> tuple[Spelling, list[Problem]]:
    """Choose the order of fields that reads the most dates and, among those, makes the evenest calendar."""
    if stated := re.search("%d.*%m|%m.*%d", spelling.time_format or ""):
        if not re.match("%[Yy]", spelling.time_format or ""):
            return replace(spelling, order="dmy" if stated[0].startswith("%d") else "mdy"), []
        texts = [text for text in texts if not spelling.by_format(text)]
    dates = sorted(text for text in texts if THREE_FIELDS.fullmatch(text))
    if not dates:
        return spelling, []
    orders: list[Order] = ["dmy", "mdy", "ymd"] if evenly_spaced else ["dmy", "mdy"]
    readings = {
        order: {text: _wall(moment.start) for text in dates if (moment := Spelling(order=order).read(text))}
        for order in orders
    }
    most = max(map(len, readings.values()))
    orders = [order for order in orders if len(readings[order]) == most]
    if evenly_spaced and most > 2:
        scores = {order: _evenness(readings[order].values()) for order in orders}
        if max(scores, key=scores.__getitem__) == "ymd" and scores["ymd"] >= 0.6:
            orders = ["ymd"]
        elif max(scores.values()) >= 0.6:
            orders = [order for order in orders if scores[order] > max(scores.values()) / 2]
    chosen = replace(spelling, order=orders[0])
    if orders[:2] != ["dmy", "mdy"] or all(re.match(r"\d+\.", text) for text in dates):
        return chosen, []  # Nobody writes month.day.year with dots.
    if not (differ := [text for text in dates if readings["dmy"].get(text) != readings["mdy"].get(text)]):
        return chosen, []
    found = THREE_FIELDS.fullmatch(differ[0])
    assert found
    mark, year = found[2], "%Y" if len(found[4]) == 4 else "%y"
    message = (
        f"{what} is ambiguous: {some(differ, 1)} could be day-first or month-first. "
        f"Set `time_format` to {mark.join(['%d', '%m', year])} or {mark.join(['%m', '%d', year])}."
    )
    return chosen, [Problem("error", message)]


def _evenness(keys: Iterable[float]) -> float:
    """Score from 0 to 1 how fully and how exactly these days fill an even calendar."""
    days = np.unique(np.array(list(keys)) // DAY * DAY)
    if len(days) < 2:
        return 1.0
    spacing = spacing_of(days, dated=True)
    steps = np.diff(spacing.axis(days)) / spacing.step
    return float(min(len(steps) / steps.sum(), np.mean(steps % 1 == 0)))


def _set_clock(
    moments: dict[str, Moment], spelling: Spelling, column: str, summed: bool
) -> tuple[Clock, dict[str, float], list[Problem]]:
    """Keep the wall clock, unless offsets differ within days, when only UTC puts the rows in order."""
    keys = np.array([_wall(moment.start) for moment in moments.values()])
    offsets = np.array([_offset(moment.start) for moment in moments.values()], float)
    zoned = np.unique(np.column_stack([keys, offsets])[~np.isnan(offsets)], axis=0)
    zoned = zoned[np.diff(zoned[:, 1], prepend=np.inf) != 0]
    times_of_day = np.unique(keys % DAY)
    # A change of clocks or a nightly job moves the time of day a little, yet the rows are still days.
    apart = bool((np.diff(np.unique(keys)) >= DAY - 2 * _HOUR).all())
    late = times_of_day[(times_of_day > DAY / 2) & (times_of_day < DAY - 60)]
    days = len(times_of_day) == 1 or (
        apart and not len(late) and bool(moments) and np.ptp(times_of_day) <= 2 * _HOUR
    )
    utc = len(zoned) > 1 and not days and not summed
    grains = {moment.grain for moment in moments.values()}
    grain: Grain = "instant"
    if days:
        keys, grain = (
            keys - keys % DAY,
            grains.pop() if len(grains) == 1 and "instant" not in grains else "day",
        )
    elif utc:
        keys = keys - np.nan_to_num(offsets)
    notes = []
    if apart and len(late):
        message = (
            f"Column {column!r} has one time a day, as late as {timedelta(seconds=late[-1])}, which counts "
            "towards that calendar day. If these are midnights of another time zone, convert them to "
            "local dates."
        )
        notes.append(Problem("warning", message))
    whole_days = bool(days and times_of_day.any())
    fiscal = grain == "quarter" and any("fy" in text.lower() for text in moments)
    clock = Clock(True, spelling, grain, offsets=zoned, utc=utc, whole_days=whole_days, fiscal=fiscal)
    return clock, dict(zip(moments, keys.tolist(), strict=True)), notes


def _wall(when: datetime) -> float:
    return (when.replace(tzinfo=None) - EPOCH).total_seconds()


def _offset(when: datetime) -> float | None:
    offset = when.utcoffset()
    return None if offset is None else offset.total_seconds()
