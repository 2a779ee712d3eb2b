"""`auto`: `regression`, averaged on small pools with `augmented` by how precise each one's history shows it to be."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.fitting import tuning
from backdate.fitting.blocks import Blocks
from backdate.fitting.fit_chunk import PreparedDonors, fit_units
from backdate.fitting.fits import Evidence, FitOutput
from backdate.fitting.joined_fits import RowFits
from backdate.fitting.plan import Plan
from backdate.fitting.regression.learn import Pool
from backdate.fitting.regression.parts import PERIOD, REAL, RUNNING
from backdate.fitting.regression.predict import fittable, reduce
from backdate.fitting.regression.study import Regressions
from backdate.fitting.sums import GapSums
from backdate.fitting.totals import ALL
from backdate.fitting.windows import rolling_shifts
from backdate.inference.interval import NoAnswer
from backdate.inference.intervals import rolling
from backdate.inference.intervals.combined import BLEND_FIGURES, augmented_share
from backdate.inference.sample import IntervalInput, Windows
from backdate.panel.model import Units
from backdate.settings import Settings
from backdate.settings.combinations import KNOWN_CHOICE


@dataclass(frozen=True)
class _SmallPool:
    regression: RowFits
    donors: Units
    """Those without a hole, which are all that `augmented` can use."""
    plan: Plan
    """That of `augmented`, with the windows of `rolling`."""
    share: float = 0.0
    _prepared: dict[int, PreparedDonors] = field(default_factory=dict)

    @staticmethod
    def of(pool: Pool, regression: RowFits, plan: Plan) -> _SmallPool:
        donors = pool.survey.sample
        whole = np.flatnonzero((~np.isnan(donors.outcomes)).sum(axis=1) == pool.survey.until)
        order = np.argsort(donors.attributes["unit"].to_numpy(object)[whole])
        return _SmallPool(regression, donors.take(whole[order]), plan)

    def serving(self, treated: Units) -> Iterator[tuple[Ints, PreparedDonors]]:
        """Groups of treated units, each with the donors that stay untreated through its windows, if any do."""
        until, stops = self.plan.untreated_until(self.donors), self.plan.stops(treated)
        levels = np.searchsorted(np.sort(until), stops)
        for level in np.unique(levels[levels < len(until)]).tolist():
            rows = np.flatnonzero(levels == level)
            if (prepared := self._prepared.get(level)) is None:
                self._prepared.clear()  # blocks come in order of onset
                prepared = PreparedDonors.prepare(self.donors.take(until >= stops[rows[0]]), self.plan)
                self._prepared[level] = prepared
            yield rows, prepared


def blend(
    blocks: Blocks, fits: Mapping[str, RowFits], plan: Plan, settings: Settings, regressions: Regressions
) -> Evidence | None:
    """The average of both estimators' fits; None where `regression` alone is the answer."""
    pools, parts = regressions.pools, regressions.parts
    if (
        parts is None
        or settings.design in KNOWN_CHOICE
        or plan.covariates
        or parts["units"].iloc[0] > tuning.MOST_TREATED
    ):
        return None
    if not all(_has_few_donors(pool) for pool in pools.values()):
        return None
    shifts = rolling_shifts(next(iter(pools.values())).layout.history)
    other = replace(
        plan,
        estimator="augmented",
        shifts=np.arange(0),
        window_shifts=shifts,
        check_donors=False,
        sequential=False,
    )
    small = {name: _SmallPool.of(pool, fits[name], other) for name, pool in pools.items()}
    found = blocks.over_treated(_try_augmented, small)
    trial = FitOutput.merge(found[name] for name in small)
    if sum(each.n_treated for each in trial.units) < parts["units"].iloc[0]:
        return None

    whole = trial.totals[ALL]
    cohort = rolling.Cohort.of(IntervalInput(trial.cohort(), Windows(shifts, whole.windows), settings, False))
    # The real window without a gap, so that no effect can steer the share.
    no_effect = GapSums.of(gap=np.zeros(1), size=parts["expected"].to_numpy()[:1])
    expected = whole.windows.with_real(replace(no_effect, units=whole.windows.units[0]))
    try:
        foreseen = rolling.total_error(expected, shifts, cohort.length, cohort)
    except NoAnswer:
        return None
    if not (share := augmented_share(parts[parts["segment"] == ALL], foreseen.half_width, settings)):
        return None

    parts = parts.assign(
        **dict(zip(BLEND_FIGURES, _rolling_errors(parts, trial, shifts, cohort, share), strict=True))
    )
    augmented = pd.Series(trial.donor_use.weight) / len(trial.cohort())
    weights = (regressions.weights * (1 - share)).add(augmented * share, fill_value=0)
    scored = blocks.score(_score, {name: replace(pool, share=share) for name, pool in small.items()}, plan)
    return replace(regressions, parts=parts, weights=weights).complete(
        scored, {"regression": 1 - share, "augmented": share}
    )


def _has_few_donors(pool: Pool) -> bool:
    return pool.survey.whole and len(pool.survey.sample) <= tuning.FEW_DONORS * pool.layout.history


def _try_augmented(treated: Units, pool: _SmallPool) -> FitOutput:
    treated = treated.take(fittable(treated, pool.regression.scorer))
    return FitOutput.merge(
        replace(fit_units(treated.take(rows), donors, pool.plan), weights=[])
        for rows, donors in pool.serving(treated)
    )


def _score(treated: Units, pool: _SmallPool) -> FitOutput:
    """Before its cut, a fit keeps the regression's forecast errors."""
    paths, schedule = pool.regression.paths(treated)
    for rows, donors in pool.serving(treated):
        cuts = schedule.cuts[rows] * paths.certified[rows]
        other = donors.estimator.fit(treated.outcomes[rows], cuts, schedule.stops[rows])
        period = np.arange(pool.plan.n_periods)
        judged = (
            (period >= cuts[:, :, None])
            & (period < schedule.stops[rows, :, None])
            & other.certified[:, :, None]
        )
        paths.gaps[rows] += pool.share * np.where(judged, other.gaps - paths.gaps[rows], 0)
        paths.certified[rows] &= other.certified
    return reduce(treated, paths, schedule, pool.regression.scorer)


def _rolling_errors(
    parts: pd.DataFrame, trial: FitOutput, shifts: Ints, cohort: rolling.Cohort, share: float
) -> Floats:
    """`BLEND_FIGURES` × the rows of `parts`."""
    figures = np.full((len(BLEND_FIGURES), len(parts)), np.nan)
    figures[0], steps = share, trial.totals[ALL].steps
    assert steps is not None
    for row, (segment, kind, step) in enumerate(
        zip(parts["segment"], parts["kind"], parts["position"], strict=True)
    ):
        with suppress(NoAnswer):
            if kind == REAL:
                error = rolling.total_error(trial.totals[segment].windows, shifts, cohort.length, cohort)
            elif kind == RUNNING:
                error = rolling.running_error(steps, shifts, step, cohort)
            elif kind == PERIOD:
                error = rolling.period_error(steps, shifts, step, cohort)
            else:
                continue
            figures[1:, row] = error.scale, error.freedom, error.spread
    return figures
