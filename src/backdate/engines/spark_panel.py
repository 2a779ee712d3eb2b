"""Turn a frame into parcels of units on the executors. The driver gets a census, and no outcomes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from backdate.core import limits
from backdate.core.findings import Finding
from backdate.engines.packed_rows import PACKED, pack_rows
from backdate.engines.parcels import Packer
from backdate.engines.spark_groups import PARCELS, as_frame, collect, grouped, task_share
from backdate.engines.spark_rows import open_rows
from backdate.engines.spark_tasks import EARLY, Block, prepare_bucket
from backdate.panel.model import Overview
from backdate.panel.overview import summarise
from backdate.panel.schema.rules import Rules
from backdate.settings import Settings

_ROWS_PER_BUCKET = (20_000, 500_000)  # the fewest worth a task, and the most that suit a UDF's memory
_CELLS_PER_BUCKET = 2_000_000


@dataclass(frozen=True)
class SparkPanel:
    parcels: DataFrame
    blocks: list[Block]
    """The parcels whose units take part."""
    overview: Overview


def prepare_panel(
    spark: SparkSession,
    frame: Any,
    settings: Settings,
    assignments: pd.DataFrame | None,
    notes: Sequence[Finding],
    packer: Packer,
    keep: Callable[[DataFrame], DataFrame],
) -> SparkPanel:
    """Check and assemble a Spark or pandas frame. `keep` may store the parcels, so that they are made once."""
    rows, rules, n_rows, sampler = open_rows(spark, frame, settings, assignments, notes)
    buckets = count_buckets(rows, rules, n_rows)
    packed = rows.mapInArrow(lambda batches: pack_rows(iter(batches), buckets), PACKED)
    parcels = keep(
        grouped(packed, "bucket", buckets).applyInPandas(
            lambda group: as_frame(prepare_bucket(group, rules, packer)), PARCELS
        )
    )
    reports = [packer.open(parcel) for parcel in collect(parcels.where("kind = 'notes'"))]
    overview = summarise([report.census for report in reports], rules, assignments, sampler)
    blocks = [
        block
        for report in reports
        for block in report.blocks
        if block.pool in overview.donors and (block.kind != EARLY or overview.not_yet_treated)
    ]
    return SparkPanel(parcels, blocks, overview)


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
