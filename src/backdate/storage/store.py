"""How runs are written to a set of Delta tables so that a failure loses nothing.

Delta has no transaction across tables. So each try at a run is an attempt with an id of its own, its rows
carry that id, and its row in `runs` is written last. Readers join on both ids. An earlier attempt's rows
are deleted only after the new one is whole.
"""

from __future__ import annotations

import hashlib
import random
import re
import secrets
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from backdate.core.errors import InputError
from backdate.results.schemas import KEYS, SCHEMAS
from backdate.runtime.threads import in_order

_TRIES = 10
_FIRST = "intervals"  # written first and cleared last, so it lists every attempt that has left rows anywhere


@dataclass(frozen=True)
class Attempts:
    """A range of attempt ids, `first` included and `stop` not.

    An id is a digest of the run id, a time and a random tail. So one run's attempts are one range, in the
    order they started, and no text of the user's enters a predicate or a path.
    """

    first: str
    stop: str

    def __post_init__(self) -> None:
        if not re.fullmatch("[0-9a-z_]+", self.first + self.stop):
            raise InputError(f"{self.first!r} is not an attempt id that backdate wrote.")

    @staticmethod
    def of_run(run_id: str) -> Attempts:
        digest = hashlib.sha256(run_id.encode()).hexdigest()[:16]
        return Attempts(digest, digest + "z")

    @staticmethod
    def only(attempt_id: str) -> Attempts:
        return Attempts(attempt_id, attempt_id + "z")

    @property
    def predicate(self) -> str:
        return f"attempt_id >= '{self.first}' AND attempt_id < '{self.stop}'"


class Store(ABC):
    """The tables at one output. Subclasses supply the reads and writes of one table."""

    def __init__(self, location: str, folder: Path | None) -> None:
        self.location = location
        self.folder = folder
        """The output as a folder on this machine, if it is one."""

    @abstractmethod
    def columns(self, name: str) -> list[str] | None:
        """The columns of a table, or None if it does not exist."""

    @abstractmethod
    def read(self, name: str, attempts: Attempts | None, columns: list[str] | None = None) -> pa.Table:
        """Rows of an existing table."""

    @abstractmethod
    def _write(self, name: str, rows: Any, replacing: Attempts | None) -> None:
        """In one commit, add `rows` and remove those of `replacing`. Creates the table or new columns."""

    @abstractmethod
    def _is_conflict(self, error: Exception) -> bool:
        """Whether another writer got in first, so that nothing was committed and a retry is safe."""

    def check(self) -> None:
        """Raise `InputError` now if the tables could not be written later."""
        if self.folder:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                for folder in [self.folder, *(self.folder / name for name in SCHEMAS)]:
                    if folder.exists():
                        tempfile.TemporaryFile(dir=folder).close()
            except OSError as error:
                raise self.unwritable(error.strerror or str(error)) from None
        for name in SCHEMAS:
            if (columns := self.columns(name)) is not None and "attempt_id" not in columns:
                raise self.unwritable(f"it already holds a table {name!r} that backdate did not write")

    def unwritable(self, cause: str) -> InputError:
        return InputError(f"Cannot write to output {self.location!r}: {cause}. Choose another `output`.")

    def attempts(self, name: str, run_id: str) -> list[str]:
        """The attempts at a run that have rows in a small table, oldest first."""
        if self.columns(name) is None:
            return []
        return sorted(set(self.read(name, Attempts.of_run(run_id), ["attempt_id"])["attempt_id"].to_pylist()))

    def new_attempt(self, run_id: str, repeated: bool) -> str:
        """An id that sorts after the run's finished attempt, even if this machine's clock is behind."""
        started = time.time_ns() // 1000
        if repeated and (finished := self.attempts("runs", run_id)):
            started = max(started, int(finished[-1].split("_")[1], 16) + 1)
        return f"{Attempts.of_run(run_id).first}_{started:014x}_{secrets.token_hex(3)}"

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
        # Spark's Delta commits to a local folder are not safe between processes, so writers take turns there.
        with folder_lock(self.folder):
            self.write(_FIRST, tables[_FIRST])
            list(
                in_order(
                    (partial(self.write, name, tables[name]) for name in KEYS if name != _FIRST), threads=3
                )
            )
            finished = self.attempts("runs", run_id) if repeated else []
            if not finished or finished[-1] < attempt_id:
                row = run()
                self.write(
                    "runs",
                    lambda: row,
                    Attempts(Attempts.of_run(run_id).first, attempt_id + "z") if finished else None,
                )
            return not repeated or self._settle(run_id) == attempt_id

    def withdraw(self, run_id: str, attempt_id: str) -> bool:
        """Whether a later attempt has finished. If so, delete what this one wrote, as no one else will."""
        with folder_lock(self.folder):
            overtaken = any(attempt > attempt_id for attempt in self.attempts("runs", run_id))
            if overtaken:
                self._settle(run_id)
            return overtaken

    def amend(self, run_id: str, attempt_id: str, run: pa.Table) -> None:
        """Rewrite an attempt's row of `runs`, unless another attempt has replaced it."""
        with folder_lock(self.folder):
            if attempt_id in self.attempts("runs", run_id):
                self.write("runs", lambda: run, Attempts.only(attempt_id))

    def write(self, name: str, rows: Callable[[], Any], replacing: Attempts | None = None) -> None:
        """Commit to one table, trying again while other writers get in first."""
        for tried in range(1, _TRIES + 1):
            try:
                return self._write(name, rows(), replacing)
            except Exception as error:
                if tried == _TRIES or not self._is_conflict(error):
                    raise
                time.sleep(random.uniform(0, 0.2 * tried))

    def _settle(self, run_id: str) -> str:
        """Delete the rows of every attempt before the latest finished one, and return that one."""
        finished = self.attempts("runs", run_id)
        losers = Attempts(Attempts.of_run(run_id).first, finished[-1])

        def clear(name: str) -> None:
            self.write(name, SCHEMAS[name].empty_table, losers)

        if len(finished) > 1:
            clear("runs")
        if self.attempts(_FIRST, run_id)[0] < finished[-1]:
            list(in_order((partial(clear, name) for name in KEYS if name != _FIRST), threads=3))
            clear(_FIRST)
        return finished[-1]


@contextmanager
def folder_lock(folder: Path | None) -> Iterator[None]:
    """Hold a lock that the system frees if the process dies. Mounts without locks go without."""
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(NotImplementedError, OSError):
            if folder:
                stack.enter_context(FileLock(folder / ".lock"))
        yield
