"""Run the fits on this machine's threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from backdate.fitting.locally import LocalBlocks
from backdate.panel.model import Panel
from backdate.results import tables
from backdate.results.schemas import stamp
from backdate.runtime.progress import Progress

if TYPE_CHECKING:
    from backdate.results.data import ResultTables


class LocalEngine(LocalBlocks):
    """One study's pass over a panel in memory."""

    name = "local"

    def __init__(self, panel: Panel, progress: Progress) -> None:
        super().__init__(panel.treated, panel.donors, progress.advance)
        self.overview = panel.overview

    def large_tables(self, conclusion: ResultTables, attempt_id: str) -> dict[str, Callable[[], Any]]:
        """`placebo_gaps` as a stream of batches, so that its rows are never all in memory."""

        def batches() -> Iterator[pa.Table]:
            for rows in tables.placebo_gaps(conclusion.units, conclusion.strata):
                yield stamp("placebo_gaps", rows, conclusion.result.run_id, attempt_id)

        return {"placebo_gaps": batches}
