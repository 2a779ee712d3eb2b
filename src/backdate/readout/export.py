"""A result's frames as CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from backdate.results.schemas import PUBLIC

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_FRAMES = ("segments", "trajectory", "event_study", "unit_effects", "weights", "placebo_gaps")
_FORMULA = r"\s*[-+=@]"
_NUMBER = r"-\d+(\.\d+)?"


def write_csv(result: ResultData, folder: Path) -> None:
    """See `Result.to_csv`."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in (*_FRAMES, *PUBLIC):
        frame = getattr(result, name)
        if frame.empty and name in PUBLIC:
            continue
        texts = {column: _inert(values) for column, values in frame.items() if _is_text(values)}
        # The byte-order mark makes Excel read UTF-8.
        frame.assign(**texts).to_csv(folder / f"{name}.csv", index=False, encoding="utf-8-sig")


def _is_text(values: pd.Series) -> bool:
    return bool(pd.api.types.infer_dtype(values) == "string")


def _inert(texts: pd.Series) -> pd.Series:
    formula = texts.str.match(_FORMULA, na=False) & ~texts.str.fullmatch(_NUMBER, na=False)
    return texts.mask(formula, "'" + texts[formula])
