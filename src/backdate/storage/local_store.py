"""Delta tables through the `deltalake` package, with no JVM."""

from __future__ import annotations

from collections.abc import Iterable

import pyarrow as pa
from deltalake import DeltaTable, write_deltalake
from deltalake.exceptions import CommitFailedError, DeltaError

from backdate.core.locations import local_path
from backdate.results.schemas import SCHEMAS
from backdate.runtime.delta_query import query
from backdate.storage.store import Attempts, Store


class LocalStore(Store):
    """A folder, or a URI that `deltalake` can reach, with one Delta table per subfolder."""

    def __init__(self, location: str) -> None:
        super().__init__(location, local_path(location))

    def check(self) -> None:
        try:
            super().check()
            if (
                not self.folder and self.columns("runs") is None
            ):  # only a write shows that a remote store takes one
                self.write("runs", SCHEMAS["runs"].empty_table)
        except (DeltaError, OSError) as error:
            raise self.unwritable(str(error).splitlines()[0]) from None

    def columns(self, name: str) -> list[str] | None:
        if (self.folder and not (self.folder / name).is_dir()) or not DeltaTable.is_deltatable(
            self._uri(name)
        ):
            return None
        return [field.name for field in DeltaTable(self._uri(name)).schema().fields]

    def read(self, name: str, attempts: Attempts | None, columns: list[str] | None = None) -> pa.Table:
        return query(DeltaTable(self._uri(name)), columns, attempts.predicate if attempts else "true")

    def _write(self, name: str, rows: pa.Table | Iterable[pa.Table], replacing: Attempts | None) -> None:
        uri, partition_by = self._uri(name), None if name == "runs" else ["attempt_id"]
        if isinstance(rows, pa.Table) and replacing and not len(rows):
            if self.columns(name) is not None:
                DeltaTable(uri).delete(replacing.predicate)
            return
        parts = [rows] if isinstance(rows, pa.Table) else rows
        stream = pa.RecordBatchReader.from_batches(
            SCHEMAS[name], (batch for part in parts for batch in part.to_batches())
        )
        if replacing:
            write_deltalake(
                uri,
                stream,
                mode="overwrite",
                predicate=replacing.predicate,
                partition_by=partition_by,
                schema_mode="merge",
            )
        else:
            write_deltalake(uri, stream, mode="append", partition_by=partition_by, schema_mode="merge")

    def _is_conflict(self, error: Exception) -> bool:
        return isinstance(error, CommitFailedError) or (
            isinstance(error, DeltaError) and "already exists" in str(error)
        )

    def _uri(self, name: str) -> str:
        return (self.folder / name).as_uri() if self.folder else f"{self.location.rstrip('/')}/{name}"
