"""Read CSV and its relatives, with every cell as text."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from backdate.core.errors import InputError, count
from backdate.core.findings import Finding
from backdate.panel.schema.columns import columns_to_read
from backdate.parsing.text import as_text, fold
from backdate.parsing.time_text import TOTAL
from backdate.reading.headers import TOP_ROWS, about_rows_above, check_size, find_header
from backdate.reading.parts import header_rows, under_one_header
from backdate.reading.textfile import TextFile
from backdate.settings import Settings

_DELIMITERS = ",;\t|"
_BATCH = 100_000


@dataclass(frozen=True)
class Header:
    delimiter: str
    names: list[str]
    lines: int
    """Lines of the file up to and including the header."""
    notes: list[Finding]


def read_delimited(file: TextFile, settings: Settings) -> tuple[pd.DataFrame, str, list[Finding]]:
    """Return the table, its delimiter and any warnings."""
    header = _sniff(file, settings)
    check_size(header.names, file.line_count - header.lines, settings, str(file.path))
    wanted = columns_to_read(header.names, settings, file.line_count)
    frame, notes = _read(file, header, wanted)
    # Files that were joined end to end repeat their header, not always with the columns in the same order.
    headers = header_rows(frame, header.names, settings)
    if (
        len(wanted) < len(header.names)
        and (frame.iloc[headers].to_numpy(object) != frame.columns.to_numpy()).any()
    ):
        frame, notes = _read(file, header, list(range(len(header.names))))
        headers = header_rows(frame, header.names, settings)
    return under_one_header(frame, headers, str(file.path), settings), header.delimiter, header.notes + notes


def _read(file: TextFile, header: Header, wanted: list[int]) -> tuple[pd.DataFrame, list[Finding]]:
    table = None
    notes: list[Finding] = []
    if file.quotes % 2 == 0 and f'{header.delimiter} "' not in file.top:
        table = _read_regular(file, header, wanted)
    if table is None:
        table, notes = _read_ragged(file, header, wanted)
    return table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(
        [header.names[at] for at in wanted], axis=1
    ), notes


def _sniff(file: TextFile, settings: Settings) -> Header:
    """Choose the delimiter under which a row names the study's columns, or else the rows are most alike."""
    marks = [mark for mark in _DELIMITERS if mark in file.top] or [","]
    candidates = [found for mark in marks if (found := _header_under(mark, file, settings))]
    if not candidates:
        raise InputError(f"{file.path} does not start with a table. It needs a header and rows.")
    rank, header = max(candidates, key=lambda candidate: candidate[0])
    # Titles and names have spaces too, so these separate the cells only where nothing else does.
    if not rank[0] and (spaced := _header_under(" ", file, settings)):
        named, _, alike = spaced[0]
        if named > 1 or (len(header.names) == 1 and alike > 1):
            return spaced[1]
    return header


def _header_under(
    delimiter: str, file: TextFile, settings: Settings
) -> tuple[tuple[int, int, int], Header] | None:
    """The header if this is the delimiter, after a rank: the columns named, its place, and the rows like it."""
    reader = csv.reader(io.StringIO(file.top, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    with suppress(csv.Error):  # A runaway quote further down: reading the rows reports it.
        for row in islice(reader, TOP_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    if not rows:
        return None
    at, named = find_header(rows, settings)
    names, below = list(map(as_text, rows[at])), rows[at + 1 :]
    if delimiter == " " and _have_row_numbers(below, len(names)):
        names.insert(0, "")
    alike = 1 + Counter(map(len, below))[len(names)] if len(names) > 1 else 0
    # Of two tables with the study's columns the first wins, or its rows would pass for titles.
    rank = (named, -ends[at] if named > 1 and alike > 1 else -TOP_ROWS, alike)
    return rank, Header(delimiter, names, ends[at], about_rows_above(rows, at, file.path.name))


def _have_row_numbers(rows: list[list[str]], width: int) -> bool:
    """R and pandas start each row with its number, for which the header has no cell."""
    numbers = {row[0] for row in rows if len(row) == width + 1 and row[0].isdigit() and row[-1]}
    return len(numbers) == len(rows) > 1


def _read_regular(file: TextFile, header: Header, wanted: list[int]) -> pa.Table | None:
    """Read with Arrow, which is fast but needs every row to be as long as the header."""
    names = [str(at) for at in range(len(header.names))]
    as_texts = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()), include_columns=[names[at] for at in wanted]
    )
    # The second try passes over remarks. It calls back into Python, which Arrow's threads must not do.
    for handler in (None, _skip_remark):
        with suppress(pa.ArrowInvalid):
            return pyarrow.csv.read_csv(
                file.as_utf8(),
                pyarrow.csv.ReadOptions(use_threads=not handler, column_names=names, skip_rows=header.lines),
                pyarrow.csv.ParseOptions(
                    delimiter=header.delimiter,
                    newlines_in_values=file.quotes > 0,
                    invalid_row_handler=handler,
                ),
                as_texts,
            )
    return None


def _skip_remark(row: pyarrow.csv.InvalidRow) -> str:
    return "skip" if row.actual_columns == 1 and _is_remark(row.text, row.expected_columns) else "error"


def _is_labelled_total(row: list[str], header: Header) -> bool:
    """Analytics tools leave a totals row's first cells blank, and put its label past the last column."""
    label = " ".join(row[max(at for at, name in enumerate(header.names) if name or not at) + 1 :]).strip()
    if not label or row[0].strip():
        return False
    return bool(re.search(TOTAL, label)) or not (row[1].strip() or re.search(r"\d", label))


def _is_remark(text: str, width: int) -> bool:
    """Tell a note from a row that has become one cell, through quotes or another delimiter."""
    return "\n" not in text.strip() and max(map(text.count, _DELIMITERS)) < width - 1


def _is_header(line: str, header: Header) -> bool:
    cells = re.split(f"[{_DELIMITERS}]", line.replace('"', ""))
    return set(map(fold, cells)) >= set(map(fold, header.names))


def _read_ragged(file: TextFile, header: Header, wanted: list[int]) -> tuple[pa.Table, list[Finding]]:
    """Read row by row: pad short rows, and refuse long ones, whose cells have left their columns."""
    width = len(header.names)
    schema = pa.schema([(str(at), pa.string()) for at in wanted])
    batches, short = [], []
    padded: tuple[int, int] | None = None
    ends_blank = False
    rows: list[list[str]] = []

    def flush() -> None:
        batches.append(pa.record_batch([[row[at] for row in rows] for at in wanted], schema=schema))
        rows.clear()

    with file.lines() as lines:
        reader = csv.reader(
            islice(lines, header.lines, None), delimiter=header.delimiter, skipinitialspace=True
        )
        line = header.lines + 1
        try:
            for row in reader:
                following = header.lines + reader.line_num + 1
                if following > line + 1 and any(
                    "\n" in c and c.count(header.delimiter) >= width - 1 for c in row
                ):
                    raise csv.Error
                if len(row) > width and _is_labelled_total(row, header):
                    row.clear()
                if header.delimiter == " ":
                    _check_spaced(row, file, header, line)
                if any(map(str.strip, row[width:])):
                    if len(set(map(fold, row)) & set(map(fold, header.names)) - {""}) > 1:
                        raise InputError(
                            f"Line {line:,} of {file.path} is a second header, with more columns than the first. "
                            "Save each part as a file in one folder, and name the folder."
                        )
                    raise _too_long(file, header, line, len(row))
                if len(row) == 1 < width and _is_header(row[0], header):
                    raise InputError(
                        f"Line {line:,} of {file.path} is a second header, with another delimiter than the first. "
                        "Save each part as a file in one folder, and name the folder."
                    )
                if sum(1 for cell in row if cell.strip()) > 1 or not _is_remark("".join(row), width):
                    if len(row) > width:
                        padded = padded or (line, len(row))
                    elif len(row) < width:
                        short.append(line)
                    else:
                        ends_blank = ends_blank or not row[-1].strip()
                if any(cell.strip("\0\x1a ") for cell in row):
                    rows.append(row + [""] * (width - len(row)))
                if len(rows) == _BATCH:
                    flush()
                line = following
        except csv.Error:
            raise InputError(
                f"Line {line:,} of {file.path} opens a quote that is not closed. Close or remove it."
            ) from None
    if padded and ends_blank:
        # The spare blank may be the last column's, pushed out by a number such as 1,234.
        raise _too_long(file, header, *padded)
    flush()
    message = (
        f"{file.path.name} has {count(len(short), 'line')} with fewer cells than the header, from line "
        f"{min(short, default=0):,}. Their last cells count as blank. Check that the file is not cut short."
    )
    return pa.Table.from_batches(batches), [Finding("short_lines", message)] if short else []


def _check_spaced(row: list[str], file: TextFile, header: Header, line: int) -> None:
    """Between spaces a blank cell leaves no trace, so a short row's cells cannot be given to their columns."""
    cells, width = sum(map(bool, row)), sum(map(bool, header.names)) + (not header.names[0])
    if cells and row[0].startswith("#"):
        row.clear()
    elif 1 < cells < width:
        raise InputError(
            f"Spaces separate the cells of {file.path}, and line {line:,} has {cells} where the header has {width}. "
            "Write NA for blank cells, put quotes around names with spaces, or save the table as CSV."
        )


def _too_long(file: TextFile, header: Header, line: int, cells: int) -> InputError:
    return InputError(
        f"Line {line:,} of {file.path} has {cells} cells, but the header has {len(header.names)}. "
        f"Put quotes around values that contain {'spaces' if header.delimiter == ' ' else repr(header.delimiter)}."
    )
