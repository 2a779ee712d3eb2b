"""Run fitting jobs on this machine's threads."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from backdate.core.arrays import Ints
from backdate.fitting.blocks import Sums, Work
from backdate.fitting.collect import in_name_order
from backdate.fitting.fits import FitOutput
from backdate.fitting.jobs import Job, pool_jobs
from backdate.fitting.plan import Plan
from backdate.panel.model import POOL, Units
from backdate.runtime.threads import in_order, thread_count

_DONOR_CELLS = 2**19
_TREATED_CELLS = 2**15
_PERIODS_AT_ONCE = 2**15
"""Threads × periods. A job has at least one treated unit, whose fits take up to 10 kB for each period."""


class LocalBlocks:
    """`Blocks` in this process's memory. `advance` hears of each batch of finished units."""

    def __init__(
        self,
        treated: Units,
        donors: Units,
        advance: Callable[[int], None] | None = None,
        threads: int | None = None,
    ) -> None:
        self._treated, self._donors = _by_pool(treated), _by_pool(donors)
        self._no_units, self._advance, self._threads = donors.take(np.arange(0)), advance, threads
        self._threads_for_treated = min(
            threads or thread_count(), max(_PERIODS_AT_ONCE // max(treated.outcomes.shape[1], 1), 1)
        )

    @property
    def pools(self) -> list[str]:
        return [pool for pool in self._treated if pool in self._donors]

    @property
    def treated(self) -> Units:
        return in_name_order([*self._treated.values()] or [self._no_units])

    @property
    def donors(self) -> Units:
        return in_name_order([*self._donors.values()] or [self._no_units])

    def over_donors(self, work: Work[Sums], state: Mapping[str, Any]) -> dict[str, Sums]:
        return {
            pool: add_jobs(donor_jobs(work, self._donors[pool], each), self._threads)
            for pool, each in state.items()
        }

    def over_treated(self, work: Work[Sums], state: Mapping[str, Any]) -> dict[str, Sums]:
        return {
            pool: add_jobs(treated_jobs(work, self._treated[pool], each), self._threads_for_treated)
            for pool, each in state.items()
        }

    def score(self, work: Work[FitOutput], state: Mapping[str, Any], plan: Plan) -> FitOutput:
        jobs = (treated_jobs(work, self._treated[pool], each) for pool, each in state.items())
        return run_jobs(chain.from_iterable(jobs), self._advance, self._threads_for_treated)

    def fit_pools(self, plan: Plan) -> FitOutput:
        jobs = (
            pool_jobs(units, self._donors.get(pool, self._no_units), plan)
            for pool, units in self._treated.items()
        )
        return run_jobs(chain.from_iterable(jobs), self._advance, self._threads)

    def with_treated(self, treated: Units) -> LocalBlocks:
        other = copy(self)
        other._treated = _by_pool(treated)
        return other


def donor_jobs(work: Work[Sums], donors: Units, state: Any) -> Iterator[Callable[[], Sums]]:
    return (partial(work, block, state) for block in _blocks(donors, _DONOR_CELLS))


def treated_jobs(work: Work[Sums], treated: Units, state: Any) -> Iterator[Callable[[], Sums]]:
    """Blocks of neighbouring onsets, small enough to hold a gap for each unit, fit and period."""
    if (np.diff(treated.onsets) < 0).any():
        treated = treated.take(np.argsort(treated.onsets, kind="stable"))
    return (partial(work, block, state) for block in _blocks(treated, _TREATED_CELLS))


def add_jobs(jobs: Iterator[Callable[[], Sums]], threads: int | None = None) -> Sums:
    """Run jobs as `run_jobs` does, and add their answers in order."""
    with _blas().limit(limits=1, user_api="blas"):
        parts = in_order(jobs, threads)
        total = next(parts)
        for part in parts:
            total = operator.add(total, part)
            del part  # `reduce` would hold it, and the total before it, while the next job runs
        return total


def run_jobs(
    jobs: Iterator[Job], advance: Callable[[int], None] | None = None, threads: int | None = None
) -> FitOutput:
    """Run fitting jobs with BLAS on one thread, since the jobs themselves fill the cores."""

    def finished() -> Iterator[FitOutput]:
        for fits in in_order(jobs, threads):
            if advance:
                advance(sum(map(len, fits.units)))
            yield fits

    with _blas().limit(limits=1, user_api="blas"):
        return FitOutput.merge(finished())


def _by_pool(units: Units) -> dict[str, Units]:
    return {
        pool: _select(units, rows) for pool, rows in sorted(units.attributes.groupby(POOL).indices.items())
    }


def _blocks(units: Units, cells: int) -> Iterator[Units]:
    parts = min(-(-units.outcomes.size // cells), len(units))
    return (_select(units, rows) for rows in np.array_split(np.arange(len(units)), parts))


def _select(units: Units, rows: Ints) -> Units:
    return units if len(rows) == len(units) else units.take(rows)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
