"""Send parcels to numbered tasks, and run a function on each task's parcels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, GroupedData, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from backdate.core import limits
from backdate.engines.parcels import SCHEMA, Parcel, as_rows, as_table, from_rows, from_table, in_order

PARCELS = from_arrow_schema(SCHEMA)

Task = Callable[[int, Sequence[Parcel]], Iterable[Parcel]]


def task_share(spark: SparkSession, total: int, least: int, most: int) -> int:
    """How much one task takes. Spark Connect does not tell the cores, so the shuffle setting stands in."""
    setting = spark.conf.get("spark.sql.shuffle.partitions", "200") or ""
    return min(max(math.ceil(total / (int(setting) if setting.isdigit() else 200)), least), most)


def routed(parcels: DataFrame, key: Column, routes: Sequence[tuple[str, int]]) -> DataFrame:
    """A copy of each parcel for every task that `routes` pairs with its key."""
    table = pa.table(list(zip(*routes, strict=True)), pa.schema({"key": pa.string(), "task": pa.int32()}))
    listed = F.broadcast(parcels.sparkSession.createDataFrame(table))
    return parcels.withColumn("key", key).join(listed, "key").drop("key")


def grouped(frame: DataFrame, key: str, groups: int) -> GroupedData:
    """Group rows by a number, each group in a partition of its own.

    Adaptive execution would merge these small-looking groups into one task, unless their partitions are
    asked for by number.
    """
    if hasattr(type(frame), "repartitionById"):
        frame = frame.repartitionById(groups, F.col(key))
    else:  # Spark 4.0 places groups by hash, and spare partitions keep most from sharing one
        frame = frame.repartition(4 * groups if groups > 1 else 1, key)
    return frame.groupBy(key)


def run_tasks(parcels: DataFrame, tasks: int, function: Task, large: bool = False) -> DataFrame:
    """Run `function` on the parcels of each `task`.

    The way to pandas copies them up to twice, so `large` ones stay in Arrow.
    """

    def from_pandas(rows: pd.DataFrame) -> pd.DataFrame:
        given = in_order(from_rows(zip(*(rows[name].tolist() for name in SCHEMA.names), strict=True)))
        return as_frame(function(int(rows["task"].iloc[0]), given))

    def from_arrow(rows: pa.Table) -> pa.Table:
        return as_table(function(rows["task"][0].as_py(), from_table(rows)))

    groups = grouped(parcels, "task", tasks)
    return groups.applyInArrow(from_arrow, PARCELS) if large else groups.applyInPandas(from_pandas, PARCELS)


def as_frame(parcels: Iterable[Parcel]) -> pd.DataFrame:
    rows = pd.DataFrame(as_rows(parcels), columns=SCHEMA.names, dtype=object)
    return rows.astype({field.name: "int64" for field in SCHEMA if field.type == pa.int64()})


def uploaded(spark: SparkSession, parcels: Iterable[Parcel]) -> DataFrame:
    """The driver's parcels as a frame. Large ones stay in several partitions, since each is sent as one message."""
    rows = as_table(parcels)
    frame = spark.createDataFrame(rows)
    return frame.coalesce(1) if rows.nbytes <= limits.BYTES_PER_ROW else frame


def collect(parcels: DataFrame) -> list[Parcel]:
    return from_table(parcels.toArrow())
