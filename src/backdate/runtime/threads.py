"""Run NumPy and numba work on all cores."""

from __future__ import annotations

import operator
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

T = TypeVar("T")

THREADS_VARIABLE = "BACKDATE_THREADS"


def thread_count() -> int:
    """The cores this process may use, unless `BACKDATE_THREADS` says otherwise."""
    if (given := os.environ.get(THREADS_VARIABLE, "")).isdigit():
        return max(int(given), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(jobs: Iterable[Callable[[], T]], threads: int | None = None) -> Iterator[T]:
    """Run `jobs` on threads and yield their results in order, taking up only a few jobs ahead."""
    threads, jobs = threads or thread_count(), iter(jobs)
    first = list(islice(jobs, 2 if threads > 1 else 0))
    if len(first) < 2:
        yield from map(operator.call, chain(first, jobs))  # no finished job, or its data, is held on to
        return
    pending: deque[Future[T]] = deque()
    with ThreadPoolExecutor(threads) as executor:
        for job in chain(first, jobs):
            pending.append(executor.submit(job))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
