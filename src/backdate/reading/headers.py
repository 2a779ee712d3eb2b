"""Find the table in a sheet or text file that may have titles above it and notes below."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from backdate.core import limits
from backdate.core.findings import Finding
from backdate.panel.schema.columns import layout_if_any, wanted_columns
from backdate.parsing.text import fold
from backdate.settings import Settings

TOP_ROWS = 100
"""The header is looked for in this many rows."""
_FEWEST = 3


def find_header(rows: Sequence[Sequence[str]], settings: Settings) -> tuple[int, int]:
    """Return the header's row and how many of the study's columns it names.

    It is the first row that names the most. A title that happens to name one is narrower than the table.
    """
    wanted = {fold(name) for _, name in wanted_columns(settings).values()} | {"unit"}
    wanted |= {fold(name) for name in settings.time.split(",")}
    widths = [sum(1 for cell in row if cell.strip()) for row in rows]
    usual = max(Counter(filter(None, widths)).most_common(), key=lambda pair: pair[::-1], default=(0, 0))[0]
    wide_enough = [i for i, width in enumerate(widths) if width >= min(usual, max(2, usual - 1))]
    named = {i: len(wanted & {fold(cell) for cell in rows[i]}) for i in wide_enough}
    best = max(named, key=lambda i: (named[i], -i), default=0)
    return best, named.get(best, 0)


def about_rows_above(rows: Sequence[Sequence[str]], header: int, source: str) -> list[Finding]:
    """Warn when what is skipped as titles looks like rows of the table."""
    widths = [sum(1 for cell in row if cell.strip()) for row in rows[: header + 1]]
    if (full := sum(width >= max(widths[-1], _FEWEST) for width in widths[:-1])) < _FEWEST:
        return []
    message = (
        f"Skipped {full} full rows above the header of {source}, which is row {header + 1}. "
        "If they are data, give them a header with the same names."
    )
    return [Finding("rows_above_header", message)]


def check_size(names: Sequence[str], rows: int, settings: Settings, source: str) -> None:
    """Refuse a table of too many outcomes before it is read. A wide table has many in each row."""
    layout = layout_if_any(names, settings)
    limits.check_local_rows(rows * (layout.cells_per_row if layout else 1), source)
