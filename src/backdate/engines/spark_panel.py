"""A panel on Spark. Its questions become parcels of units on the executors, and the driver gets no outcomes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from backdate.core import limits
from backdate.core.findings import Finding
from backdate.engines.packed_rows import PACKED, pack_rows
from backdate.engines.spark import SparkEngine, Workspace
from backdate.engines.spark_groups import PARCELS, as_frame, collect, grouped, task_share
from backdate.engines.spark_rows import open_rows, with_assignments
from backdate.engines.spark_tasks import EARLY, NEW, Notes, prepare_bucket
from backdate.panel.overview import summarise
from backdate.panel.question import Question
from backdate.panel.schema.rules import Rules, make_rules
from backdate.runtime.spark_session import is_serverless
from backdate.settings import Settings

_ROWS_PER_BUCKET = (20_000, 500_000)  # the fewest worth a task, and the most that suit a UDF's memory
_CELLS_PER_BUCKET = 2_000_000


class SparkPanel:
    """A Spark or pandas frame, surveyed once. `notes` are the warnings from reading a file."""

    def __init__(
        self, work: Workspace, frame: Any, settings: Settings, notes: Sequence[Finding] = ()
    ) -> None:
        self._work, self._notes, self._table = work, notes, open_rows(work.spark, frame, settings)
        self._cached: list[DataFrame] = []
        self._passes = 0

    def ask(self, *questions: Question) -> list[SparkEngine]:
        """One pass over the rows makes every question's parcels. Those with `assignments` must share the first's."""
        table, packer = self._table, self._work.packer
        rules, assigned = zip(
            *(make_rules(table.survey, table.layout, each, self._notes) for each in questions), strict=True
        )
        rows, plans = table.rows, [plan for plan in assigned if plan is not None]
        if plans:
            if not all(plans[0].filter(plan.columns).equals(plan) for plan in plans):
                raise ValueError("questions with different assignments cannot be asked together")
            rows = with_assignments(rows, plans[0])
        buckets = count_buckets(rows, max(rules, key=lambda each: len(each.timeline.slots)), table.count)
        packed = rows.mapInArrow(lambda batches: pack_rows(iter(batches), buckets), PACKED)
        parcels = self._keep(
            grouped(packed, "bucket", buckets).applyInPandas(
                lambda group: as_frame(prepare_bucket(group, rules, packer)), PARCELS
            )
        )
        notes, engines = collect(parcels.where("kind = 'notes'")), []
        for number, question in enumerate(questions):
            reports = [packer.open(parcel) for parcel in notes if parcel.address.startswith(f"{number}/")]
            own = parcels.where(F.col("address").startswith(f"{number}/"))
            engines.append(self._engine(own, reports, question, rules[number]))
        return engines

    def close(self) -> None:
        """Free what Spark has cached for this panel."""
        while self._cached:
            with suppress(PySparkException):
                self._cached.pop().unpersist()

    def _engine(
        self, parcels: DataFrame, reports: list[Notes], question: Question, rules: Rules
    ) -> SparkEngine:
        censuses = [report.census for report in reports]
        overview = summarise(censuses, rules, question.assignments, self._table.sampler)
        serving = {EARLY: overview.not_yet_treated, NEW: overview.sequential}
        blocks = [
            block
            for report in reports
            for block in report.blocks
            if block.pool in overview.donors and serving.get(block.kind, True)
        ]
        return SparkEngine(self._work, parcels, blocks, overview, question.settings)

    def _keep(self, parcels: DataFrame) -> DataFrame:
        """Spare later passes the reading: by a scratch table, or else by a cache where Spark allows one."""
        stage, self._passes = f"panel{self._passes or ''}", self._passes + 1
        if self._work.stages:
            held: DataFrame = self._work.stages.hold(parcels, stage)
            return held
        if not is_serverless(self._work.spark):
            with suppress(PySparkException):
                self._cached.append(parcels.persist(StorageLevel.DISK_ONLY))
        return parcels


def count_buckets(rows: DataFrame, rules: Rules, n_rows: int) -> int:
    """Enough buckets that neither the rows of one nor the grid that they imply outgrow a UDF's memory."""
    buckets = math.ceil(n_rows / task_share(rows.sparkSession, n_rows, *_ROWS_PER_BUCKET))
    slots = len(rules.timeline.slots)
    if n_rows * slots <= buckets * _CELLS_PER_BUCKET:  # even if every row were a unit
        return buckets
    units = rows.agg(F.approx_count_distinct("unit")).collect()[0][0]
    if rules.settings.missing != "zero":
        limits.check_spark_cells(units, slots, n_rows)
    return max(buckets, math.ceil(units * slots / _CELLS_PER_BUCKET))
