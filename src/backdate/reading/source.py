"""A table as it was read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from backdate.core.findings import Finding


@dataclass(frozen=True)
class Source:
    """A pandas or Spark frame, and what `runs` records about where it came from."""

    frame: Any
    name: str
    version: str | None = None
    notes: tuple[Finding, ...] = ()
    """What came up while a file was read."""
