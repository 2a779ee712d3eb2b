"""The regression's fits of the result's rows. Those of a series joined by `together` are its members' mean.

Fitted as one unit, a mean of unlike members would lie off the donors' curve in every feature that is not linear.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.fitting.blocks import Blocks
from backdate.fitting.fits import FitOutput
from backdate.fitting.regression.learn import Scorer
from backdate.fitting.regression.predict import paths_of, reduce
from backdate.fitting.sums import Additive, Tally
from backdate.fitting.together import Group, exposures, groups
from backdate.fitting.windows import Schedule
from backdate.panel.model import Units
from backdate.solver.paths import Paths


@dataclass(frozen=True)
class _MemberFits(Additive):
    """Sums over the members that have each fit."""

    members: int
    fitted: Ints
    stops: Ints
    penalty: float
    gaps: Floats
    """Fits × periods, as amounts."""
    exposure: Floats


@dataclass(frozen=True)
class RowFits:
    """Gives one pool's rows their regression fits."""

    scorer: Scorer
    joined: Mapping[Group, _MemberFits] | None = None

    def paths(self, treated: Units) -> tuple[Paths, Schedule]:
        if self.joined is None:
            return paths_of(treated, self.scorer)
        plan = self.scorer.layout.plan
        sums = [self.joined[group] for group, _ in groups(treated, plan)]
        schedule = replace(
            plan.schedule(treated), stops=np.array([each.stops // each.members for each in sums])
        )
        gaps = np.array([each.gaps / np.where(each.exposure > 0, each.exposure, np.inf) for each in sums])
        gaps = np.where(np.isnan(treated.outcomes)[:, None], np.nan, gaps)
        certified = np.array([each.fitted > 0 for each in sums]) & (schedule.cuts > 0)
        penalty, none = np.array([each.penalty / each.members for each in sums]), np.arange(0)
        return Paths(gaps, certified, none, none, np.empty(0), np.full(len(sums), np.nan), penalty), schedule


def row_fits(units: Blocks, rows: Blocks, scorers: Mapping[str, Scorer]) -> dict[str, RowFits]:
    """For each pool. `rows` is `as_fitted(units)`."""
    joined = {} if rows is units else units.over_treated(_sum_members, scorers)
    return {pool: RowFits(scorer, joined.get(pool)) for pool, scorer in scorers.items()}


def score(treated: Units, fits: RowFits) -> FitOutput:
    return reduce(treated, *fits.paths(treated), fits.scorer)


def _sum_members(treated: Units, scorer: Scorer) -> Tally[Group]:
    paths, schedule = paths_of(treated, scorer)
    counted = paths.certified[:, :, None] & ~np.isnan(paths.gaps)
    exposure = np.where(counted, exposures(treated)[:, None], 0)
    gaps = np.where(counted, paths.gaps * exposure, 0)
    figures = paths.certified, schedule.stops, paths.penalty, gaps, exposure
    return Tally(
        {
            group: _MemberFits(len(rows), *(each[rows].sum(axis=0) for each in figures))
            for group, rows in groups(treated, scorer.layout.plan)
        }
    )
