"""Read JSON Lines, or one JSON array of objects. Ids and zones stay as typed."""

from __future__ import annotations

import json
from itertools import islice

import pandas as pd
import pyarrow as pa

from backdate.core import limits
from backdate.core.errors import InputError
from backdate.panel.schema.columns import columns_to_read, holds_amounts, layout_if_any, wanted_columns
from backdate.panel.schema.rows import from_arrow
from backdate.reading.headers import TOP_ROWS
from backdate.reading.textfile import TextFile
from backdate.settings import Settings

_BATCH = 100_000
_TYPES = {str: pa.string(), bool: pa.bool_(), int: pa.int64(), float: pa.float64()}


def read_json(file: TextFile, settings: Settings) -> pd.DataFrame:
    frame = _read_regular(file, settings)
    return _read_any(file, settings) if frame is None else frame


def _read_regular(file: TextFile, settings: Settings) -> pd.DataFrame | None:
    """Read with Arrow, which is fast but needs each column to keep the type it has in the first rows."""
    import pyarrow.json

    try:
        top = pd.DataFrame(
            [dict(json.loads(line)) for line in file.top.splitlines()[:TOP_ROWS]], dtype=object
        )
    except (ValueError, TypeError, RecursionError):
        return None
    layout = layout_if_any(list(top.columns), settings)
    if layout is None or layout.positions.keys() != wanted_columns(settings).keys():
        return None  # A key may first appear further down.
    types = {}
    roles = {at: role for role, at in layout.positions.items()}
    for at in columns_to_read(layout.names, settings, file.line_count):
        role, stated = roles.get(at, ""), top.iloc[:, at].dropna()
        kind = type(stated.iloc[0] if len(stated) else top.iloc[0, layout.positions["time"]])
        if at in layout.used or (len(stated) and kind in (str, int)):
            kind = float if kind is int and (holds_amounts(role) or at not in layout.used) else kind
            types[layout.names[at]] = _TYPES.get(kind, pa.null())
    options = pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior="ignore")
    try:
        return from_arrow(pyarrow.json.read_json(file.as_utf8(), parse_options=options))
    except pa.ArrowInvalid:
        return None


def _read_any(file: TextFile, settings: Settings) -> pd.DataFrame:
    whole = file.top.lstrip().startswith("[")
    if whole:
        limits.check_file_bytes(file.size, str(file.path), limits.MAX_DOCUMENT_BYTES)
    parts = []
    with file.lines() as lines:
        numbered = iter([(1, lines.read())]) if whole else enumerate(lines, 1)
        while batch := list(islice(numbered, _BATCH)):
            records: list[object] = []
            for number, line in batch:
                try:
                    if line.strip():
                        records += json.loads(line) if whole else [json.loads(line)]
                except (ValueError, RecursionError) as error:
                    number += getattr(error, "lineno", 1) - 1 if whole else 0
                    raise InputError(
                        f"Line {number:,} of {file.path} is not valid JSON. Correct it."
                    ) from None
            if not all(isinstance(record, dict) for record in records):
                raise InputError(
                    f"{file.path} holds values that are not JSON objects. Write one object a row."
                )
            parts.append(pd.DataFrame(records, dtype=object))
    frame = pd.concat(parts, ignore_index=True)
    return frame.iloc[:, columns_to_read(list(frame.columns), settings, len(frame))]
