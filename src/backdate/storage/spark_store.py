"""Delta tables through Spark, at a path or in a catalog schema."""

from __future__ import annotations

import math
import shutil
from contextlib import suppress

import pyarrow as pa
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, DataFrameWriter, SparkSession
from pyspark.sql import functions as F

from backdate.core.locations import is_catalog_name, local_path, on_databricks, quote, quoted_name
from backdate.runtime.spark_session import first_line
from backdate.storage.store import Attempts, Store

_ROWS_PER_READ = 2_000_000  # well under Spark's default 1 GB limit on what one job may send to the driver
_SCRATCH = "backdate_scratch_"


class SparkStore(Store):
    """A path with one Delta table per subfolder, or a catalog schema."""

    def __init__(self, spark: SparkSession, location: str) -> None:
        self._spark = spark
        self._schema = quoted_name(location) if is_catalog_name(location) else None
        folder = None if on_databricks() else local_path(location)  # there, a path is the workspace's storage
        self._root = str(folder or location).rstrip("/")
        super().__init__(location, folder)

    def check(self) -> None:
        try:
            if self._schema and not self._spark.catalog.databaseExists(self._schema):
                self._spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self._schema}")
            super().check()
        except PySparkException as error:
            raise self.unwritable(first_line(error)) from None

    def columns(self, name: str) -> list[str] | None:
        if self._schema:
            return self._table(name).columns if self._spark.catalog.tableExists(self._name(name)) else None
        try:
            return self._table(name).columns or None
        except AnalysisException:
            return None

    def read(self, name: str, attempts: Attempts | None, columns: list[str] | None = None) -> pa.Table:
        rows = self._table(name).where(attempts.predicate if attempts else "true").select(columns or "*")
        slices = math.ceil(rows.count() / _ROWS_PER_READ) if "unit" in rows.columns else 1
        if slices <= 1:
            return rows.toArrow()
        return pa.concat_tables(
            rows.where(F.pmod(F.hash("unit"), F.lit(slices)) == k).toArrow() for k in range(slices)
        )

    def hold(self, frame: DataFrame, attempt_id: str, stage: str) -> DataFrame:
        """Compute `frame` once into a scratch table. Serverless compute has no `cache`."""
        name = f"{_SCRATCH}{attempt_id}_{stage}"
        self._save(name, frame.write.format("delta").option("delta.dataSkippingNumIndexedCols", "2"))
        return self._table(name)

    def drop_scratch(self, attempts: Attempts) -> None:
        """Remove what `hold` stored. Where Spark alone can reach a path, it has no way to delete the files."""

        def is_theirs(name: str) -> bool:
            return _SCRATCH + attempts.first <= name < _SCRATCH + attempts.stop

        if self._schema:
            with suppress(PySparkException):
                for table in self._spark.sql(f"SHOW TABLES IN {self._schema} LIKE '{_SCRATCH}*'").collect():
                    if is_theirs(table.tableName):
                        self._spark.sql(f"DROP TABLE IF EXISTS {self._name(table.tableName)}")
        elif folder := local_path(self.location):
            for path in folder.glob(_SCRATCH + "*"):
                if is_theirs(path.name):
                    shutil.rmtree(path, ignore_errors=True)

    def _write(self, name: str, rows: pa.Table | DataFrame, replacing: Attempts | None) -> None:
        if isinstance(rows, pa.Table) and not len(rows):  # Spark Connect cannot send an empty table
            rows = self._table(name).limit(0)
        elif isinstance(rows, pa.Table):
            rows = self._spark.createDataFrame(rows).coalesce(1 + len(rows) // 250_000)
        else:  # Spark Connect marks text with a collation, and other Delta readers refuse such a table
            rows = rows.select(*(F.col(column).cast(kind).alias(column) for column, kind in rows.dtypes))
        # Deletion vectors would shut out older readers, and whole partitions are deleted without them.
        writer = (
            rows.write.format("delta")
            .option("mergeSchema", "true")
            .option("delta.enableDeletionVectors", "false")
        )
        if name != "runs":
            writer = writer.partitionBy("attempt_id").option("delta.dataSkippingNumIndexedCols", "1")
        self._save(
            name,
            writer.mode("overwrite").option("replaceWhere", replacing.predicate)
            if replacing
            else writer.mode("append"),
        )

    def _is_conflict(self, error: Exception) -> bool:
        signs = (
            "Concurrent",
            "CONCURRENT",
            "PROTOCOL_CHANGED",
            "METADATA_CHANGED",
            "TABLE_OR_VIEW_ALREADY_EXISTS",
        )
        return any(sign in str(error) for sign in signs)

    def _save(self, name: str, writer: DataFrameWriter) -> None:
        if self._schema:
            writer.saveAsTable(self._name(name))
        else:
            writer.save(f"{self._root}/{name}")

    def _table(self, name: str) -> DataFrame:
        if self._schema:
            return self._spark.read.table(self._name(name))
        return self._spark.read.format("delta").load(f"{self._root}/{name}")

    def _name(self, table: str) -> str:
        return f"{self._schema}.{quote(table)}"
