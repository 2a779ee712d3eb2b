"""Read a table from a file, recognised by its content rather than its name."""

from __future__ import annotations

import lzma
import re
import zipfile
import zlib
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa

from backdate.core import limits
from backdate.core.errors import InputError, Problem, did_you_mean
from backdate.panel.rows import from_arrow, stack
from backdate.parsing.amounts import decimal_mark, parse_amounts, plain_numbers, shapes_of
from backdate.parsing.text import encode
from backdate.reading.delimited import read_delimited
from backdate.reading.headers import check_size, columns_to_read, layout_if_any
from backdate.reading.json_lines import read_json
from backdate.reading.source import Source
from backdate.reading.textfile import TextFile, scan_text
from backdate.reading.workbook import is_workbook, read_workbook
from backdate.settings import Settings


def read_file(path: str, settings: Settings) -> Source:
    """Read CSV, TSV, JSON Lines (each also compressed), Excel, or a Parquet file or folder.

    Text stays as typed, except that outcomes become numbers when all of them can be read.
    """
    file = Path(path).expanduser()
    try:
        if not file.exists():
            siblings = [other.name for other in islice(file.parent.glob("*"), 2000)]
            raise InputError(f"There is no file {path}.{did_you_mean(file.name, siblings)}")
        if file.is_dir():
            return Source(_read_parquet(file, settings), path)
        if not file.is_file():
            raise InputError(f"{path} is a pipe or a device. Save the table as a file first.")
        with file.open("rb") as stream:
            start = stream.read(4)
        if start == b"PAR1":
            return Source(_read_parquet(file, settings), path)
        if start == b"\xd0\xcf\x11\xe0" or (start == b"PK\x03\x04" and is_workbook(file)):
            return Source(read_workbook(file, settings), path)
        return _read_text(scan_text(file, settings.encoding), path, settings)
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
    headers = Settings(unit=settings.unit, time="onset", outcome="onset", encoding=settings.encoding)
    return read_file(path, headers)


def _read_text(file: TextFile, path: str, settings: Settings) -> Source:
    notes: list[Problem] = []
    if re.match(r'\s*(\[\s*|.*\n)?\{\s*"', file.top):
        frame = read_json(file, settings)
    else:
        frame, delimiter, notes = read_delimited(file, settings)
        frame = _with_numbers(frame, settings, delimiter, notes)
    return Source(frame, path, notes=(*file.notes, *notes))


def _with_numbers(
    frame: pd.DataFrame, settings: Settings, delimiter: str, notes: list[Problem]
) -> pd.DataFrame:
    """Read the outcomes here, where the delimiter can still hint at the decimal mark."""
    if (layout := layout_if_any(list(frame.columns), settings)) is None:
        return frame
    positions = layout.periods or (layout.positions["outcome"],)
    column = stack(frame, positions)
    if (values := plain_numbers(pa.array(column), settings.decimal)) is None:
        coded = encode(column)
        shapes = shapes_of(coded.values)
        if "point" in shapes and "comma" in shapes:
            return frame
        mark, doubts = decimal_mark(shapes, settings.outcome, settings.decimal, delimiter)
        numbers, unreadable = parse_amounts(coded.values, mark)
        if unreadable.any():
            return frame
        values = numbers[coded.codes]
        notes += doubts
    numeric = dict(zip(positions, values.reshape(len(positions), -1), strict=True))
    columns = {at: numeric[at] if at in numeric else frame.iloc[:, at] for at in range(frame.shape[1])}
    return pd.DataFrame(columns, copy=False).set_axis(frame.columns, axis=1)


def _read_parquet(path: Path, settings: Settings) -> pd.DataFrame:
    import pyarrow.dataset as ds

    if (path / "_delta_log").exists():
        raise InputError(f"{path} is a Delta table, whose files cannot be read as plain Parquet.")
    dataset = ds.dataset(path, format="parquet", partitioning="hive")
    if not dataset.files:
        raise InputError(f"Folder {path} has no Parquet files. Name a file, or a folder of Parquet files.")
    stored = pa.unify_schemas(
        [fragment.physical_schema for fragment in dataset.get_fragments()], promote_options="permissive"
    )
    # Folder names such as store=007 are text, whatever they look like.
    keys = pa.schema([(name, pa.string()) for name in dataset.schema.names if name not in stored.names])
    partitioning = ds.partitioning(keys, flavor="hive") if keys else None
    dataset = ds.dataset(path, pa.schema([*stored, *keys]), format="parquet", partitioning=partitioning)
    names = dataset.schema.names
    wanted = [names[at] for at in columns_to_read(names, settings)]
    check_size(names, dataset.count_rows(), settings, str(path))
    return from_arrow(dataset.to_table(columns=wanted))
