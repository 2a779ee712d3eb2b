"""The ids of the tries at a run, and whether a try that has not finished may yet."""

from __future__ import annotations

import hashlib
import re
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from backdate.core.errors import InputError

ATTEMPT_ID = re.compile("[0-9a-f]{16}_[0-9a-f]{14}_[0-9a-f]{6}")
LONGEST_LIFE = 7 * 24 * 3600  # seconds; Delta's VACUUM allows a writer as long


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

    def __contains__(self, attempt_id: str) -> bool:
        return self.first <= attempt_id < self.stop

    @property
    def predicate(self) -> str:
        return f"attempt_id >= '{self.first}' AND attempt_id < '{self.stop}'"


def new_attempt(run_id: str, after: str | None = None) -> str:
    """An id that sorts after the attempt `after`, even if this machine's clock is behind."""
    started = max(time.time_ns() // 1000, _started(after) + 1 if after else 0)
    return f"{Attempts.of_run(run_id).first}_{started:014x}_{secrets.token_hex(3)}"


@contextmanager
def alive(folder: Path | None, attempt_id: str) -> Iterator[None]:
    """Hold a locked file in the output. One that is there and not locked tells of a killed process."""
    with ExitStack() as stack:
        if folder:
            mark = _mark(folder, attempt_id)
            draft = mark.with_suffix(".new")  # or a prune could find it before it is locked
            for path in (mark, draft):
                stack.callback(path.unlink, missing_ok=True)
            try:
                stack.enter_context(_locked(draft, "wb"))
                draft.rename(mark)
            except (ImportError, OSError):
                stack.close()
        yield


@contextmanager
def noting_failure(folder: Path | None, attempt_id: str) -> Iterator[None]:
    """After an error, leave an empty file, so that the next prune clears what the attempt wrote."""
    try:
        yield
    except BaseException:
        if folder:
            with suppress(OSError):
                _mark(folder, attempt_id).unlink(missing_ok=True)
                (folder / f".{attempt_id}.failed").touch()
        raise


def is_dead(folder: Path | None, attempt_id: str) -> bool:
    """Whether an attempt will surely write no more: it failed, was killed on this machine, or began a week ago."""
    if folder:
        if (folder / f".{attempt_id}.failed").exists():
            return True
        with suppress(ImportError, OSError), _locked(_mark(folder, attempt_id), "r+b"):
            return True
    return time.time() - _started(attempt_id) / 1e6 > LONGEST_LIFE


def marks(folder: Path | None) -> dict[str, Path]:
    """The files in a folder that tell of running, killed and failed attempts, by attempt."""
    found = [*folder.glob(".*.alive"), *folder.glob(".*.failed")] if folder else []
    return {match[0]: path for path in found if (match := ATTEMPT_ID.match(path.name, 1))}


def _started(attempt_id: str) -> int:
    return int(attempt_id.split("_")[1], 16)


def _mark(folder: Path, attempt_id: str) -> Path:
    """It names the machine, since another's lock may not show through a shared folder."""
    return folder / f".{attempt_id}.{socket.gethostname()}.alive"


@contextmanager
def _locked(path: Path, mode: str) -> Iterator[None]:
    import fcntl

    with path.open(mode) as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
