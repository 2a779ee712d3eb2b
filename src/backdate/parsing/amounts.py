"""Numbers written as text: decimal marks, thousands separators, currency signs and accountants' negatives.

The patterns mean the same to Arrow (RE2) and to Spark (Java), so both engines survey a column alike.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from backdate.core.arrays import Bools, Floats
from backdate.core.findings import Finding
from backdate.parsing.text import BLANKS, NO_AMOUNT, Coded, as_text, encode

_GAP = " \u00a0\u202f\u2009"
_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|BGN|HRK|RSD|UAH|RUB|TRY|ILS|AED|SAR"
    "|QAR|KWD|EGP|MAD|NGN|KES|ZAR|BRL|MXN|ARS|CLP|COP|PEN|HKD|SGD|TWD|KRW|THB|MYR|IDR|PHP|VND|PKR|BDT|LKR"
)
_CURRENCY = rf"[A-Z]{{0,2}}\p{{Sc}}|(?i:{_CODES})|kr|zł|Kč|Ft|TL|lei|Rp|RM|Rs"
_AFFIX = rf"(?:[-+−–()%{_GAP}]|{_CURRENCY})*"
_SCIENTIFIC = r"[-+]?\d\.\d+[eE][-+]?\d+"
_INFINITE = r"(?i:inf|infinity)|∞"
_TAIL = r"[^\d.,]*$"
_SAMPLE = 1_000
_NO_CENTS = rf"(\d)[.,][-–]{{1,2}}((?:[{_GAP}]|{_CURRENCY})*)$"
"""The dash in 5,- stands for no cents, and is no minus."""
_GARBLED = r"[-+−–].*[-+−–]|%.*%|\(.*\(|\).*[()]|^[^(]*\)|\([^)]*$|\d.*\(|\).*\d"
"""Two signs, or brackets that do not enclose the number, once its digits are reduced to one."""
_WRITTEN_AS = {
    "$": "USD CAD AUD NZD BRL MXN ARS CLP COP HKD SGD TWD",
    "kr": "SEK NOK DKK ISK",
    **{
        "Ft": "HUF",
        "TL": "TRY",
        "₺": "TRY",
        "lei": "RON",
        "Rp": "IDR",
        "RM": "MYR",
        "Rs": "INR PKR LKR",
        "RMB": "CNY",
    },
    **{"₽": "RUB", "₴": "UAH", "₪": "ILS", "₩": "KRW", "฿": "THB", "₱": "PHP", "₫": "VND", "₦": "NGN"},
    **{"HK$": "HKD", "S$": "SGD", "NT$": "TWD"},
    "¥": "JPY CNY",
    **{"€": "EUR", "£": "GBP", "₹": "INR", "zł": "PLN", "Kč": "CZK", "US$": "USD", "R$": "BRL"},
    **{"A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "NZ$": "NZD", "MX$": "MXN"},
}


def _digits(mark: str) -> str:
    group = f"[{',' if mark == '.' else '.'}'’{_GAP}]"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}|\d+"
    return rf"(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


def _proof(mark: str, other: str) -> str:
    """Match numbers that make sense only with this decimal mark."""
    not_three_places = rf"^[^{mark}]*[{mark}](?:\d{{1,2}}|\d{{4,}}){_TAIL}"
    no_leading_group = rf"(?:^\D*0?|\d{{4}}|\d[{other}'’{_GAP}]\d{{3}})[{mark}]\d+{_TAIL}"
    return (
        rf"\d[{mark}][-–]|{not_three_places}|{no_leading_group}|\d[{other}]\d{{2,3}}[{other}]\d{{3}}{_TAIL}"
    )


NUMBER = rf"^{_AFFIX}(?:{_digits('.')}|{_digits(',')}|{_INFINITE}){_AFFIX}$"
SHAPES = {
    "point": _proof(".", ","),
    "comma": _proof(",", "."),
    "point_or_thousands": rf"^\D*[1-9]\d{{0,2}}[.]\d{{3}}{_TAIL}",
    "comma_or_thousands": rf"^\D*[1-9]\d{{0,2}}[,]\d{{3}}{_TAIL}",
    "whole": rf"^[^\d.,]*\d{{1,3}}{_TAIL}",
}
"""What a number can reveal about its column's decimal mark."""
WORD = "word"
"""The shape of a text that is neither a number nor a blank."""

Shapes = Mapping[str, str]
"""The first example, in sorted order, of each shape that a column has."""


def amounts(column: pd.Series) -> Floats | Coded:
    """Return a column as floats when it holds numbers, and as coded text otherwise."""
    if isinstance(column.dtype, pd.ArrowDtype) and pa.types.is_decimal(column.dtype.pyarrow_dtype):
        # By way of text, because Arrow's direct cast is not always the nearest float.
        return pa.array(column).cast(pa.large_string()).cast(pa.float64()).to_numpy(zero_copy_only=False)
    numeric = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
    if column.dtype.kind in "iufb" or pd.api.types.infer_dtype(column) in numeric:
        if column.dtype.kind == "O":
            column = column.astype(object).where(column.notna(), np.nan)
        return column.to_numpy(np.float64, na_value=np.nan)
    return encode(column, spell_amount)


def spell_amount(value: Any) -> str:
    """Spell a true number among texts in scientific notation, which reads alike under either mark."""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return "" if value != value else f"{float(value):.17e}"
    return as_text(value)


def shapes_of(texts: pa.Array) -> Shapes:
    """Survey sorted, distinct texts."""
    texts = texts.filter(~_blank(texts, NO_AMOUNT))
    number = _matches(texts, NUMBER)
    found = {shape: number & _matches(texts, pattern) for shape, pattern in SHAPES.items()} | {WORD: ~number}
    return {shape: texts[int(hits.argmax())].as_py() for shape, hits in found.items() if hits.any()}


def decimal_mark(
    shapes: Shapes,
    column: str,
    chosen: str | None,
    delimiter: str | None = None,
    outcome: Shapes | None = None,
) -> tuple[str, list[Finding]]:
    """Decide a column's decimal mark from all its values, or else from the `outcome`'s and a file's delimiter."""
    if chosen:
        return chosen, []
    if "point" in shapes and "comma" in shapes:
        message = (
            f"Column {column!r} mixes decimal points ({shapes['point']!r}) and decimal commas "
            f"({shapes['comma']!r}). Write all its numbers one way."
        )
        return ".", [Finding.error(message)]
    for proof in (shapes, outcome or {}):
        if ("point" in proof) != ("comma" in proof):
            return "." if "point" in proof else ",", []
    doubtful = shapes.get("comma_or_thousands") if delimiter != "," else None
    money = re.search(r"[^-+−\d.%]", shapes.get("point_or_thousands", ""))
    if delimiter == ";" or "whole" in shapes or money:
        doubtful = doubtful or shapes.get("point_or_thousands")
    message = (
        f"Column {column!r} is ambiguous: {doubtful!r} may have a thousands separator or three decimals. "
        "Set `decimal` to the decimal mark, '.' or ','."
    )
    return ".", [Finding.error(message)] if doubtful else []


def plain_numbers(texts: pa.Array, chosen: str | None) -> Floats | None:
    """Read bare numbers without a survey, if one of the first with a decimal mark proves that it is one."""
    if (blank := _blank(texts)).any():  # not by `if_else`, with which Arrow 19 garbles a sliced array
        texts = texts.take(pa.array(np.arange(len(texts)), mask=blank))
    for mark, shape in ((".", "point"), (",", "comma")):
        marked = pc.indices_nonzero(pc.match_substring(texts, mark))[:_SAMPLE]
        if len(marked):
            sample = texts.take(marked)
            if chosen not in (None, mark) or not (chosen or _matches(sample, SHAPES[shape]).any()):
                return None
            texts = texts if mark == "." else pc.replace_substring(texts, ",", ".")
            break
    try:
        return texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def parse_amounts(texts: pa.Array, mark: str) -> tuple[Floats, Bools]:
    """Return the texts' values, NaN where there is none, and which of them are neither number nor blank."""
    texts = pc.replace_substring_regex(texts, _NO_CENTS, r"\1\2")
    scientific = _matches(texts, f"^{_SCIENTIFIC}$")
    pattern = rf"^(?P<before>{_AFFIX})(?P<digits>{_digits(mark)}|{_INFINITE})(?P<after>{_AFFIX})$"
    parts = pc.extract_regex(texts, pattern)
    before, digits, after = (pc.struct_field(parts, name) for name in ("before", "digits", "after"))
    digits = pc.replace_substring_regex(digits, f"[{',' if mark == '.' else '.'}'’{_GAP}]", "")
    digits = pc.replace_substring(pc.replace_substring(digits, ",", "."), "∞", "inf")
    values = pc.if_else(scientific, texts, digits).cast(pa.float64()).to_numpy(zero_copy_only=False)
    minus = (
        _matches(before, "[-−–]")
        | _matches(after, "[-−–]")
        | (_matches(before, "[(]") & _matches(after, "[)]"))
    )
    values = np.where(minus & ~scientific, -values, values)
    values = np.where(_matches(texts, "%"), values / 100, values)
    frame = pc.binary_join_element_wise(before, after, pa.scalar("0", before.type))
    values = np.where(_matches(frame, _GARBLED), np.nan, values)
    return values, np.isnan(values) & ~_blank(texts, NO_AMOUNT)


def currencies_of(texts: pa.Array) -> Coded:
    """Return each text's currency sign or code, or the blank."""
    found = pc.struct_field(pc.extract_regex(texts, f"(?P<currency>{_CURRENCY})"), "currency")
    return encode(pd.Series(pd.arrays.ArrowExtensionArray(found)))


def one_currency(signs: Iterable[str]) -> bool:
    """Whether these can all stand for the same currency, as $ and USD can."""
    meanings = [
        set(_WRITTEN_AS.get(sign, _WRITTEN_AS.get(sign.upper(), sign.upper())).split())
        for sign in signs
        if sign
    ]
    return not meanings or bool(set.intersection(*meanings))


def _blank(texts: pa.Array, blanks: tuple[str, ...] = BLANKS) -> Bools:
    return pc.is_in(pc.utf8_lower(texts), pa.array(blanks, texts.type)).to_numpy(zero_copy_only=False)


def _matches(texts: pa.Array, pattern: str) -> Bools:
    return pc.match_substring_regex(texts, pattern).fill_null(False).to_numpy(zero_copy_only=False)
