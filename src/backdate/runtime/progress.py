"""A progress display on standard error that stays away from quick work."""

from __future__ import annotations

import os
import sys
import threading
import time
from contextlib import AbstractContextManager, nullcontext
from types import TracebackType
from typing import Any, TextIO

_QUIET_SECONDS = 2.0
_LOG_SECONDS = 30.0

asides: list[str] = []
"""What holds up this whole process. While there is one, it is shown in place of the stage."""


def _standard_error() -> AbstractContextManager[TextIO]:
    """A copy where possible, since the original points at a log file while Spark starts."""
    if sys.__stderr__ and sys.stderr is sys.__stderr__:
        return open(os.dup(2), "w", encoding=sys.__stderr__.encoding, errors="replace")
    return nullcontext(sys.stderr)


class Progress:
    """Shows the current stage once the work has taken two seconds.

    A terminal gets a bar. A log gets a line for each stage and one every half minute.
    """

    def __init__(self, enabled: bool = True) -> None:
        self._stage, self._done = "Starting", 0
        self._total: int | None = None
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True) if enabled else None

    def stage(self, description: str, total: int | None = None) -> None:
        """Begin a stage of `total` steps, or of unknown length."""
        self._stage, self._total, self._done = description, total, 0

    def advance(self, steps: int = 1) -> None:
        self._done += steps

    def update(self, done: int, total: int) -> None:
        self._done, self._total = done, total

    def __enter__(self) -> Progress:
        if self._thread:
            self._stream = _standard_error()
            self._thread.start()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._over.set()
        if self._thread:
            self._thread.join()

    def _current(self) -> tuple[str, int | None, int]:
        """The description to show, its steps, and how many of them are done."""
        aside = asides[-1:]
        return (aside[0], None, 0) if aside else (self._stage, self._total, self._done)

    def _show(self) -> None:
        with self._stream as stream:
            if not self._over.wait(_QUIET_SECONDS):
                (self._draw if stream.isatty() else self._log)(stream)

    def _draw(self, stream: TextIO) -> None:
        from rich import console, progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
        )
        with progress.Progress(
            *columns,
            console=console.Console(file=stream),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as bar:
            while not self._over.is_set():
                stage = self._current()[0]
                task = bar.add_task(stage, total=None)
                while not self._over.wait(0.1) and (now := self._current())[0] == stage:
                    bar.update(task, total=now[1], completed=now[2])
                bar.remove_task(task)

    def _log(self, stream: TextIO) -> None:
        shown, when = "", 0.0
        while not self._over.wait(0.2):
            stage, total, done = self._current()
            if stage != shown or time.monotonic() - when > _LOG_SECONDS:
                print(
                    stage + (f": {done / total:.0%}" if total and done else "..."),
                    file=stream,
                    flush=True,
                )
                shown, when = stage, time.monotonic()
