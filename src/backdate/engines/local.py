"""Run the fits on this machine's threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from backdate.core import limits
from backdate.fitting.fits import FitOutput
from backdate.fitting.locally import LocalBlocks
from backdate.fitting.plan import Plan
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

    def fit_pools(self, plan: Plan) -> FitOutput:
        self.check_pools()
        return super().fit_pools(plan)

    def check_pools(self) -> None:
        """Refuse a pool that is too large for a simplex estimator."""
        for pool in self.pools:
            limits.check_pool(self.overview.donors[pool], len(self.overview.periods), pool)

    def close(self) -> None:
        """There is nothing to free."""

    def large_tables(self, conclusion: ResultTables, attempt_id: str) -> dict[str, Callable[[], Any]]:
        """`placebo_gaps` as a stream of batches, so that its rows are never all in memory."""

        def batches() -> Iterator[pa.Table]:
            for rows in tables.placebo_gaps(conclusion.units, conclusion.strata):
                yield stamp("placebo_gaps", rows, conclusion.result.run_id, attempt_id)

        return {"placebo_gaps": batches}
