"""Delta tables through the `deltalake` package, with no JVM."""

from __future__ import annotations

import os
import re
import tempfile
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import CommitProperties, DeltaTable, write_deltalake
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError

from backdate.core.locations import local_path
from backdate.results.schemas import SCHEMAS
from backdate.runtime.delta_query import query
from backdate.storage.attempts import LONGEST_LIFE, Attempts
from backdate.storage.files import Files, LocalFiles, ObjectFiles
from backdate.storage.store import Store

_NO_LINKS = (
    "Without Spark, Delta needs them to commit. Choose a folder on a local disk, or with `engine: spark` a "
    "catalog schema."
)


class LocalStore(Store):
    """A folder, or a URI that `deltalake` can reach, with one Delta table per subfolder."""

    def __init__(self, location: str) -> None:
        super().__init__(location, local_path(location))

    def check(self, optional: Iterable[str] = ()) -> None:
        try:
            super().check(optional)
        except (DeltaError, OSError) as error:
            raise self.unwritable(str(error).splitlines()[0]) from None
        if self.folder and not _has_hard_links(self.folder):
            raise self.unwritable("its file system has no hard links", _NO_LINKS)

    def columns(self, name: str) -> list[str] | None:
        if self.folder and not (self.folder / name / "_delta_log").is_dir():
            return None
        try:
            return [field.name for field in DeltaTable(self._uri(name)).schema().fields]
        except TableNotFoundError:
            return None

    def notes(self, name: str) -> list[str]:
        return [note for each in DeltaTable(self._uri(name)).history() if (note := each.get("userMetadata"))]

    def vacuum(self, name: str, attempt_ids: Collection[str]) -> None:
        vacuum_table(self._uri(name), attempt_ids)

    def _files(self) -> Files:
        return _files_at(self._location)

    def _read(self, name: str, attempts: Attempts | None, columns: list[str] | None) -> pa.Table:
        return query(DeltaTable(self._uri(name)), columns, attempts.predicate if attempts else "true")

    def _write(self, name: str, rows: pa.Table | Iterable[pa.Table], replacing: Attempts | None) -> None:
        uri, partition_by = self._uri(name), None if name == "runs" else ["attempt_id"]
        if isinstance(rows, pa.Table) and replacing and not len(rows):
            return self._delete(name, replacing.predicate, None)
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

    def _delete(self, name: str, predicate: str, note: str | None) -> None:
        properties = CommitProperties(custom_metadata={"userMetadata": note}) if note else None
        DeltaTable(self._uri(name)).delete(predicate, commit_properties=properties)

    def _is_conflict(self, error: Exception) -> bool:
        return isinstance(error, CommitFailedError) or (
            isinstance(error, DeltaError) and "already exists" in str(error)
        )

    def _is_stale(self, error: Exception) -> bool:
        return bool(re.search(r"\.parquet not found", str(error)))

    def _uri(self, name: str) -> str:
        return (self.folder / name).as_uri() if self.folder else f"{self._location.rstrip('/')}/{name}"


def vacuum_table(uri: str, attempt_ids: Collection[str]) -> None:
    """See `Store.vacuum`. It goes by the table's log, so a file that another writer has yet to commit is safe."""
    table, files = DeltaTable(uri), _files_at(uri)
    with suppress(CommitFailedError):  # its commits only say that it ran
        table.vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False, full=False)
    for attempt_id in attempt_ids:
        files.remove(f"attempt_id={attempt_id}")
    if folder := local_path(uri):
        _sweep(folder, {uri.rpartition("/")[2] for uri in table.file_uris()}, set(attempt_ids))
    table.create_checkpoint()  # or each later run reads every commit since the last one
    table.cleanup_metadata()


def _sweep(table: Path, in_use: Collection[str], dead: set[str]) -> None:
    """Delete what a vacuum leaves on a disk: files that the log does not know, checksums and empty partitions."""
    for file in (each for each in table.glob("part-*.parquet") if each.name not in in_use):
        with suppress(FileNotFoundError):
            if time.time() - file.stat().st_mtime > LONGEST_LIFE or _holds_only(file, dead):
                file.unlink()
    for checksum in [*table.glob(".part-*.crc"), *table.glob("attempt_id=*/.part-*.crc")]:
        if not checksum.with_name(checksum.stem[1:]).exists():
            checksum.unlink(missing_ok=True)
    for partition in table.glob("attempt_id=*"):
        with suppress(OSError):
            partition.rmdir()


def _holds_only(file: Path, attempt_ids: set[str]) -> bool:
    try:
        found = set(pq.read_table(file, columns=["attempt_id"])["attempt_id"].to_pylist())
    except pa.ArrowInvalid:  # perhaps it is being written
        return False
    return bool(found) and found <= attempt_ids


def _files_at(location: str) -> Files:
    folder = local_path(location)
    return LocalFiles(folder) if folder else ObjectFiles(location)


def _has_hard_links(folder: Path) -> bool:
    with tempfile.TemporaryDirectory(prefix=".", dir=folder) as probe:
        Path(probe, "file").touch()
        with suppress(OSError):
            os.link(Path(probe, "file"), Path(probe, "link"))
        return Path(probe, "link").exists()
