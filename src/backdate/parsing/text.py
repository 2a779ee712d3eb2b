"""One spelling for every value, whichever file, frame or engine it came from."""

from __future__ import annotations

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from backdate.core.arrays import Bools
from backdate.core.errors import InputError

SPACES = " \t\r\n\u00a0\u202f\u200b\ufeff"
"""What is trimmed from both ends of every text."""

BLANKS = (
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "nat",
    "<na>",
    "null",
    "\\n",
    "none",
    ".",
    "..",
    "-",
    "–",
    "—",
)
"""Lower-case ways to write "no value" in a column of numbers, times or flags. Names are never blanked."""


ERROR_CELLS = (
    *("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#error!", "#error"),
    *(
        "#wert!",
        "#bezug!",
        "#zahl!",
        "#nv",
        "#valeur!",
        "#nombre!",
        "#nom?",
        "#¡div/0!",
        "#¡valor!",
        "#¡ref!",
    ),
    *("#valore!", "#rif!", "#valor!", "#n/d", "#deel/0!", "#waarde!", "#verw!", "#n/b"),
)
"""What a spreadsheet writes where a formula fails, in lower case."""

NO_AMOUNT = BLANKS + ERROR_CELLS


def as_text(value: Any) -> str:
    """Spell a value as a person would: 7.0 is "7", midnight is a date, and null is ""."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip(SPACES))
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating | Decimal):
        if math.isnan(value):
            return ""
        return str(int(value)) if math.isfinite(value) and value == int(value) else repr(float(value))
    if isinstance(value, np.datetime64):
        return as_text(pd.Timestamp(value))
    if isinstance(value, dt.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, pd.Period) and "-" in value.freqstr and not value.freqstr.endswith("DEC"):
        return as_text(value.start_time)  # a week, or a fiscal quarter or year
    if isinstance(value, bytes):
        return as_text(value.decode(errors="backslashreplace"))
    return str(value)


@dataclass(frozen=True)
class Coded:
    """A column as positions in its distinct texts, so that work is done once a value, not once a row."""

    codes: NDArray[np.int32]
    values: pa.Array
    """Distinct and sorted. The first is always "", the blank, whether or not a row has it."""

    @cached_property
    def texts(self) -> NDArray[np.object_]:
        return self.values.to_numpy(zero_copy_only=False)

    def used(self, rows: Bools | slice) -> Bools:
        """Mark the values that occur in the given rows."""
        if not isinstance(rows, slice) and rows.all():
            rows = slice(None)
        seen = np.zeros(len(self.values), bool)
        seen[self.codes[rows]] = True
        return seen

    def among(self, texts: tuple[str, ...], *, any_case: bool = False) -> Bools:
        """Mark the values that are one of `texts`."""
        values = pc.utf8_lower(self.values) if any_case else self.values
        return pc.is_in(values, pa.array(texts, pa.large_string())).to_numpy(zero_copy_only=False)

    def like(self, pattern: str) -> Bools:
        """Mark the values that match a regular expression."""
        return pc.match_substring_regex(self.values, pattern).to_numpy(zero_copy_only=False)


def encode(column: pd.Series, spell: Callable[[Any], str] = as_text) -> Coded:
    """Code a column of any type. Values with the same text, such as 7, 7.0 and " 7", share a code."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, pa.ArrowNotImplementedError):
        raise nested_values(str(column.name)) from None
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.categories.take(distinct.codes)
    if spell is as_text and distinct.dtype.kind in "iu":
        texts = pa.array(distinct.to_numpy()).cast(pa.large_string())
    elif pd.api.types.infer_dtype(distinct) == "string":
        texts = tidy(pa.array(distinct.array, pa.large_string()))
    else:
        texts = pa.array([spell(value) for value in distinct], pa.large_string())
    # The blank goes last, which is where the code -1 of a null points.
    texts = pa.concat_arrays([texts, pa.array([""], pa.large_string())])
    ranks = pc.rank(texts, tiebreaker="dense").to_numpy().astype(np.int32) - 1
    holder = np.empty(ranks.max() + 1, np.int64)
    holder[ranks] = np.arange(len(ranks))
    return Coded(ranks[codes], texts.take(holder))


def tidy(texts: pa.Array | pa.ChunkedArray) -> pa.Array:
    """`as_text` for an array: trim, and write each accented letter in its one composed form."""
    texts = pc.utf8_trim(texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts, SPACES)
    foreign = pc.invert(pc.string_is_ascii(texts)).fill_null(False)
    if not pc.any(foreign).as_py():
        return texts
    # Arrow's own `utf8_normalize` never composes.
    composed = [unicodedata.normalize("NFC", text) for text in texts.filter(foreign).to_pylist()]
    return pc.replace_with_mask(texts, foreign, pa.array(composed, texts.type))


def fold(name: str) -> str:
    """Reduce a header to what matters: " Net_Sales" and "net sales" are one name."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name.strip(SPACES))).casefold()


def plain_ids(ids: pd.Series) -> pd.Series:
    """Drop what typing or a spreadsheet alters in ids: case, accents, spaces, apostrophes, leading zeros."""
    plain = pc.utf8_lower(pc.utf8_normalize(pa.array(ids, pa.large_string()), "NFKD"))
    plain = pc.replace_substring_regex(plain, r"^0+|\.0+$|[\pM\pZ\pC'’‘_]", "")
    return pd.Series(pd.arrays.ArrowExtensionArray(plain), ids.index)


def nested_values(column: str) -> InputError:
    return InputError(f"Column {column!r} holds lists or records. Give it one plain value in each row.")
