"""One table that comes in parts: the files of a folder, or exports joined end to end."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from backdate.core.arrays import Ints
from backdate.core.errors import InputError, some
from backdate.panel.schema.columns import find_column, layout_if_any
from backdate.parsing.text import SPACES, as_text, fold
from backdate.settings import Settings

_NO_ROWS = re.compile(r"^[._~]|^readme\b|\.(md|crc)$|^(thumbs\.db|desktop\.ini)$", re.I)
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def files_in(folder: Path) -> Iterator[Path]:
    """The files that hold rows, without the markers, checksums and README beside them."""
    for root, folders, files in os.walk(folder):
        folders[:] = sorted(name for name in folders if name[0] not in "._")
        paths = (Path(root, name) for name in sorted(files) if not _NO_ROWS.search(name))
        yield from (path for path in paths if path.is_file() and path.stat().st_size)


def holds_parquet(folder: Path) -> bool:
    """Whether a folder is for a reader of Parquet: its first file is that, or it has none."""
    if (first := next(files_in(folder), None)) is None:
        return True
    with first.open("rb") as stream:
        return stream.read(4) == b"PAR1"


def with_partitions(frame: pd.DataFrame, inner: Path) -> pd.DataFrame:
    """Add the columns that folder names such as store=007 stand for."""
    pairs = (unquote(name).partition("=") for name in inner.parent.parts if "=" in name)
    values = {key: "" if value == _NULL_PARTITION else value for key, _, value in pairs if key not in frame}
    return frame.assign(**values)


def join_by_name(parts: Mapping[str, pd.DataFrame], settings: Settings) -> pd.DataFrame:
    """Stack tables whose columns may be in any order. Each must have those that the study reads."""
    first, *_ = parts.values()
    names = list(first.columns)
    layout = layout_if_any(names, settings)
    places = {}
    for what, part in parts.items():
        own = list(part.columns)
        same = own == names
        places[what] = [at if same else _place(name, own) for at, name in enumerate(names)]
        lacking = [
            names[at] for at in (layout.used if layout else range(len(names))) if places[what][at] is None
        ]
        extra = [name for name in own if name and not same and _place(name, names) is None]
        if lacking or (extra and layout and layout.spread):
            raise InputError(
                f"{what} has the columns {some(own, 12)}, but the table began with {some(names, 12)}. "
                "Give every part a header with the same names, and keep other files elsewhere."
            )
    shared = [at for at in range(len(names)) if all(place[at] is not None for place in places.values())]
    aligned = [
        part.iloc[:, [places[what][at] for at in shared]].set_axis(shared, axis=1)
        for what, part in parts.items()
        if len(part) or part is first
    ]
    return pd.concat(aligned, ignore_index=True).set_axis([names[at] for at in shared], axis=1)


def header_rows(frame: pd.DataFrame, names: list[str], settings: Settings) -> Ints:
    """Find the rows that are a header again. `names` are all the table's columns, and `frame` may have fewer."""
    layout = layout_if_any(list(frame.columns), settings)
    if layout is None and any(
        name[:1].isdigit() for name in names
    ):  # a first row of data, taken for the header
        return np.empty(0, np.int64)
    probe = frame.iloc[:, layout.positions.get("time", layout.used[0]) if layout else 0]
    if not isinstance(probe.dtype, pd.ArrowDtype):
        probe = pd.Series([cell if isinstance(cell, str) else "" for cell in probe], dtype=object)
    known = {fold(name) for name in names} - {""}
    cells = pa.array(probe, pa.string())
    distinct = pc.unique(cells)
    plain = pc.replace_substring(pc.utf8_lower(pc.utf8_trim(distinct, SPACES + '"')), "_", " ")
    suspects = distinct.filter(pc.is_in(plain, pa.array(sorted(known), pa.string())))
    if not len(suspects) or frame.shape[1] < 2:
        return np.empty(0, np.int64)
    rows = np.flatnonzero(pc.is_in(cells, suspects).to_numpy(zero_copy_only=False))
    # In a wide table the other headers may be new periods, but no unit is named like its column.
    least = 1 if layout and layout.spread else 2
    counts = [len(known & {fold(as_text(cell)) for cell in row}) for row in frame.iloc[rows].to_numpy(object)]
    return rows[np.array(counts) >= least]


def under_one_header(frame: pd.DataFrame, headers: Ints, source: str, settings: Settings) -> pd.DataFrame:
    """Read the rows below each further header by that header's names."""
    if not len(headers):
        return frame
    parts = {source: frame.iloc[: headers[0]]}
    for number, (at, end) in enumerate(zip(headers, [*headers[1:], len(frame)], strict=True), 2):
        names = [as_text(cell) for cell in frame.iloc[at]]
        parts[f"Header number {number} in {source}"] = frame.iloc[at + 1 : end].set_axis(names, axis=1)
    return join_by_name(parts, settings)


def _place(name: str, names: list[str]) -> int | None:
    try:
        return find_column(name, names)
    except InputError:
        return None
