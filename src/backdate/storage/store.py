"""How runs are written to a set of Delta tables so that a failure loses nothing.

Delta has no transaction across tables. So each try at a run is an attempt with an id of its own, its rows
carry that id, and its row in `runs` is written last. Readers join on both ids. An earlier attempt's rows
are deleted only after the new one is whole.
"""

from __future__ import annotations

import random
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from backdate.core.errors import InputError
from backdate.core.masking import without_password
from backdate.results.schemas import KEYS, OPTIONAL, SCHEMAS
from backdate.runtime.threads import in_order
from backdate.storage.attempts import ATTEMPT_ID, Attempts, noting_failure
from backdate.storage.files import Files
from backdate.storage.refusals import refusal

T = TypeVar("T")

FIRST = "intervals"
"""Written first and cleared last, so it lists every attempt that has left rows anywhere."""
SCRATCH = "backdate_scratch_"
_TRIES = 10
_LEAST_ROOM = 2**20  # bytes; the tables and the MLflow file of a small run take about that


class Store(ABC):
    """The tables at one output. Subclasses supply the reads and writes of one table."""

    def __init__(self, location: str, folder: Path | None) -> None:
        self._location = location
        self.location = without_password(location)
        """The output as a message may show it."""
        self.folder = folder
        """The output as a folder on this machine, if it is one."""

    @abstractmethod
    def columns(self, name: str) -> list[str] | None:
        """The columns of a table, or None if it does not exist."""

    @abstractmethod
    def _read(self, name: str, attempts: Attempts | None, columns: list[str] | None) -> pa.Table:
        """Rows of an existing table."""

    @abstractmethod
    def _write(self, name: str, rows: Any, replacing: Attempts | None) -> None:
        """In one commit, add `rows` and remove those of `replacing`. Creates the table or new columns."""

    @abstractmethod
    def _delete(self, name: str, predicate: str, note: str | None) -> None:
        """Remove rows of an existing table, in a commit that carries `note`."""

    @abstractmethod
    def notes(self, name: str) -> list[str]:
        """The notes in what Delta keeps of a table's history."""

    @abstractmethod
    def vacuum(self, name: str, attempt_ids: Collection[str]) -> None:
        """Delete the files of rows that are gone, and whatever else those attempts left in a table's folder."""

    @abstractmethod
    def _files(self) -> Files | None:
        """The output's own files, if this process can reach them."""

    @abstractmethod
    def _is_conflict(self, error: Exception) -> bool:
        """Whether another writer got in first, so that nothing was committed and a retry is safe."""

    @abstractmethod
    def _is_stale(self, error: Exception) -> bool:
        """Whether a file was deleted between the opening of a table and its reading."""

    def check(self, optional: Iterable[str] = ()) -> None:
        """Raise `InputError` now if the tables, the `optional` ones among them, could not be written later."""
        names = [*(name for name in SCHEMAS if name not in OPTIONAL), *optional]
        with self.explaining():
            if self.folder:
                self._probe(self.folder, names)
            self._refuse_foreign(names)
            if not self.folder:  # only a write shows that a catalog or a remote store takes one
                self.write("runs", SCHEMAS["runs"].empty_table)

    def unwritable(self, cause: str, fix: str = "Choose another `output`.") -> InputError:
        cause = without_password(cause, self._location)
        return InputError(f"Cannot write to output {self.location!r}: {cause}. {fix}")

    @contextmanager
    def explaining(self, rights: bool = True) -> Iterator[None]:
        """Turn a full disk or, with `rights`, a write that is not allowed into an `InputError`."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if found := refusal(error, rights):
                raise self.unwritable(*found) from None
            raise

    def create_tables(self) -> None:
        """Make those that no study has needed yet, so that they belong to this identity and not to a later writer."""
        absent = [name for name in SCHEMAS if self.columns(name) is None]
        side_by_side(partial(self.write, name, SCHEMAS[name].empty_table) for name in absent)

    def has(self, name: str) -> bool:
        """Whether a table exists and is backdate's."""
        return "attempt_id" in (self.columns(name) or [])

    def read(self, name: str, attempts: Attempts | None, columns: list[str] | None = None) -> pa.Table:
        """Rows of an existing table."""
        return _retrying(partial(self._read, name, attempts, columns), self._is_stale)

    def attempts(self, name: str, run_id: str | None = None) -> list[str]:
        """The attempts at a run, or at any, that have rows in a small table, in the order of their ids."""
        if not self.has(name):
            return []
        rows = self.read(name, None if run_id is None else Attempts.of_run(run_id), ["attempt_id"])
        return sorted(set(rows["attempt_id"].drop_null().to_pylist()))

    def attempts_with_files(self) -> set[str]:
        """Those with a folder in the first table. It outlasts their rows, and Delta's memory of those."""
        files = self._files()
        names = files.names(FIRST) if files and self.has(FIRST) else []
        return {name.removeprefix("attempt_id=") for name in names if name.startswith("attempt_id=")}

    def publish(
        self,
        run_id: str,
        attempt_id: str,
        tables: Mapping[str, Callable[[], Any]],
        run: Callable[[], pa.Table],
        repeated: bool,
    ) -> bool:
        """Write an attempt's tables and then its `runs` row. False if a later attempt has finished meanwhile.

        `repeated` says whether the run id may have been used before.
        """
        self._refuse_foreign(name for name in tables if name in OPTIONAL)
        # Spark's Delta commits to a local folder are not safe between processes, so writers take turns there.
        with self.explaining(), noting_failure(self.folder, attempt_id), folder_lock(self.folder):
            self.write(FIRST, tables[FIRST])
            side_by_side(partial(self.write, name, rows) for name, rows in tables.items() if name != FIRST)
            finished = self.attempts("runs", run_id) if repeated else []
            if not finished or finished[-1] < attempt_id:
                row = run()
                self.write(
                    "runs",
                    lambda: row,
                    Attempts(Attempts.of_run(run_id).first, attempt_id + "z") if finished else None,
                )
            return not repeated or self._settle(run_id) in (attempt_id, None)

    def withdraw(self, run_id: str, attempt_id: str) -> bool:
        """Whether a later attempt has finished. If so, delete what this one wrote, as no one else will."""
        with folder_lock(self.folder):
            overtaken = any(attempt > attempt_id for attempt in self.attempts("runs", run_id))
            if overtaken:
                self._settle(run_id)
            return overtaken

    def amend(self, run_id: str, attempt_id: str, run: pa.Table) -> None:
        """Rewrite an attempt's row of `runs`, unless another attempt has replaced it."""
        with self.explaining(), folder_lock(self.folder):
            if attempt_id in self.attempts("runs", run_id):
                self.write("runs", lambda: run, Attempts.only(attempt_id))

    def write(self, name: str, rows: Callable[[], Any], replacing: Attempts | None = None) -> None:
        """Commit to one table, trying again while other writers get in first."""
        _retrying(
            lambda: self._write(name, rows(), replacing),
            lambda error: self._is_conflict(error) or (replacing is not None and self._is_stale(error)),
        )

    def delete(self, name: str, attempt_ids: Collection[str], note: str | None = None) -> None:
        """Remove some attempts' rows from one table, in one commit."""
        listed = ", ".join(f"'{Attempts.only(each).first}'" for each in sorted(attempt_ids))
        _retrying(
            partial(self._delete, name, f"attempt_id IN ({listed})", note),
            lambda error: self._is_conflict(error) or self._is_stale(error),
        )

    def remove_files(self, name: str, attempt_ids: Collection[str]) -> None:
        """Delete some attempts' folders in a table that does not list them, or that was never created."""
        if files := self._files():
            for attempt_id in attempt_ids:
                files.remove(f"{name}/attempt_id={attempt_id}")

    def scratch_tables(self) -> dict[str, str]:
        """The tables in which runs on Spark keep their work, each with its attempt."""
        found = {name: ATTEMPT_ID.match(name, len(SCRATCH)) for name in self._list_scratch()}
        return {name: attempt[0] for name, attempt in found.items() if attempt and name.startswith(SCRATCH)}

    def drop_scratch(self, name: str) -> None:
        if files := self._files():
            files.remove(name)

    def _list_scratch(self) -> list[str]:
        files = self._files()
        return files.names() if files else []

    def _probe(self, folder: Path, names: list[str]) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for part in ["", *names, *(f"{name}/_delta_log" for name in names)]:
                if (folder / part).exists():
                    tempfile.TemporaryFile(dir=folder / part).close()
            with tempfile.TemporaryFile(dir=folder) as file:
                file.write(bytes(_LEAST_ROOM))
        except OSError as error:
            raise self.unwritable(*refusal(error) or [error.strerror or str(error)]) from None

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        for name in names:
            if (columns := self.columns(name)) is not None and "attempt_id" not in columns:
                raise self.unwritable(f"it already holds a table {name!r} that backdate did not write")

    def _settle(self, run_id: str) -> str | None:
        """Delete the rows of every attempt before the latest finished one, and return that one."""
        finished = self.attempts("runs", run_id)
        if not finished:  # pruned this very moment
            return None
        losers = Attempts(Attempts.of_run(run_id).first, finished[-1])

        def clear(name: str) -> None:
            if self.has(name):
                self.write(name, SCHEMAS[name].empty_table, losers)

        if len(finished) > 1:
            clear("runs")
        if any(attempt in losers for attempt in self.attempts(FIRST, run_id)):
            side_by_side(partial(clear, name) for name in KEYS if name != FIRST)
            clear(FIRST)
        return finished[-1]


def side_by_side(steps: Iterable[Callable[[], T]]) -> list[T]:
    """Do something to several tables, a few at a time."""
    return list(in_order(steps, threads=3))


def _retrying(step: Callable[[], T], passes: Callable[[Exception], bool]) -> T:
    for tried in range(1, _TRIES):
        try:
            return step()
        except Exception as error:
            if not passes(error):
                raise
        time.sleep(random.uniform(0, 0.2 * tried))
    return step()


@contextmanager
def folder_lock(folder: Path | None) -> Iterator[None]:
    """Hold a lock that the system frees if the process dies. Mounts without locks go without."""
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(NotImplementedError, OSError):
            if folder:
                stack.enter_context(FileLock(folder / ".lock"))
        yield
