"""Cut the fitting of a donor pool's units into jobs of bounded memory. Both engines run these jobs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from backdate.core.arrays import Ints
from backdate.core.blocked import Blocked
from backdate.fitting.fit_chunk import PreparedDonors, fit_donors, fit_units
from backdate.fitting.fits import FitOutput, Refits
from backdate.fitting.plan import Plan
from backdate.fitting.reduce import fail, row_medians
from backdate.panel.model import NEVER, Units

Job = Callable[[], FitOutput]

_GAP_CELLS = 4_000_000  # 32 MB of gaps in a job; the reductions need a few times that
_MOST_UNITS = 128


def pool_jobs(
    treated: Units, donors: Units, plan: Plan, part: int = 0, parts: int = 1, outcomes: Blocked | None = None
) -> Iterator[Job]:
    """Yield the jobs for `treated`, which is share `part` of `parts` of the units that draw on `donors`.

    Work that belongs to the pool and not to a treated unit is divided among the parts, or done by the first.
    `outcomes`, if given, stand in for the donors' own, unless the plan keeps the donors.
    """
    series, bare = outcomes or Blocked.of(donors.outcomes), without_series(donors)
    untreated = donors.onsets == NEVER
    if part == 0:
        yield partial(_describe, donors, series, plan)

    # A donor serves the windows that end by its own onset, so units with as many such donors share a pool.
    until, stops = plan.untreated_until(donors), plan.stops(treated)
    too_early = np.searchsorted(np.sort(until), stops)
    by_onset = np.argsort(treated.onsets, kind="stable")
    pool = None
    for level in np.unique(too_early):
        rows = by_onset[too_early[by_onset] == level]
        if level == len(donors):
            yield partial(FitOutput, failures=[fail(treated.take(rows), "no_donors")])
            continue
        serving = until >= stops[rows].max()
        pool = None  # so that two are never held at once
        pool = PreparedDonors.prepare(bare if level == 0 else bare.take(serving), plan, series.where(serving))
        for chunk in _chunks(rows, (1 + len(plan.shifts) + len(plan.window_shifts)) * plan.n_periods):
            yield partial(fit_units, treated.take(chunk), pool, plan)

    if plan.refit_donors and untreated.sum() > 1:
        if pool is None or not untreated.all():
            pool = None
            pool = PreparedDonors.prepare(bare.take(untreated), plan, series.where(untreated))
        share = np.arange(part, len(pool.names), parts)
        for rows in np.array_split(share, max(len(share) * plan.n_periods // _GAP_CELLS, 1)):
            taken = series.where(untreated).zero_filled().take(rows)
            for chunk in _chunks(np.arange(len(rows)), plan.n_periods):
                yield partial(fit_donors, rows[chunk], taken[chunk], pool, plan)


def without_series(units: Units) -> Units:
    return Units(units.attributes, np.empty((len(units), 0)), units.onsets)


def _describe(donors: Units, series: Blocked, plan: Plan) -> FitOutput:
    before = plan.quantiles[0][50] - plan.anticipation
    medians = series.where(donors.onsets == NEVER).by_row(lambda block: row_medians(block[:, :before]))
    return FitOutput(donor_medians=[medians], refits=Refits(donors=[donors] if plan.keep_donors else []))


def _chunks(rows: Ints, cells_each: int) -> list[Ints]:
    size = min(_MOST_UNITS, max(_GAP_CELLS // cells_each, 1))
    return np.array_split(rows, -(-len(rows) // size)) if len(rows) else []
