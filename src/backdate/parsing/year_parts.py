"""Times that are a year and a numbered part of it, such as 27.2023, 07/23, 2023-W53 or FY24 P01."""

from __future__ import annotations

import re
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache

LAST_SHORT_YEAR = 2045
"""A two-digit year is read as the latest year up to this one."""

WEEKS = 52
PER_YEAR = (4, 12, WEEKS, 13, 2)
"""How a year may be divided, the likeliest first."""
MARKS = {
    **dict.fromkeys(("w", "wk", "week", "cw", "kw", "fw"), (WEEKS,)),
    **dict.fromkeys(("m", "month", "fm"), (12,)),
    **dict.fromkeys(("p", "pd", "period"), (12, 13)),
    **dict.fromkeys(("q", "quarter"), (4,)),
    "h": (2,),
    "s": (2, WEEKS),
}
"""The words that may stand before a part, and the divisions that each allows."""

Part = tuple[int, int]
"""A year, and the number of a part of it."""


def full_year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else LAST_SHORT_YEAR - (LAST_SHORT_YEAR - int(digits)) % 100


@dataclass(frozen=True)
class YearParts:
    """How a column writes them."""

    per_year: int
    year_first: bool = True
    year_digits: int = 4
    lost_zeros: bool = False
    """Whether they were stored as decimals, which makes 27.202 of 27.2020."""

    def split(self, text: str) -> Part | None:
        """Read the column's own layout. Return None for any other text."""
        if self.lost_zeros and (found := re.fullmatch(r"(\d+[.,])(\d+)", text)):
            text = found[1] + found[2].ljust(2 if self.year_first else self.year_digits, "0")
        if not (found := _layout(self.year_first, self.year_digits).fullmatch(text)):
            return None
        part, weekly = int(found["part"]), self.per_year == WEEKS
        if self.per_year not in MARKS.get((found["mark"] or "").lower(), PER_YEAR):
            return None
        return (full_year(found["year"]), part) if 1 - weekly <= part <= self.per_year + weekly else None

    def split_any(self, text: str) -> Part | None:
        """Read an onset, which may also have the year in full at either end."""
        layouts = (self, YearParts(self.per_year), YearParts(self.per_year, year_first=False))
        return next(filter(None, (layout.split(text) for layout in layouts)), None)


@dataclass(frozen=True)
class OwnCalendar:
    """A company's calendar, whose periods can be counted but not dated."""

    per_year: int
    extras: tuple[Part, ...] = ()
    """The weeks 0 and 53 that it has, sorted."""
    fiscal: bool = False

    def key(self, when: Part) -> float:
        year, part = when
        return float(year * self.per_year + max(part - 1, 0) + bisect_left(self.extras, when))

    def label(self, key: float) -> str:
        counts = (divmod(int(key) - skipped, self.per_year) for skipped in range(len(self.extras) + 1))
        near = [*self.extras, *((year, part + 1) for year, part in counts)]
        year, part = next(when for when in near if self.key(when) == int(key))
        mark = {WEEKS: f"W{part:02}", 4: f"Q{part}", 2: f"H{part}"}.get(self.per_year, f"P{part:02}")
        return f"{('FY' if self.fiscal else '')}{year}-{mark}"


@cache
def _layout(year_first: bool, year_digits: int) -> re.Pattern[str]:
    year = rf"(?:[fc]y ?)?(?P<year>{'(?:19|20)' * (year_digits == 4)}\d\d)"
    part = rf"(?:(?P<mark>{'|'.join(MARKS)})[ .]?)?(?P<part>0\d\d|\d\d?)"
    between = "[-/_ .,:']*"
    return re.compile(year + between + part if year_first else part + between + year, re.I)
