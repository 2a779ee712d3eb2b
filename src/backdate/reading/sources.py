"""Open a study's data, wherever it lives. A Delta table is read at one version."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pandas as pd

from backdate.core import limits
from backdate.core.errors import InputError
from backdate.core.locations import (
    is_catalog_name,
    local_path,
    on_databricks,
    quote,
    quoted_name,
    without_password,
)
from backdate.panel.schema.columns import columns_to_read, find_layout
from backdate.panel.schema.rows import PLAIN_SPARK_TYPES, from_arrow, plain_columns
from backdate.reading.files import read_assignments, read_file
from backdate.reading.parts import holds_parquet
from backdate.reading.source import Source
from backdate.settings import Settings

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


def is_spark_frame(data: Any) -> bool:
    return type(data).__module__.startswith("pyspark.sql") and hasattr(data, "schema")


def needs_spark(data: Any) -> bool:
    """Whether only Spark can read this: a Spark DataFrame or a catalog table."""
    return is_spark_frame(data) or (isinstance(data, str) and is_catalog_name(data))


def in_memory(data: Any, settings: Settings, whole: bool = False) -> Source:
    """Read `data` into pandas: the study's columns of a panel, or the `whole` of another table."""
    if isinstance(data, pd.DataFrame):
        return Source(data, "pandas DataFrame")
    if needs_spark(data):
        from backdate.runtime.spark_session import get_spark

        source = on_spark(data, settings, data.sparkSession if is_spark_frame(data) else get_spark())
        columns, n_rows = source.frame.columns, source.frame.count()
        limits.check_local_rows(n_rows, source.name)
        if not whole:
            plain = {at for at, (_, kind) in enumerate(source.frame.dtypes) if kind in PLAIN_SPARK_TYPES}
            columns = _wanted(columns, settings, n_rows, plain)
        rows = source.frame.select(*map(quote, columns)).toArrow()
        return Source(from_arrow(rows), source.name, source.version)
    if hasattr(data, "to_pandas"):  # Polars, Arrow, pandas on Spark
        return Source(data.to_pandas(), type(data).__name__)
    location = _location(data)
    path = local_path(location)
    if path is None or (path / "_delta_log").is_dir():
        return _read_delta(path.as_uri() if path else location, location, None if whole else settings)
    read = read_assignments if whole else read_file
    source = read(str(path) if location.startswith(("file:", "~")) else location, settings)
    modified = datetime.fromtimestamp(path.stat().st_mtime, UTC).isoformat(timespec="seconds")
    return replace(source, name=location, version=modified)


def on_spark(data: Any, settings: Settings, spark: SparkSession) -> Source:
    """Open tables and Parquet as Spark frames. Other files are read on the driver and come back as pandas."""
    if is_spark_frame(data):
        return Source(data, "Spark DataFrame")
    if not isinstance(data, str | os.PathLike):
        return in_memory(data, settings)
    from pyspark.errors import PySparkException

    from backdate.runtime.spark_session import first_line

    location = _location(data)
    path, name = local_path(location), without_password(location)
    try:
        if is_catalog_name(location):
            frame, version = _catalog_table(spark, quoted_name(location))
        elif path and not _spark_reads(path):
            return in_memory(location, settings)
        else:
            frame, version = _path_table(spark, str(path or location))
        frame.schema  # noqa: B018 - Spark Connect looks for the table only now
    except PySparkException as error:
        if "TIMESTAMP(NANOS" in str(error):  # as pandas 2 writes times; Spark has no type for them
            if path:
                return in_memory(location, settings)
            raise InputError(
                f"{name!r} has times in nanoseconds, which Spark cannot read. Write it again with "
                '`to_parquet(..., coerce_timestamps="us")`, or copy it to a local path or a volume.'
            ) from None
        cause = without_password(first_line(error), location)
        raise InputError(f"Cannot read {name!r} as a table: {cause}. Check `data`.") from None
    return Source(frame, name, version)


def _wanted(names: list[str], settings: Settings, rows: int, plain: set[int]) -> list[str]:
    find_layout(names, settings)  # A mistyped column is refused before any row is loaded.
    return [names[at] for at in columns_to_read(names, settings, rows, plain)]


def _location(data: Any) -> str:
    if data is None:
        raise InputError("There is no data. Pass a frame, or name a file or table with `data` (--data).")
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"The data must be a pandas or Spark DataFrame, a path or a table name, not {type(data).__name__}."
        )
    return os.fspath(data)


def _spark_reads(path: Path) -> bool:
    if on_databricks() and path.exists() and path.parts[1:2] != ("Volumes",):
        return False  # Spark would look for the path on DBFS
    if path.is_dir():
        return (path / "_delta_log").is_dir() or holds_parquet(path)
    return path.is_file() and path.suffix == ".parquet"


def _catalog_table(spark: SparkSession, table: str) -> tuple[DataFrame, str | None]:
    from pyspark.errors import PySparkException

    # Views have no versions, and Unity Catalog forbids time travel under row filters and masks.
    with suppress(PySparkException):
        version = _latest_version(spark, table)
        frame = spark.read.option("versionAsOf", version).table(table)
        frame.schema  # noqa: B018 - Spark Connect looks for the table only now
        return frame, version
    return spark.read.table(table), None


def _path_table(spark: SparkSession, where: str) -> tuple[DataFrame, str | None]:
    from pyspark.errors import AnalysisException

    try:
        version = _latest_version(spark, f"delta.{quote(where)}")
    except AnalysisException:
        if Path(where, "_delta_log").is_dir():  # read as Parquet, it would bring back its deleted rows
            raise
        return _parquet(spark, where), None
    return spark.read.format("delta").option("versionAsOf", version).load(where), version


def _parquet(spark: SparkSession, where: str) -> DataFrame:
    """Keep the values in folder names as text, or Spark would read store=007 as 7."""
    from pyspark.sql.types import StringType, StructField, StructType

    frame = spark.read.parquet(where)
    stored = {name for file in frame.inputFiles()[:1] for name in spark.read.parquet(unquote(file)).columns}
    fields = [each if each.name in stored else StructField(each.name, StringType()) for each in frame.schema]
    return frame if len(stored) == len(fields) else spark.read.schema(StructType(fields)).parquet(where)


def _latest_version(spark: SparkSession, table: str) -> str:
    return str(spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").collect()[0]["version"])


def _read_delta(uri: str, location: str, settings: Settings | None) -> Source:
    import pyarrow as pa
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError

    from backdate.runtime.delta_query import query

    name = without_password(location)
    try:
        table = DeltaTable(uri)
        files = pa.table(table.get_add_actions(flatten=False))
        rows, schema = (
            sum(filter(None, files["num_records"].to_pylist())),
            pa.schema(table.schema().to_arrow()),
        )
        limits.check_local_rows(rows, name)
        columns = _wanted(schema.names, settings, rows, plain_columns(schema)) if settings else None
        return Source(from_arrow(query(table, columns)), name, str(table.version()))
    except (DeltaError, OSError) as error:
        cause = without_password(str(error).splitlines()[0].rstrip("."), location)
        raise InputError(
            f"Cannot read {name!r} as a Delta table: {cause}. Check `data`, or try `engine: spark`."
        ) from None
