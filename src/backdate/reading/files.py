"""Read a table from a file, recognised by its content rather than its name."""

from __future__ import annotations

import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from backdate.core import limits
from backdate.core.errors import InputError, did_you_mean
from backdate.core.findings import Finding
from backdate.core.locations import is_dotted
from backdate.panel.schema.columns import columns_to_read, find_column, holds_amounts, layout_if_any
from backdate.panel.schema.rows import from_arrow, plain_columns, stack
from backdate.parsing.amounts import (
    WORD,
    currencies_of,
    decimal_mark,
    one_currency,
    parse_amounts,
    plain_numbers,
    shapes_of,
)
from backdate.parsing.text import ERROR_CELLS, encode
from backdate.reading.delimited import read_delimited
from backdate.reading.headers import check_size
from backdate.reading.json_lines import read_json
from backdate.reading.parts import files_in, holds_parquet, join_by_name, with_partitions
from backdate.reading.source import Source
from backdate.reading.stata import is_stata, read_stata
from backdate.reading.textfile import open_bytes, scan_text
from backdate.reading.workbook import is_workbook, read_workbook
from backdate.settings import Settings


def read_file(path: str, settings: Settings, amount: str | None = None) -> Source:
    """Read CSV, TSV, JSON Lines (each also compressed), Excel, Stata or Parquet, or a folder of such parts.

    Text stays as typed, except that a column of amounts becomes numbers when all of it can be read.
    `amount` names such a column in a table that is no panel.
    """
    file = Path(path).expanduser()
    with _explaining(path):
        if not file.exists():
            siblings = [other.name for other in islice(file.parent.glob("*"), 2000)]
            table = " If it is a catalog table, put its last part in backticks." if is_dotted(path) else ""
            raise InputError(f"There is no file {path}.{did_you_mean(file.name, siblings) or table}")
        if file.is_dir() and not holds_parquet(file) and not (file / "_delta_log").exists():
            frame, delimiter, notes = _read_parts(file, settings)
        else:
            frame, delimiter, notes = _read_table(file, settings)
        if delimiter and amount:
            frame = _with_amount(frame, amount, settings, delimiter)
        elif delimiter:
            frame = _with_numbers(frame, settings, delimiter, notes)
        return Source(frame, path, notes=tuple(notes))


@contextmanager
def _explaining(path: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise limits.out_of_memory(path) from None
    except UnicodeError:
        raise InputError(
            f"{path} is not text in one encoding. Set `encoding`, or save it as UTF-8."
        ) from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException) as error:
        cause = str(getattr(error, "strerror", None) or error).partition("\n")[0].rstrip(".")
        raise InputError(f"{path} cannot be read: {cause}. Check that it is whole and readable.") from None


def read_assignments(path: str, settings: Settings) -> Source:
    """Read every column of a file of units and onsets. In a workbook, that is the sheet which has them."""
    # No table has a layout under these settings, so none is taken for a panel and cut to its columns.
    headers = Settings(
        unit=settings.unit,
        time="onset",
        outcome="onset",
        encoding=settings.encoding,
        decimal=settings.decimal,
    )
    usual = None if settings.launches is None else "spend"
    return read_file(path, headers, settings.spend if isinstance(settings.spend, str) else usual)


def _read_table(file: Path, settings: Settings) -> tuple[pd.DataFrame, str | None, list[Finding]]:
    """Return the table, its delimiter if it has one, and any warnings."""
    if file.is_dir():
        return _read_parquet(file, settings), None, []
    if not file.is_file():
        raise InputError(f"{file} is a pipe or a device. Save the table as a file first.")
    with file.open("rb") as stream:
        start = stream.read(16)
    if start.startswith(b"PAR1"):
        return _read_parquet(file, settings), None, []
    if start.startswith(b"\xd0\xcf\x11\xe0") or (start.startswith(b"PK\x03\x04") and is_workbook(file)):
        frame, notes = read_workbook(file, settings)
        return frame, None, notes
    if is_stata(start):
        return read_stata(file, settings), None, []
    text = scan_text(file, settings.encoding)
    if re.match(r'\s*(\[\s*|.*\n)?\{\s*"', text.top):
        return read_json(text, settings), None, list(text.notes)
    frame, delimiter, notes = read_delimited(text, settings)
    return frame, delimiter, [*text.notes, *notes]


def _read_parts(folder: Path, settings: Settings) -> tuple[pd.DataFrame, str | None, list[Finding]]:
    parts, delimiters, notes, rows = {}, set(), [], 0
    for file in files_in(folder):
        with _explaining(str(file)):
            if _is_empty(file):
                continue
            frame, delimiter, found = _read_table(file, settings)
        parts[str(file)] = with_partitions(frame, file.relative_to(folder))
        delimiters.add(delimiter)
        notes += found
        limits.check_local_rows(rows := rows + len(frame), str(folder))
    if not parts:
        raise InputError(f"The files in {folder} are empty. They need a header and rows.")
    return join_by_name(parts, settings), delimiters.pop() if len(delimiters) == 1 else None, notes


def _is_empty(file: Path) -> bool:
    """Spark writes a part even for a partition without rows."""
    if file.suffix not in (".gz", ".bz2", ".xz"):
        return False
    with open_bytes(file) as stream:
        return not stream.read(1)


def _with_numbers(
    frame: pd.DataFrame, settings: Settings, delimiter: str, notes: list[Finding]
) -> pd.DataFrame:
    """Read the columns of amounts here, where the delimiter can still hint at the decimal mark."""
    if (layout := layout_if_any(list(frame.columns), settings)) is None:
        return frame
    outcomes = layout.spread or (layout.positions["outcome"],)
    labels = {at for role, at in layout.positions.items() if not holds_amounts(role)}
    others = sorted(set(layout.positions.values()) - labels - set(outcomes))
    columns: dict[int, Any] = {at: frame.iloc[:, at] for at in range(frame.shape[1])}
    outcome = stack(frame, outcomes)
    if (values := _numbers(outcome, settings.outcome, settings, delimiter, notes)) is not None:
        columns |= zip(outcomes, values.reshape(len(outcomes), -1), strict=True)
    for at in others:
        if (
            values := _numbers(columns[at], layout.names[at], settings, delimiter, notes, outcome)
        ) is not None:
            columns[at] = values
    return pd.DataFrame(columns, copy=False).set_axis(frame.columns, axis=1)


def _with_amount(frame: pd.DataFrame, name: str, settings: Settings, delimiter: str) -> pd.DataFrame:
    doubts: list[Finding] = []
    if (at := find_column(name, list(frame.columns))) is not None:
        values = _numbers(frame.iloc[:, at], name, settings, delimiter, doubts)
        if doubts:
            raise InputError(doubts[0].message)
        if values is not None:
            frame.isetitem(at, values)
    return frame


def _numbers(
    column: pd.Series,
    name: str,
    settings: Settings,
    delimiter: str,
    notes: list[Finding],
    outcome: pd.Series | None = None,
) -> NDArray[Any] | None:
    """Return None for a column with flaws or categories, which the panel's checks deal with."""
    if (values := plain_numbers(pa.array(column), settings.decimal)) is not None:
        return values
    coded = encode(column)
    shapes = shapes_of(coded.values)
    if ("point" in shapes and "comma" in shapes) or not one_currency(currencies_of(coded.values).texts):
        return None
    beside = {} if outcome is None or WORD in shapes else shapes_of(encode(outcome).values)
    mark, doubts = decimal_mark(shapes, name, settings.decimal, delimiter, beside)
    numbers, unreadable = parse_amounts(coded.values, mark)
    if unreadable.any():
        return None
    if (errors := coded.among(ERROR_CELLS, any_case=True)).any():  # The panel's checks name their units.
        numbers = np.where(errors, coded.texts, numbers.astype(object))
    notes += doubts
    return numbers[coded.codes]


def _read_parquet(path: Path, settings: Settings) -> pd.DataFrame:
    import pyarrow.dataset as ds

    if (path / "_delta_log").exists():
        raise InputError(f"{path} is a Delta table, whose files cannot be read as plain Parquet.")
    dataset = ds.dataset(path, format="parquet", partitioning="hive")
    if not dataset.files:
        raise InputError(f"Folder {path} has no files. Name a file, or a folder of Parquet or CSV parts.")
    stored = pa.unify_schemas(
        [fragment.physical_schema for fragment in dataset.get_fragments()], promote_options="permissive"
    )
    # Folder names such as store=007 are text, whatever they look like.
    keys = pa.schema([(name, pa.string()) for name in dataset.schema.names if name not in stored.names])
    partitioning = ds.partitioning(keys, flavor="hive") if keys else None
    dataset = ds.dataset(path, pa.schema([*stored, *keys]), format="parquet", partitioning=partitioning)
    names, rows = dataset.schema.names, dataset.count_rows()
    check_size(names, rows, settings, str(path))
    wanted = [names[at] for at in columns_to_read(names, settings, rows, plain_columns(dataset.schema))]
    return from_arrow(dataset.to_table(columns=wanted))
