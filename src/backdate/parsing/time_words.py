"""Times in other words, such as "W/C 04/03/2024", "Semaine 10 2024" or "März 2024", reduced to a plain spelling."""

from __future__ import annotations

import re
import unicodedata

_MONTHS = {
    "Jan": "januar jänner janvier janv enero ene gennaio gen januari janeiro",
    "Feb": "februar février févr fév febrero febbraio februari fevereiro",
    "Mar": "märz mär mrz mars marzo maart mrt março marts",
    "Apr": "avril avr abril abr aprile",
    "May": "mai mayo maggio mag mei maio maj",
    "Jun": "juni juin junio giugno giu junho",
    "Jul": "juli juillet juil julio luglio lug julho",
    "Aug": "août agosto ago augustus augusti",
    "Sep": "septembre septiembre settembre set setembro",
    "Oct": "oktober okt octobre octubre ottobre ott outubro out",
    "Nov": "novembre noviembre novembro",
    "Dec": "dezember dez décembre déc diciembre dic dicembre dezembro desember des",
}
_PARTS = {
    "W": "w wk week cw kw woche semaine semana settimana uge uke vecka v",
    "Q": "qtr quarter quartal kvartal kwartaal trimestre trim t k",
    "M": "month monat mois mes mese maand",
    "": "of de del du year y",
}
_DATE = r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{2,4}|\d\d? [a-z]{3,9} \d{4}|[a-z]{3,9} \d\d?, \d{4}"
_RANGE = re.compile(rf"({_DATE}) ?(?:[-–—/]|to|bis|au) ?(?:{_DATE})", re.I)
_LEAD = re.compile(
    r"^(?:w/[bce]|w[ce]\b|(?:week|wk) (?:of|beginning|commencing|starting|ending|ended)"
    r"|(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b)[ .,:]*",
    re.I,
)
_SPLIT_YEAR = re.compile(r"(?:fy ?)?\b((?:19|20)\d\d)[-/–]((?:19|20)?\d\d)\b(?![-/.]\d)", re.I)
_ROMAN = ("I", "II", "III", "IV")


def _bare(word: str) -> str:
    return unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower()


_PLAIN = {_bare(word): plain for plain, words in (_MONTHS | _PARTS).items() for word in words.split()}


def plain_time(text: str) -> str:
    """A span of days becomes its first day, and the year 2023/24 becomes FY2023."""
    text = _LEAD.sub("", text)
    if found := _RANGE.fullmatch(text):
        return found[1]
    text = re.sub(r"^(\d{4})年第?(\d\d?)[周週]$", r"\1 W\2", text)
    text = re.sub(r"(?<=\d{4}[ :/-])(I{1,3}|IV)$|^(I{1,3}|IV)(?=[ ./-]+\d{4})", _quarter, text)
    text = re.sub(r"(?<![^\W\d_])(?<!\d\d-\d\d)([^\W\d_]+)\.?", _word, _SPLIT_YEAR.sub(_first_year, text))
    text = re.sub(r"^(\d\d?)\.? ?([WQM])\b", r"\2\1", re.sub(r"[()]", " ", text))
    return " ".join(re.sub(r"(?<![A-Za-z])([WQM])[-_ ]+(?=\d)", r"\1", text).split())


def _word(found: re.Match[str]) -> str:
    return _PLAIN.get(_bare(found[1]), found[0])


def _quarter(found: re.Match[str]) -> str:
    return f"Q{_ROMAN.index(found[0]) + 1}"


def _first_year(found: re.Match[str]) -> str:
    return f"FY{found[1]}" if (int(found[1]) + 1) % 100 == int(found[2]) % 100 else found[0]
