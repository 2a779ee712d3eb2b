"""Run fitting jobs on this machine's threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from backdate.core.arrays import Ints
from backdate.fitting.fits import FitOutput
from backdate.fitting.jobs import Job, pool_jobs
from backdate.fitting.plan import Plan
from backdate.panel.model import POOL, Units
from backdate.runtime.threads import in_order


def fit_locally(
    treated: Units,
    donors: Units,
    plan: Plan,
    advance: Callable[[int], None] | None = None,
    threads: int | None = None,
) -> FitOutput:
    """Fit every treated unit on the donors of its pool. `advance` hears of each batch of finished units."""
    return run_jobs(_jobs(treated, donors, plan), advance, threads)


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


def _jobs(treated: Units, donors: Units, plan: Plan) -> Iterator[Job]:
    donor_rows = donors.attributes.groupby(POOL).indices
    for pool, rows in sorted(treated.attributes.groupby(POOL).indices.items()):
        yield from pool_jobs(
            _select(treated, rows), _select(donors, donor_rows.get(pool, np.arange(0))), plan
        )


def _select(units: Units, rows: Ints) -> Units:
    return units if len(rows) == len(units) else units.take(rows)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
