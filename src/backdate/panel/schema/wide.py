"""Recognise a table with a column for each period, or with a column for each unit."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from backdate.parsing.clock import NUMBERED
from backdate.parsing.one_date import THREE_FIELDS, Spelling
from backdate.parsing.text import as_text, fold
from backdate.parsing.time_text import without_footnote
from backdate.parsing.time_words import plain_time
from backdate.parsing.year_parts import MARKS, PER_YEAR, YearParts
from backdate.settings import Settings

_PERIOD_WORDS = ("t", "d", "day", "y", "year", "fy", "x")
_FEWEST = 3
_NO_UNIT = re.compile(
    r"(iso |is )?(year|quarter|month|week|wk|weekday|day|date|period|time|index|row|id|holiday|promo(tion)?"
    r"|campaign|treated|treatment|post|flag|spend|cost|price|temp(erature)?|weather|trend|season)s?( (no|number|flag))?"
)


def period_columns(names: Sequence[str], taken: Collection[int], settings: Settings) -> tuple[int, ...]:
    """Return the columns headed by a period, provided that they are most of those left."""
    words = {*_PERIOD_WORDS, *MARKS, fold(settings.time), fold(settings.outcome)}
    spelling = Spelling(settings.time_format)
    layouts = [YearParts(parts, first, n) for parts in PER_YEAR for first in (True, False) for n in (4, 2)]

    def is_period(name: str) -> bool:
        if re.fullmatch(r"-?\d+([.,]\d+)?", name) or THREE_FIELDS.fullmatch(name) or spelling.read(name):
            return True
        if (found := NUMBERED.fullmatch(name)) and fold(found[1]) in words:
            return True
        return any(layout.split(name) for layout in layouts)

    typed = [as_text(name) for name in names]
    # Beside "Apr-24", a column "Apr-24*" is another version of that month.
    bare = [name if (plain := without_footnote(name)) in typed else plain for name in typed]
    rest = [i for i, name in enumerate(bare) if i not in taken and name]
    periods = tuple(i for i in rest if is_period(bare[i]) or is_period(plain_time(bare[i])))
    if len(periods) < _FEWEST or 2 * len(periods) <= len(rest):
        return ()
    # A header that looks like the periods but cannot be read is kept, since ignoring it would lose a period.
    looks = {_look(bare[i]) for i in periods}
    return tuple(
        i for i in rest if _look(bare[i]) in looks or (periods[0] < i < periods[-1] and bare[i][0].isdigit())
    )


def unit_columns(names: Sequence[str], taken: Collection[int], settings: Settings) -> tuple[int, ...]:
    """Return the columns beside the time, unless they are too few or none of them is a treated unit."""
    rest = tuple(i for i, name in enumerate(names) if i not in taken and not is_headless(name))
    if settings.treated:
        treated = {fold(name) for name in settings.treated}
        return rest if len(rest) > 1 and any(fold(names[i]) in treated for i in rest) else ()
    return rest if len(rest) >= _FEWEST else ()


def is_headless(name: str) -> bool:
    """Whether a header is blank, or what pandas puts for a blank."""
    return bool(re.fullmatch(r"(Unnamed: \d+)?", as_text(name)))


def names_no_unit(name: str) -> bool:
    """Whether a header among a column for each unit is more likely something else."""
    return bool(_NO_UNIT.fullmatch(fold(name)))


def _look(name: str) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d_]", "a", name))
