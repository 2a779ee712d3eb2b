"""Read a Stata data set."""

from __future__ import annotations

import struct
import warnings
from pathlib import Path

import pandas as pd

from backdate.core import limits
from backdate.core.errors import InputError
from backdate.panel.model import SPEND
from backdate.panel.schema.columns import layout_if_any, may_be_outcome
from backdate.parsing.text import as_text
from backdate.settings import Settings

_FIRST_YEAR = 1960


def is_stata(start: bytes) -> bool:
    """Tell from a file's first bytes: a tag, or before Stata 13 the version, the byte order and a 1."""
    return start.startswith(b"<stata_dta>") or (start[1:3] in (b"\1\1", b"\2\1") and 102 <= start[0] <= 115)


def read_stata(path: Path, settings: Settings) -> pd.DataFrame:
    """Labelled values come as their labels, except where the study needs or names the numbers."""
    limits.check_file_bytes(path.stat().st_size, str(path))
    try:
        with warnings.catch_warnings(action="ignore"):
            stored = pd.read_stata(path, convert_dates=False, convert_categoricals=False)
            shown = {name: _as_shown(path, name, stored[name]) for name in _worth_showing(stored, settings)}
    except (ValueError, KeyError, IndexError, struct.error) as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"{path} cannot be read as a Stata file: {cause}. Save it again, or as CSV."
        ) from None
    return stored.assign(**shown)


def _worth_showing(stored: pd.DataFrame, settings: Settings) -> list[str]:
    """The numeric columns that may be dates or labelled."""
    names = list(stored.columns)
    roles = dict(enumerate(names))
    if layout := layout_if_any(names, settings):
        roles = {
            at: role
            for role, at in layout.positions.items()
            if not (role in ("flag", SPEND) or may_be_outcome(role))
        }
        named = {*settings.treated, *settings.exclude}
        if (at := layout.positions.get("unit")) is not None and named & set(
            map(as_text, stored.iloc[:, at].unique())
        ):
            del roles[at]
    return [names[at] for at in roles if stored.dtypes.iloc[at].kind in "iuf"]


def _as_shown(path: Path, name: str, stored: pd.Series) -> pd.Series:
    try:
        shown: pd.Series = pd.read_stata(path, columns=[name])[name]
    except ValueError:  # two values share a label
        return stored
    if shown.dtype.kind != "M":
        return shown
    dates = shown.dropna().dt
    if (dates.year == stored.dropna()).all():
        return stored
    # Stata's weeks start on 1 January, so as dates they would be out of step with an onset such as 2024w17.
    week = (dates.dayofyear - 1) // 7
    if ((dates.year - _FIRST_YEAR) * 52 + week == stored.dropna()).all():
        return (dates.year.astype(str) + "w" + (week + 1).astype(str)).reindex(stored.index)
    return shown
