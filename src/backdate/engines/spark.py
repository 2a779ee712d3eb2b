"""Run the fits on Spark, with nothing but what Spark Connect offers.

Two `applyInPandas` stages do the work. The first turns hash buckets of rows into arrays. The second fits
blocks of treated units, each task on its own copy of the donors. Neither treated units nor donors pass
through the driver, and no closure holds data.
"""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from backdate.core.errors import InputError, Problem
from backdate.engines.packed_rows import PACKED, pack_rows
from backdate.engines.spark_rows import portable, spark_rows
from backdate.engines.spark_tasks import (
    PARCEL,
    Block,
    Packer,
    fit_task,
    own_columns,
    pool_address,
    prepare_bucket,
    unpack_table,
)
from backdate.fitting.fits import FitOutput
from backdate.fitting.plan import Plan
from backdate.panel.overview import summarise
from backdate.results.schemas import stamp
from backdate.results.stages import Stages
from backdate.runtime.progress import Progress
from backdate.runtime.spark_session import following_tasks
from backdate.settings import Settings

if TYPE_CHECKING:
    from backdate.results.data import ResultTables

_ROWS_PER_BUCKET = (20_000, 500_000)  # the fewest worth a task, and the most that suit a UDF's memory
_UNITS_PER_TASK = (64, 2_500)
_BYTES_PER_COLLECT = 256 * 2**20  # a quarter of Spark's default limit on what one job sends to the driver


class SparkEngine:
    """One study's pass over Spark. Without `stages` nothing is written."""

    name = "spark"

    def __init__(
        self,
        spark: SparkSession,
        frame: Any,
        settings: Settings,
        assignments: pd.DataFrame | None,
        stages: Stages | None,
        progress: Progress,
        notes: Sequence[Problem] = (),
    ) -> None:
        self._spark, self._stages, self._progress = spark, stages, progress
        self._packer = packer = Packer(secrets.token_bytes(32))
        if isinstance(frame, pd.DataFrame):
            frame = spark.createDataFrame(
                pa.Table.from_pandas(portable(frame, settings), preserve_index=False)
            )
        rows, rules, n_rows = spark_rows(frame, settings, assignments, notes)

        buckets = math.ceil(n_rows / self._share(n_rows, *_ROWS_PER_BUCKET))
        packed = rows.mapInArrow(lambda batches: pack_rows(iter(batches), buckets), PACKED)
        self._prepared = _apply(
            packed,
            "bucket",
            buckets,
            lambda group: prepare_bucket(group, rules, buckets, packer),
        )
        if stages:
            self._prepared = stages.hold(self._prepared, "panel")
        reports = [report for _, _, report in self._collect(self._prepared.where("kind = 'notes'"))]
        if refusals := [report for report in reports if isinstance(report, InputError)]:
            raise refusals[0]
        self.overview = summarise([report.census for report in reports], rules, assignments)
        self._blocks = [
            block for report in reports for block in report.blocks if block.pool in self.overview.donors
        ]
        self._units: dict[str, pd.Series] = {}

    def fit_pools(self, plan: Plan) -> FitOutput:
        """Fit every unit once and bring the sums to the driver, a bounded share at a time."""
        tasks, progress = self._tasks(), self._progress
        # Without a table to leave them in, the weights come too: at most one for each period, most often.
        unit_bytes = 300 + 28 * len(plan.shifts) + (0 if self._stages else 50 * plan.n_periods)
        task_bytes = max(sum(block.units for block in task) for task in tasks) * unit_bytes
        task_bytes += 100 * (len(plan.window_shifts) + 1) * plan.longest_window + 30 * max(
            self.overview.donors.values()
        )
        step = max(_BYTES_PER_COLLECT // task_bytes, 1)
        shares = [range(first, min(first + step, len(tasks))) for first in range(0, len(tasks), step)]

        with following_tasks(self._spark, progress):
            if self._stages:
                self._fitted = self._stages.hold(self._fit_tasks(tasks, range(len(tasks)), plan), "fits")
                progress.stage("Collecting the sums")
                sums, task = self._fitted.where("kind = 'sums'"), F.col("address").cast("int")
                frames = (sums.where(task.between(share[0], share[-1])) for share in shares)
            else:
                frames = (self._fit_tasks(tasks, share, plan) for share in shares)
            fits = FitOutput.merge(part for frame in frames for part in self._received(frame))

        accounted = sum(map(len, fits.units)) + sum(len(failure.units) for failure in fits.failures)
        if accounted != self.overview.cohorts["units"].sum():
            raise InputError(
                "The DataFrame changed while it was being read. Save it as a table and pass that."
            )
        return fits

    def large_tables(self, conclusion: ResultTables, attempt_id: str) -> dict[str, Callable[[], Any]]:
        """The tables with rows for each unit, expanded on the executors from the stored fits."""
        position, packer = pd.Index(conclusion.units.attributes["unit"]), self._packer
        compact = conclusion.strata.astype(np.min_scalar_type(conclusion.strata.max()))
        strata = {task: compact[position.get_indexer(names)] for task, names in self._units.items()}
        ids, labels = (conclusion.result.run_id, attempt_id), self.overview.periods.labels

        def rows(name: str, kind: str) -> DataFrame:
            parcels = self._fitted.where(F.col("kind") == kind)
            unpacked = parcels.mapInArrow(
                lambda batches: unpack_table(batches, name, strata, labels, packer),
                from_arrow_schema(own_columns(name)),
            )
            return unpacked.select(F.lit(ids[0]).alias("run_id"), F.lit(ids[1]).alias("attempt_id"), "*")

        def unit_effects() -> DataFrame:
            fitted = rows("unit_effects", "sums")
            if conclusion.left_out.empty:
                return fitted
            return fitted.union(self._spark.createDataFrame(stamp("unit_effects", conclusion.left_out, *ids)))

        return {
            "placebo_gaps": lambda: rows("placebo_gaps", "sums"),
            "unit_effects": unit_effects,
            "weights": lambda: rows("weights", "weights"),
        }

    def _share(self, total: int, least: int, most: int) -> int:
        """How much one task takes. Spark Connect does not tell the cores, so the shuffle setting stands in."""
        setting = self._spark.conf.get("spark.sql.shuffle.partitions", "200") or ""
        return min(max(math.ceil(total / (int(setting) if setting.isdigit() else 200)), least), most)

    def _tasks(self) -> list[list[Block]]:
        """Group the blocks into tasks of one pool and, as far as they allow, of neighbouring onsets."""
        size = self._share(sum(block.units for block in self._blocks), *_UNITS_PER_TASK)
        tasks: list[list[Block]] = []
        room = 0
        for block in sorted(self._blocks, key=lambda block: (block.pool, block.onset, block.address)):
            if room <= 0 or tasks[-1][0].pool != block.pool:
                tasks.append([])
                room = size
            tasks[-1].append(block)
            room -= block.units
        return tasks

    def _fit_tasks(self, tasks: Sequence[Sequence[Block]], wanted: range, plan: Plan) -> DataFrame:
        routes, packer = [], self._packer
        kinds = ("donors", "early") if self.overview.not_yet_treated else ("donors",)
        for pool, group in groupby(range(len(tasks)), key=lambda task: tasks[task][0].pool):
            numbers = list(group)
            for part, task in enumerate(numbers):
                addresses = [block.address for block in tasks[task]] + [
                    pool_address(kind, pool) for kind in kinds
                ]
                routes += [(address, task, part, len(numbers)) for address in addresses if task in wanted]
        schema = pa.schema({"address": pa.string(), **dict.fromkeys(("task", "part", "parts"), pa.int32())})
        table = pa.table(list(zip(*routes, strict=True)), schema=schema)
        parcels = self._prepared.join(F.broadcast(self._spark.createDataFrame(table)), "address")
        return _apply(parcels, "task", len(wanted), lambda group: fit_task(group, plan, packer))

    def _received(self, frame: DataFrame) -> Iterator[FitOutput]:
        for kind, task, content in self._collect(frame):
            if kind == "sums" and content.units:
                self._units[task] = content.units[0].attributes["unit"]
            yield content if kind == "sums" else FitOutput(weights=[content])

    def _collect(self, parcels: DataFrame) -> Iterator[tuple[str, str, Any]]:
        rows = parcels.toArrow()
        kinds, addresses = rows["kind"].to_pylist(), rows["address"].to_pylist()
        for row in sorted(range(len(rows)), key=addresses.__getitem__):
            yield kinds[row], addresses[row], self._packer.open(rows["payload"][row].as_buffer())


def _apply(
    frame: DataFrame, key: str, groups: int, function: Callable[[pd.DataFrame], pd.DataFrame]
) -> DataFrame:
    """Run `function` on each group, in parallel.

    Adaptive execution would merge these small-looking groups into one task, unless their partitions are
    asked for by number.
    """
    if hasattr(type(frame), "repartitionById"):
        frame = frame.repartitionById(groups, F.col(key))
    else:  # Spark 4.0 places groups by hash, and spare partitions keep most from sharing one
        frame = frame.repartition(4 * groups if groups > 1 else 1, key)
    return frame.groupBy(key).applyInPandas(function, PARCEL)
