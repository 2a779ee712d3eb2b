"""Delta tables through Spark, at a path or in a catalog schema."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameWriter, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from backdate.core.errors import InputError
from backdate.core.locations import is_catalog_name, local_path, on_databricks, quote, quoted_name
from backdate.runtime.spark_session import first_line
from backdate.storage.attempts import Attempts
from backdate.storage.files import Files, HadoopFiles, LocalFiles
from backdate.storage.store import SCRATCH, Store

_ROWS_PER_READ = 2_000_000  # well under Spark's default 1 GB limit on what one job may send to the driver
_CONFLICT = re.compile(
    r"\b(Concurrent(Append|DeleteRead|DeleteDelete|Transaction|Write)|MetadataChanged|ProtocolChanged)Exception\b"
    r"|\[(DELTA_(CONCURRENT_|PROTOCOL_CHANGED|METADATA_CHANGED)|TABLE_OR_VIEW_ALREADY_EXISTS)"
)


class SparkStore(Store):
    """A path with one Delta table per subfolder, or a catalog schema."""

    def __init__(self, spark: SparkSession, location: str) -> None:
        self._spark = spark
        self._schema = quoted_name(location) if is_catalog_name(location) else None
        folder = None if on_databricks() else local_path(location)  # there, a path is the workspace's storage
        self._root = str(folder or location).rstrip("/")
        super().__init__(location, folder)

    def check(self, optional: Iterable[str] = ()) -> None:
        try:
            if self._schema and not self._spark.catalog.databaseExists(self._schema):
                self._spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self._schema}")
            super().check(optional)
        except InputError:
            raise
        except Exception as error:  # the JVM's own errors have no class in pyspark
            folder = f" For a folder of that name, write ./{self.location.replace('`', '')}."
            fix = "Choose another `output`." + folder * bool(self._schema)
            raise self.unwritable(first_line(error), fix) from None

    def columns(self, name: str) -> list[str] | None:
        if self._schema:
            return self._table(name).columns if self._spark.catalog.tableExists(self.sql_name(name)) else None
        try:
            return self._table(name).columns or None
        except AnalysisException:
            return None

    def sql_name(self, table: str) -> str:
        """A table of this output as SQL names it."""
        return f"{self._schema}.{quote(table)}" if self._schema else "delta." + quote(f"{self._root}/{table}")

    def hold(self, frame: DataFrame, attempt_id: str, stage: str) -> DataFrame:
        """Compute `frame` once into a scratch table. Serverless compute has no `cache`."""
        name = f"{SCRATCH}{attempt_id}_{stage}"
        writer = frame.write.format("delta").option("delta.dataSkippingNumIndexedCols", "2")
        if not (self._schema or self._files()):
            writer = writer.option("delta.deletedFileRetentionDuration", "interval 0 hours")
        with self.explaining(rights=False):  # a missing right may as well be one to the source
            self._save(name, writer)
        return self._table(name)

    def drop_scratch(self, name: str) -> None:
        """Over Spark Connect, a table at a URI can only be emptied of its data: its small log stays."""
        if self._schema:
            self._spark.sql(f"DROP TABLE IF EXISTS {self.sql_name(name)}")
        elif self._files():
            super().drop_scratch(name)
        else:
            self._spark.sql(f"DELETE FROM {self.sql_name(name)}").collect()
            self._spark.sql(f"VACUUM {self.sql_name(name)}").collect()

    def notes(self, name: str) -> list[str]:
        history = self._spark.sql(f"DESCRIBE HISTORY {self.sql_name(name)}").select("userMetadata")
        return [note for (note,) in history.collect() if note]

    def vacuum(self, name: str, attempt_ids: Collection[str]) -> None:
        """Spark's VACUUM cannot tell a removed file from one that is being written, so it waits a week."""
        if folder := self._folder_of(name):
            from backdate.storage.local_store import vacuum_table

            return vacuum_table(folder.as_uri(), attempt_ids)
        self.remove_files(name, attempt_ids)
        self._spark.sql(f"VACUUM {self.sql_name(name)}").collect()

    def _folder_of(self, name: str) -> Path | None:
        """A table's files, if they are on this machine."""
        if not self._schema or on_databricks():
            return self.folder and self.folder / name
        (detail,) = self._spark.sql(f"DESCRIBE DETAIL {self.sql_name(name)}").select("location").collect()
        folder = local_path(detail.location)
        return folder if folder and folder.is_dir() else None

    def _files(self) -> Files | None:
        if self._schema:
            return None
        if self.folder or self._root.startswith("/Volumes/"):
            return LocalFiles(self.folder or Path(self._root))
        with suppress(Exception):  # Spark Connect and shared clusters keep their JVM to themselves
            return HadoopFiles(self._spark, self._root)
        return None

    def _list_scratch(self) -> list[str]:
        if self._schema:
            found = self._spark.sql(f"SHOW TABLES IN {self._schema} LIKE '{SCRATCH}*'")
            return [table.tableName for table in found.collect()]
        if self._files():
            return super()._list_scratch()
        try:
            parts = self._spark.read.format("binaryFile").load(f"{self._root}/{SCRATCH}*")
            return [path.split("/")[-2] for (path,) in parts.select("path").collect()]
        except AnalysisException:  # there are none
            return []

    def _read(self, name: str, attempts: Attempts | None, columns: list[str] | None) -> pa.Table:
        rows = self._table(name).where(attempts.predicate if attempts else "true").select(columns or "*")
        slices = math.ceil(rows.count() / _ROWS_PER_READ) if "unit" in rows.columns else 1
        if slices <= 1:
            return rows.toArrow()
        return pa.concat_tables(
            rows.where(F.pmod(F.hash("unit"), F.lit(slices)) == k).toArrow() for k in range(slices)
        )

    def _write(self, name: str, rows: pa.Table | DataFrame, replacing: Attempts | None) -> None:
        if isinstance(rows, pa.Table) and not len(rows):
            if replacing:
                return self._delete(name, replacing.predicate, None)
            # Spark Connect cannot send an empty table.
            rows = self._spark.createDataFrame([], from_arrow_schema(rows.schema)).coalesce(1)
        elif isinstance(rows, pa.Table):
            rows = self._spark.createDataFrame(rows).coalesce(1 + len(rows) // 250_000)
        else:  # Spark Connect marks text with a collation, and other Delta readers refuse such a table
            rows = rows.select(*(F.col(column).cast(kind).alias(column) for column, kind in rows.dtypes))
        self._save(name, _writer(name, rows, replacing.predicate if replacing else None))

    def _delete(self, name: str, predicate: str, note: str | None) -> None:
        writer = _writer(name, self._table(name).limit(0), predicate)
        self._save(name, writer.option("userMetadata", note) if note else writer)

    def _is_conflict(self, error: Exception) -> bool:
        """The lines of a Java stack are left out: they name classes that have nothing to do with the cause."""
        return bool(_CONFLICT.search(re.sub(r"(?m)^\s+at .*", "", f"{type(error).__name__} {error}")))

    def _is_stale(self, error: Exception) -> bool:
        return "FAILED_READ_FILE.FILE_NOT_EXIST" in str(error)

    def _save(self, name: str, writer: DataFrameWriter) -> None:
        if self._schema:
            writer.saveAsTable(self.sql_name(name))
        else:
            writer.save(f"{self._root}/{name}")

    def _table(self, name: str) -> DataFrame:
        if self._schema:
            return self._spark.read.table(self.sql_name(name))
        return self._spark.read.format("delta").load(f"{self._root}/{name}")


def _writer(name: str, rows: DataFrame, replacing: str | None) -> DataFrameWriter:
    # Deletion vectors would shut out older readers, and whole partitions are deleted without them.
    writer = (
        rows.write.format("delta")
        .option("mergeSchema", "true")
        .option("delta.enableDeletionVectors", "false")
    )
    if name != "runs":
        writer = writer.partitionBy("attempt_id").option("delta.dataSkippingNumIndexedCols", "1")
    return writer.mode("overwrite").option("replaceWhere", replacing) if replacing else writer.mode("append")
