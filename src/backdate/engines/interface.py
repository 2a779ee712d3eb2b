"""What both engines offer: a panel that is read once, and each question's units, ready to be fitted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from backdate.fitting.blocks import Blocks
from backdate.panel.overview import Overview
from backdate.panel.question import Question
from backdate.results.stages import LargeTables


class Engine(Blocks, LargeTables, Protocol):
    """One question's treated units and donors, where their fits run."""

    name: str
    overview: Overview

    def check_pools(self) -> None:
        """Raise `InputError` for a pool that is too large for a simplex estimator."""


class Panel(Protocol):
    """A table's rows, read and surveyed. It holds any number of outcomes, and does not know who was treated."""

    def ask(self, *questions: Question) -> Sequence[Engine]:
        """An engine for each question. Flaws come back in its overview, unless they leave nothing to check.

        Ask together all that is known together: on Spark each call is one pass over the rows.
        """

    def close(self) -> None:
        """Free what it and its engines hold."""
