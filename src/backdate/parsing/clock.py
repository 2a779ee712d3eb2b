"""How a column's times become keys: floats that sort in time order.

A key is the number itself for numbered periods, a count for the periods of a company's own calendar, and
seconds since 1970 on the panel's own clock for dates.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from backdate.core.arrays import Floats
from backdate.core.findings import Finding
from backdate.parsing.day_order import settle_order, swapped_onsets
from backdate.parsing.one_date import EPOCH, Grain, Moment, Spelling, wall
from backdate.parsing.text import as_text
from backdate.parsing.time_step import DAY, add_months
from backdate.parsing.time_text import without_footnote
from backdate.parsing.time_words import plain_time
from backdate.parsing.year_parts import OwnCalendar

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
    calendar: OwnCalendar | None = None
    bare: dict[str, float] = field(default_factory=dict)
    """The key of each week or month that its number alone identifies, where the year has its own column."""
    swapped: bool = False
    """Whether a spreadsheet had swapped day and month in some of the times."""
    reworded: bool = False
    """Whether the times could be read only after `plain_time`."""

    @property
    def yearless(self) -> bool:
        pattern = self.spelling.time_format
        return self.dated and pattern is not None and not re.search("%[yYGcxDF]", pattern)

    @property
    def guessed(self) -> bool:
        """Whether the times' order rests on a reading, and not on whole dates."""
        return not self.dated or self.yearless or self.grain in ("week", "month", "quarter")

    def with_bare_parts(self, keys: Iterable[float]) -> Clock:
        numbers = {key: re.split(r"\D+", self.label(key))[-1].lstrip("0") for key in keys}
        counts = Counter(numbers.values())
        return replace(self, bare={number: key for key, number in numbers.items() if counts[number] == 1})

    def key(self, text: str) -> float | None:
        """Return the key of an onset or a time, or None when it cannot be read."""
        text = self._plain(text)
        if (key := self.bare.get(text.lstrip("0"))) is not None:
            return key
        if self.spelling.parts and re.fullmatch("9{4,}", text):  # a stand-in for never
            return self.calendar.key((9999, 1)) if self.calendar else wall(datetime(9999, 1, 1))
        if self.calendar and self.spelling.parts:
            when = self.spelling.parts.split_any(text)
            return None if when is None else self.calendar.key(when)
        if not self.dated and (number := as_number(text, self.prefix)) is not None:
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
        moment = self.spelling.read(self._plain(text)) if self.dated else None
        if moment is None or moment.grain == "instant":
            return key + 1e-6
        if days := {"day": 1, "week": 7}.get(moment.grain):
            return key + days * DAY
        months = {"month": 1, "quarter": 3, "year": 12}[moment.grain]
        return float(add_months(np.array([wall(moment.start)]), months)[0])

    def place(self, when: datetime) -> float:
        key, offset = wall(when), _offset(when)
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
            return self.calendar.label(key) if self.calendar else as_text(float(key))
        when = EPOCH + timedelta(seconds=float(key))
        if self.grain == "week" and when.weekday() == 0:
            return f"{when:%G-W%V}"
        if self.grain == "month" and when.day == 1:
            return f"{when:%Y-%m}"
        if self.grain == "quarter" and when.day == 1 and when.month % 3 == 1:
            return f"{('FY' if self.fiscal else '')}{when.year}-Q{when.month // 3 + 1}"
        if self.grain == "instant":
            return when.isoformat(sep=" ") + ("Z" if self.utc else "")
        return as_text(when)

    def for_onsets(
        self, texts: Collection[str], what: str, *, in_panel: bool = False
    ) -> tuple[Clock, list[Finding]]:
        """Settle day-first or month-first for onsets, when the time column has not."""
        texts = [self._plain(text) for text in texts]
        if doubts := swapped_onsets(texts, what, beside_swapped=self.swapped and in_panel):
            return self, doubts
        if self.spelling.order:
            return self, []
        spelling, problems = settle_order(texts, self.spelling, what, evenly_spaced=False)
        return replace(self, spelling=spelling), problems

    def _plain(self, text: str) -> str:
        if self.spelling.by_format(text):
            return text
        return plain_time(without_footnote(text)) if self.reworded else without_footnote(text)

    def _as_number(self, when: datetime) -> float | None:
        if 1800 <= self.typical <= 2200:
            return round(when.year + (when.month - 1) / 12 + (when.day - 1) / 366, 6)
        if 20_000 <= self.typical <= 70_000:
            return float((when.replace(tzinfo=None) - _EXCEL_EPOCH).days)
        return None


def as_number(text: str, prefix: str) -> float | None:
    if prefix and (found := NUMBERED.fullmatch(text)) and found[1].casefold() == prefix:
        return float(found[2])
    if re.fullmatch(r"[1-9]\d{0,2}([, \u00a0\u202f']\d{3})+(\.\d+)?", text):
        text = re.sub(r"[^\d.]", "", text)
    text = text.replace("−", "-").replace(",", ".")
    return round(float(text), 6) if re.fullmatch(r"[-+]?\d{1,20}(\.\d*)?([eE][-+]?\d\d?)?", text) else None


def set_clock(
    moments: dict[str, Moment], spelling: Spelling, column: str, summed: bool
) -> tuple[Clock, dict[str, float], list[Finding]]:
    """Keep the wall clock, unless offsets differ within days, when only UTC puts the rows in order."""
    keys = np.array([wall(moment.start) for moment in moments.values()])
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
        notes.append(Finding("time_of_day", message))
    whole_days = bool(days and times_of_day.any())
    fiscal = grain == "quarter" and any("fy" in text.lower() for text in moments)
    clock = Clock(True, spelling, grain, offsets=zoned, utc=utc, whole_days=whole_days, fiscal=fiscal)
    return clock, dict(zip(moments, keys.tolist(), strict=True)), notes


def _offset(when: datetime) -> float | None:
    offset = when.utcoffset()
    return None if offset is None else offset.total_seconds()
