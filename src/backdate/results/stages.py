"""What an engine and the recorder of a run ask of each other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from backdate.results.data import ResultTables


class Stages(Protocol):
    """Where an engine keeps its work until the run ends."""

    def hold(self, frame: Any, stage: str) -> Any:
        """Store a Spark frame under a name of its own, and return a frame that reads it back."""


class LargeTables(Protocol):
    """The engine, as the recorder sees it."""

    def large_tables(self, conclusion: ResultTables, attempt_id: str) -> dict[str, Callable[[], Any]]:
        """The tables that the engine supplies in its own way, ready for its store."""
