"""Read the table in an Excel or OpenDocument workbook."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path

import pandas as pd

from backdate.core import limits
from backdate.core.errors import InputError, did_you_mean, some
from backdate.core.findings import Finding
from backdate.panel.schema.columns import columns_to_read
from backdate.parsing.text import as_text, fold
from backdate.reading.headers import TOP_ROWS, about_rows_above, find_header
from backdate.reading.parts import header_rows, under_one_header
from backdate.settings import Settings


def is_workbook(path: Path) -> bool:
    """Tell a workbook from another zip, and check its size from the sheets' own headers."""
    with zipfile.ZipFile(path) as archive:
        if not any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
            return False
        size = sum(member.file_size for member in archive.infolist())
        limits.check_file_bytes(size, str(path), limits.MAX_DOCUMENT_BYTES)
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', archive.open(name).read(4096))
                if corner:
                    columns = sum((letter - 64) * 26**i for i, letter in enumerate(corner[1][::-1]))
                    limits.check_sheet_cells(columns * int(corner[2]), str(path))
    return True


def read_workbook(path: Path, settings: Settings) -> tuple[pd.DataFrame, list[Finding]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        titles = book.sheet_names
        if settings.sheet:
            titles = [title for title in titles if fold(title) == fold(settings.sheet)]
            if not titles:
                hint = did_you_mean(settings.sheet, book.sheet_names)
                raise InputError(
                    f"{path} has no sheet {settings.sheet!r}.{hint} It has {some(book.sheet_names, 12)}."
                )
        sheets = {title: rows for title in titles if (rows := book.get_sheet_by_name(title).to_python())}
    except CalamineError as error:
        raise InputError(f"{path} cannot be read as a workbook: {error}. Save it again.") from None
    if not sheets:
        raise InputError(f"{path} is empty. It needs a header and rows.")
    headers = {
        title: find_header([list(map(as_text, row)) for row in rows[:TOP_ROWS]], settings)
        for title, rows in sheets.items()
    }
    most = max(named for _, named in headers.values())
    if len(likely := [title for title in sheets if headers[title][1] == most]) > 1:
        raise InputError(
            f"{path} has several sheets that may hold the table: {some(likely, 12)}. Set `sheet` "
            "for a panel; for assignments, head the onsets 'onset' in one sheet only."
        )
    rows, at = sheets[likely[0]], headers[likely[0]][0]
    names = list(map(as_text, rows[at]))
    frame = pd.DataFrame(rows[at + 1 :], columns=names, dtype=object)
    frame = under_one_header(frame, header_rows(frame, names, settings), str(path), settings)
    frame = frame.iloc[:, columns_to_read(list(frame.columns), settings, len(frame))]
    top = [list(map(as_text, row)) for row in rows[: at + 1]]
    return frame.where(frame != "", None), about_rows_above(top, at, path.name)
