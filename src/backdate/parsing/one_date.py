"""Read one date, in any common spelling. What only a whole column can settle is passed in as a `Spelling`."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from backdate.parsing.year_parts import WEEKS, YearParts, full_year

EPOCH = datetime(1970, 1, 1)

Grain = Literal["instant", "day", "week", "month", "quarter", "year"]
Order = Literal["dmy", "mdy", "ymd"]
Packing = Literal["day", "month", "week", "stamp", "seconds", "milliseconds"]

PARTS_IN_A_YEAR: dict[Grain, int] = {"week": WEEKS, "month": 12, "quarter": 4}
STAMP_DIGITS = (10, 12, 14)
"""The lengths of a date that runs on into its hour, its minute and its second."""
_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, 9)}

THREE_FIELDS = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?:[ ,T]+(.+))?")
NAMED_MONTH = re.compile(r"(?P<part>[a-z]{3,9})[-/ .,']*(?P<year>\d{4}|\d\d)", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/. ]|年) ?(\d{1,2})(?:[-/. ]|月) ?(\d{1,2})[日.]?(?:[ ,T]+(.+))?")
_SPANS: list[tuple[Grain, re.Pattern[str]]] = [
    ("week", re.compile(r"(?P<year>\d{4})[-/_ ]*(?:w|wk|week|cw|kw) ?(?P<part>\d{1,2})", re.I)),
    ("week", re.compile(r"(?:w|wk|week|cw|kw) ?(?P<part>\d{1,2})[-/_ ,]+(?P<year>\d{4})", re.I)),
    ("quarter", re.compile(r"(?:fy ?)?(?P<year>\d{4}|\d\d)[-/_ .:]*q(?P<part>[1-4])", re.I)),
    ("quarter", re.compile(r"q(?P<part>[1-4])[-/_ ,']*(?:fy ?)?(?P<year>\d{4}|\d\d)", re.I)),
    ("quarter", re.compile(r"(?P<part>[1-4])q[-/_ ']*(?P<year>\d{4}|\d\d)", re.I)),
    ("month", re.compile(r"(?P<year>\d{4})(?:[-/_.年]|[- ]?m)(?P<part>\d{1,2})月?", re.I)),
    ("month", re.compile(r"(?P<part>\d{1,2})[-/.](?P<year>\d{4})")),
    ("month", re.compile(r"(?P<year>\d{4})[-/_ ]*(?P<part>[a-z]{3,9})", re.I)),
    ("month", NAMED_MONTH),
]


class Moment(NamedTuple):
    start: datetime
    grain: Grain
    """How long a span the text names: "2024-03" is a whole month."""


@dataclass(frozen=True)
class Spelling:
    """How a column writes its dates."""

    time_format: str | None = None
    order: Order | None = None
    """The order of the fields in 04/03/2024."""
    packing: Packing | None = None
    """What a bare number is: 20240304, 202403, 202410 (a week), a stamp such as 2024030409, or time since 1970."""
    parts: YearParts | None = None
    """What two numbers are, as in 27.2023."""

    def read(self, text: str) -> Moment | None:
        """Return None when the text is not a date."""
        try:
            return self.by_format(text) or self.by_parts(text) or self._by_shape(text)
        except (ValueError, KeyError, OverflowError):
            return None

    def by_format(self, text: str) -> Moment | None:
        if not (pattern := self.time_format):
            return None
        grain: Grain = "year"
        if re.search("%[HI]", pattern):
            grain = "instant"
        elif re.search("%[djuwaA]", pattern):
            grain = "day"
        elif re.search("%[UWV]", pattern):
            # strptime ignores a week number that comes without a weekday.
            grain, text, pattern = "day", text + (" 0" if "%U" in pattern else " 1"), pattern + " %w"
        elif re.search("%[mbB]", pattern):
            grain = "month"
        if text.isdigit() and re.fullmatch("(%[dmyY])+", pattern):
            text = text.zfill(len(pattern) + 2 * ("%Y" in pattern))  # As a number, 01022024 loses its zero.
        if found := re.fullmatch(r"%m([.,])%([yY])", self.time_format):
            # As a decimal, 07.2020 loses its last zero.
            whole, mark, rest = text.partition(found[1])
            text = whole + mark + rest.ljust(4 if found[2] == "Y" else 2, "0")
        try:
            start = datetime.strptime(text, pattern)
        except (ValueError, re.error):
            return None
        return Moment(start.replace(year=full_year(f"{start:%y}")) if "%y" in pattern else start, grain)

    def by_parts(self, text: str) -> Moment | None:
        if self.parts and (when := self.parts.split_any(text)):
            for grain, per_year in PARTS_IN_A_YEAR.items():
                if per_year == self.parts.per_year:
                    with suppress(ValueError):  # a week that the ISO year lacks
                        return _span(grain, *when)
        return None

    def _by_shape(self, text: str) -> Moment | None:
        if found := re.fullmatch(r"(-?\d+)|(\d{6,})\.0+", text):
            return self._unpack(int(found[1] or found[2]))
        if found := _YEAR_FIRST.fullmatch(text):
            return _at(datetime(int(found[1]), int(found[2]), int(found[3])), found[4])
        if found := THREE_FIELDS.fullmatch(text):
            if self.order is None:
                return None
            fields = dict(zip(self.order, found.group(1, 3, 4), strict=True))
            return _at(datetime(full_year(fields["y"]), int(fields["m"]), int(fields["d"])), found[5])
        for grain, pattern in _SPANS:
            if found := pattern.fullmatch(text):
                part = found["part"]
                return _span(
                    grain, full_year(found["year"]), int(part) if part.isdigit() else MONTHS[part.lower()]
                )
        if re.match(r"\d{4}-?W\d\d-?\d$|\d{8}T", text):
            return Moment(datetime.fromisoformat(text), "instant" if "T" in text else "day")
        if any(word in MONTHS for word in re.findall("[a-z]+", text.lower())):
            return _in_words(text)
        return None

    def _unpack(self, number: int) -> Moment | None:
        if self.packing == "stamp" and len(digits := str(number)) in STAMP_DIGITS:
            return Moment(datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}"), "instant")
        if self.packing in ("seconds", "milliseconds") and abs(number) >= 10**8:
            return Moment(EPOCH + timedelta(**{self.packing: number}), "instant")
        if 1800_00_00 < number < 2200_00_00:
            return Moment(datetime(number // 10000, number // 100 % 100, number % 100), "day")
        if 1800_00 < number < 2200_00:
            return _span("week" if self.packing == "week" else "month", number // 100, number % 100)
        return Moment(datetime(number, 1, 1), "year") if 1800 <= number <= 2200 or number == 9999 else None


def wall(when: datetime) -> float:
    """Seconds since 1970 on the time's own clock."""
    return (when.replace(tzinfo=None) - EPOCH).total_seconds()


def _span(grain: Grain, year: int, part: int) -> Moment:
    if grain == "week":
        return Moment(datetime.fromisocalendar(year, part, 1), grain)
    return Moment(datetime(year, 3 * part - 2 if grain == "quarter" else part, 1), grain)


def _at(day: datetime, time_of_day: str | None) -> Moment:
    if not time_of_day:
        return Moment(day, "day")
    if not re.match(r"\d{1,2}(:\d\d| ?[ap]m)", time_of_day, re.I):
        raise ValueError(time_of_day)
    text = f"{day.date()} {time_of_day}"
    try:
        return Moment(datetime.fromisoformat(text), "instant")
    except ValueError:
        return Moment(_parse(text, day), "instant")


def _in_words(text: str) -> Moment | None:
    """Read "4 March 2024" and the like. Two different defaults expose a missing day or year."""
    start = _parse(text, datetime(2000, 1, 1))
    if start != _parse(text, datetime(2004, 3, 2)):
        return None
    if not re.search(r"\d{4}", text):
        start = start.replace(year=full_year(f"{start:%y}"))
    return Moment(start, "instant" if ":" in text else "day")


def _parse(text: str, default: datetime) -> datetime:
    from dateutil import parser

    # A zone's abbreviation, such as CST, names several zones: only a stated offset counts.
    return parser.parse(text, default=default, tzinfos=lambda name, offset: offset)
