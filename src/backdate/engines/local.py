"""A panel in memory, whose questions are fitted on this machine's threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from backdate.core import limits
from backdate.core.findings import Finding
from backdate.fitting.collect import in_name_order
from backdate.fitting.fits import FitOutput
from backdate.fitting.locally import LocalBlocks
from backdate.fitting.plan import Plan
from backdate.panel.assembly.assemble import assemble_rows, early_donors
from backdate.panel.model import POOL, Units
from backdate.panel.overview import Overview, summarise
from backdate.panel.quality.whole_rows import Sampler
from backdate.panel.question import Question
from backdate.panel.schema.rows import Rows, canonical_rows, lay_out
from backdate.panel.schema.rules import make_rules
from backdate.panel.schema.survey import survey
from backdate.parsing.text import Coded, encode
from backdate.results import tables
from backdate.results.schemas import stamp
from backdate.runtime.progress import Progress
from backdate.settings import Settings

if TYPE_CHECKING:
    from backdate.results.data import ResultTables


class LocalPanel:
    """A pandas frame's columns, coded and surveyed once. `notes` are the warnings from reading a file."""

    def __init__(
        self,
        frame: pd.DataFrame,
        settings: Settings,
        progress: Progress | None = None,
        notes: Sequence[Finding] = (),
    ) -> None:
        self._progress, self._notes = progress or Progress(False), notes
        with _within_memory():
            frame, self._layout = lay_out(frame, settings)
            self._rows, self._sampler = canonical_rows(frame, self._layout), Sampler.of(frame, self._layout)
            self._survey = survey(self._rows, settings)

    def ask(self, *questions: Question) -> list[LocalEngine]:
        with _within_memory():
            return [self._answer(question) for question in questions]

    def close(self) -> None:
        """There is nothing to free."""

    def _answer(self, question: Question) -> LocalEngine:
        rules, assigned = make_rules(self._survey, self._layout, question, self._notes)
        limits.check_local_cells(len(self._rows.labels["unit"].values) - 1, len(rules.timeline.slots))
        batch = assemble_rows(self._rows if assigned is None else _joined(self._rows, assigned), rules)
        overview = summarise([batch.census], rules, question.assignments, self._sampler)
        treated, donors = batch.treated, batch.donors
        if overview.sequential and len(batch.newcomers):
            treated = in_name_order([treated, batch.newcomers])
        if rules.settings.donors_by and overview.donors:
            treated = treated.take(treated.attributes[POOL].isin(list(overview.donors)).to_numpy())
        if overview.not_yet_treated:
            donors = in_name_order(
                [donors, treated if overview.sequential else early_donors(treated, rules.settings)]
            )
        return LocalEngine(treated, donors, overview, self._progress)


class LocalEngine(LocalBlocks):
    """One question's units in memory."""

    name = "local"

    def __init__(self, treated: Units, donors: Units, overview: Overview, progress: Progress) -> None:
        super().__init__(treated, donors, progress.advance)
        self.overview = overview

    def fit_pools(self, plan: Plan) -> FitOutput:
        self.check_pools()
        return super().fit_pools(plan)

    def check_pools(self) -> None:
        """Refuse a pool that is too large for a simplex estimator."""
        for pool in self.pools:
            limits.check_pool(self.overview.donors[pool], len(self.overview.periods), pool)

    def large_tables(self, conclusion: ResultTables, attempt_id: str) -> dict[str, Callable[[], Any]]:
        """`placebo_gaps` as a stream of batches, so that its rows are never all in memory."""

        def batches() -> Iterator[pa.Table]:
            for rows in tables.placebo_gaps(conclusion.units, conclusion.strata):
                yield stamp("placebo_gaps", rows, conclusion.result.run_id, attempt_id)

        return {"placebo_gaps": batches}


def _joined(rows: Rows, assigned: pd.DataFrame) -> Rows:
    """Give each row what `assignments` says of its unit."""
    unit = rows.labels["unit"]
    plan = assigned.drop(columns="key").set_index("unit").reindex(pd.Index(unit.texts, dtype=object))
    planned = {role: encode(plan[role]) for role in plan}
    by_row = {role: Coded(each.codes[unit.codes], each.values) for role, each in planned.items()}
    return Rows(rows.labels | by_row, rows.amounts)


@contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise limits.out_of_memory("The panel") from None
