"""What a time's text may carry besides the time: a footnote, a second column, or the word Total."""

from __future__ import annotations

import re
from collections.abc import Sequence

from backdate.parsing.text import BLANKS, as_text
from backdate.parsing.year_parts import MARKS

JOINT = "|"
"""What stands between the values of several time columns, in a row's one time."""

TOTAL = r"(?i)\b(?:(?:sub|grand)?totals?|totale|totaal|totalt|sum|summe|gesamt\w*|all|overall|ytd|average)\b"
TIMELESS = rf"{TOTAL}|(?:^|\|) *(?:{'|'.join(map(re.escape, BLANKS))}) *(?:$|\|)"
"""The time of a row that belongs to no period. The pattern means the same to Python, Arrow and Spark."""

_FOOTNOTE = re.compile(
    r"(?<=\d)(?: ?[*†‡§¹²³⁴]+|[pe]| ?[(\[](?:[a-z\d*]|est|prov|prel|rev|partial)[a-z]{0,8}\.?[)\]])$|^\*+ ?",
    re.I,
)
_YEAR = re.compile(r"\b(?:year|yr|y|fy|cy|jahr|année|annee|año|ano|anno|jaar|år|rok)\b|year$|^year(?!\w)")
_FISCAL = re.compile(r"fiscal|financial|\bf[ywmq]\b|\bfisc?\b")
_HOUR = ("hour", "hr", "hour of day")
_PARTS = {
    "W": "week|wk|kw|woche|semaine|semana|uge|vecka",
    "M": "month|monat|mois|mes|maand",
    "Q": "quart|qtr",
}


def without_footnote(text: str) -> str:
    """Turn "Apr-24*" and "2024 (p)" into the bare time."""
    return _FOOTNOTE.sub("", text)


def names_a_year(header: str) -> bool:
    """Whether a folded header is that of a year, and not of a week of the year."""
    return bool(_YEAR.search(header)) and not _mark(header) and "day" not in header


def mixes_calendars(headers: Sequence[str]) -> bool:
    """Whether folded headers name a fiscal year, and a week, month or quarter that is not said to be fiscal."""
    fiscal = any(names_a_year(header) and _FISCAL.search(header) for header in headers)
    return fiscal and any(_mark(header) and not _FISCAL.search(header) for header in headers)


def join_parts(text: str, headers: Sequence[str]) -> str:
    """Spell the values of several columns as one time, such as "2024 W7". The folded headers say what each is."""
    values = [as_text(value).removesuffix(".0") for value in text.split(JOINT, len(headers) - 1)]
    if len(values) == 2 and (hours := [at for at in (0, 1) if headers[at] in _HOUR and values[at].isdigit()]):
        return f"{values[1 - hours[0]]} {values[hours[0]]:0>2}:00"
    ranked = sorted(
        zip(headers, values, strict=True), key=lambda pair: (not names_a_year(pair[0]), not _mark(pair[0]))
    )
    if len(ranked) != 2 or not names_a_year(ranked[0][0]):
        return " ".join(value for _, value in ranked) if names_a_year(ranked[0][0]) else " ".join(values)
    (year_header, year), (header, part) = ranked
    if _FISCAL.search(year_header) and year.isdigit():
        year = f"FY{year}"
    word = re.fullmatch(r"([a-z]*)[ .]?(\d+)", part.lower())
    if word and not word[1]:
        part = _mark(header) + part
    elif word and word[1] in MARKS:
        part = word[1] + word[2]
    return f"{year} {part}"


def _mark(header: str) -> str:
    return next((mark for mark, words in _PARTS.items() if re.search(words, header)), "")
