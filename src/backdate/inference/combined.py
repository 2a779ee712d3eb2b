"""The `combined` interval: sampling error plus the shared error that the history shows."""

from __future__ import annotations

from backdate.core.arrays import Floats
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.sample import IntervalInput

ERROR_PARTS: dict[str, type] = {"segment": str}
"""The columns of `FitOutput.error_parts` and of its table. Those that are not floats identify a row."""


def combined(sample: IntervalInput) -> Bounds:
    raise NoAnswer("The fit has no error parts.")


def bands(sample: IntervalInput) -> tuple[Floats | None, int]:
    """Half-widths for each event time (that period, cumulative), and the first of those times."""
    return None, 0
