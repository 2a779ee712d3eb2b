"""Fit every pool's regressions: on a sample of its donors, and then, if it has more, on sums over them all."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backdate.core.arrays import Floats, Ints
from backdate.core.hashing import stable_hash
from backdate.fitting import tuning
from backdate.fitting.blocks import Blocks, Sums, Work
from backdate.fitting.plan import Plan
from backdate.fitting.reduce import row_medians
from backdate.fitting.regression.descent import Descent
from backdate.fitting.regression.features import FeatureMap, Series
from backdate.fitting.regression.layout import Key, RegressionLayout, affordable_lags
from backdate.fitting.regression.ridge import Fit, Model, Moments, fit_sample
from backdate.fitting.regression.sums import Tally
from backdate.panel.model import NEVER, Units

CHUNK = 2048
"""Donors whose features stay in the processor's cache."""


@dataclass(frozen=True)
class DonorSurvey:
    """What a first pass learns of a pool's donors."""

    sample: Units
    """The `size` donors of lowest hash and, so that every window has some, those that serve longest."""
    hashes: NDArray[np.uint64]
    until: Ints
    size: int
    leaving: Ints
    """As in `RegressionLayout`."""
    lowest: Floats
    highest: Floats
    last_seen: Ints
    """How many never-treated donors were last observed in each period."""

    def __add__(self, other: DonorSurvey) -> DonorSurvey:
        return DonorSurvey(
            Units.concat([self.sample, other.sample]),
            np.r_[self.hashes, other.hashes],
            np.r_[self.until, other.until],
            self.size,
            self.leaving + other.leaving,
            np.fmin(self.lowest, other.lowest),
            np.fmax(self.highest, other.highest),
            self.last_seen + other.last_seen,
        ).thinned()

    @property
    def whole(self) -> bool:
        return len(self.sample) == self.leaving.sum()

    def thinned(self) -> DonorSurvey:
        order = np.argsort(self.hashes, kind="stable")
        kept = np.arange(len(order)) < self.size
        kept[np.argsort(-self.until[order], kind="stable")[: tuning.FEWEST_SAMPLED]] = True
        rows = order[kept]
        return replace(self, sample=self.sample.take(rows), hashes=self.hashes[rows], until=self.until[rows])


@dataclass(frozen=True)
class Scorer:
    """A pool's regressions, as they travel to its treated units."""

    layout: RegressionLayout
    feature_map: FeatureMap
    models: dict[Key, Model]
    donor_range: tuple[Floats, Floats]


@dataclass(frozen=True)
class Pool:
    survey: DonorSurvey
    layout: RegressionLayout
    feature_map: FeatureMap
    fits: dict[Key, Fit]

    @property
    def recipe(self) -> FeatureMap:  # until report.py is renamed
        return self.feature_map

    @property
    def scorer(self) -> Scorer:
        models = {key: fit.model for key, fit in self.fits.items()}
        return Scorer(self.layout, self.feature_map, models, (self.survey.lowest, self.survey.highest))

    @property
    def medians(self) -> Floats:
        """Those of the sampled never-treated donors before the typical onset."""
        sample = self.survey.sample
        history = sample.outcomes[sample.onsets == NEVER, : self.layout.history]
        return row_medians(history[~np.isnan(history).all(axis=1)])


def learn(blocks: Blocks, plan: Plan) -> dict[str, Pool]:
    """One pass over the donors of small pools; two over those of large ones, and a few more if they have holes."""
    names = blocks.pools
    size = min(
        max(tuning.SAMPLED_CELLS // (plan.n_periods * max(len(names), 1)), tuning.FEWEST_SAMPLED),
        tuning.MOST_SAMPLED,
    )
    surveys = blocks.over_donors(_survey, dict.fromkeys(names, (plan, size)))
    spans = dict.fromkeys(names, plan.cohorts[:, :2])
    if len(names) > 1 and len(plan.cohorts) > 1:
        found = blocks.over_treated(_spans, dict.fromkeys(names, plan))
        spans = {name: np.array(sorted(found[name])) for name in names}
    layouts = {name: RegressionLayout(plan, spans[name], surveys[name].leaving) for name in names}
    pending = [name for name in names if not surveys[name].whole]
    lags = affordable_lags(list(layouts.values()), large=bool(pending))
    pools = {name: _fit_sample(surveys[name], layouts[name], lags) for name in names}

    _fit_all(blocks, {name: pools[name] for name in pending})
    return pools


def over_donors(
    blocks: Blocks, pools: Mapping[str, Pool], work: Work[Sums], state: Mapping[str, Any]
) -> dict[str, Sums]:
    """A pass over the donors that spares the engine those pools that are already here."""
    distant = {name: each for name, each in state.items() if not pools[name].survey.whole}
    sums = blocks.over_donors(work, distant) if distant else {}
    return {
        name: sums[name] if name in sums else work(pools[name].survey.sample, state[name]) for name in state
    }


def in_chunks(work: Work[Sums], size: int, donors: Units, state: Any) -> Sums:
    """`work` on a block, at most `size` donors at a time."""
    if len(donors) <= size:
        return work(donors, state)
    chunks = np.array_split(np.arange(len(donors)), -(-len(donors) // size))
    return reduce(add, (work(donors.take(rows), state) for rows in chunks))


def untreated(donors: Units, plan: Plan) -> tuple[Units, Ints]:
    """The donors without the periods from their own onsets on, and where those begin."""
    until = plan.untreated_until(donors)
    if (until < plan.n_periods).any():
        donors = replace(
            donors, outcomes=np.where(np.arange(plan.n_periods) < until[:, None], donors.outcomes, np.nan)
        )
    return donors, until


def last_seen(outcomes: Floats) -> Ints:
    """Each unit's last observed period."""
    return np.asarray(outcomes.shape[1] - 1 - (~np.isnan(outcomes[:, ::-1])).argmax(axis=1))


def _survey(donors: Units, state: tuple[Plan, int]) -> DonorSurvey:
    plan, size = state
    donors, until = untreated(donors, plan)
    return DonorSurvey(
        sample=donors,
        hashes=stable_hash(donors.attributes["unit"]),
        until=until,
        size=size,
        leaving=np.bincount(np.maximum(until, 0), minlength=plan.n_periods + 1),
        lowest=np.fmin.reduce(donors.outcomes),
        highest=np.fmax.reduce(donors.outcomes),
        last_seen=np.bincount(last_seen(donors.outcomes)[donors.onsets == NEVER], minlength=plan.n_periods),
    ).thinned()


def _spans(treated: Units, plan: Plan) -> Tally[tuple[int, int]]:
    return Tally(dict.fromkeys(zip(treated.onsets.tolist(), plan.stops(treated).tolist(), strict=True), 1))


def _fit_sample(survey: DonorSurvey, layout: RegressionLayout, lags: int) -> Pool:
    plan = layout.plan
    feature_map = FeatureMap.of(survey.sample, survey.until, layout.history, lags, plan.covariates)
    series = Series(survey.sample, feature_map)
    fits = {
        key: fit_sample(
            series, survey.until, key, extent, feature_map, 0 if key.single else plan.anticipation
        )
        for key, extent in layout.extents().items()
    }
    return Pool(survey, layout, feature_map, {key: fit for key, fit in fits.items() if fit})


def _fit_all(blocks: Blocks, pools: Mapping[str, Pool]) -> None:
    """Replace each of the pools' fits with that on all its donors. A pass measures those still on their way."""
    trials = {name: pool.scorer for name, pool in pools.items()}
    descents: dict[tuple[str, Key], Descent] = {}
    for _ in range(tuning.MOST_PASSES):
        if not (trials := {name: scorer for name, scorer in trials.items() if scorer.models}):
            break
        for name, sums in blocks.over_donors(partial(in_chunks, _moments, CHUNK), trials).items():
            fits, models = pools[name].fits, {}
            for key, moments in sums.items():
                earlier = descents.pop((name, key), None)
                descent = earlier.advanced(moments) if earlier else Descent.start(fits[key], moments)
                fits[key] = descent.fit
                if not descent.done:
                    descents[name, key], models[key] = descent, descent.trial
            trials[name] = replace(trials[name], models=models)


def _moments(donors: Units, scorer: Scorer) -> Tally[Key]:
    donors, until = untreated(donors, scorer.layout.plan)
    series, moments, previous = Series(donors, scorer.feature_map), Tally[Key](), None
    for key, model in scorer.models.items():
        rows = model.frame.rows(series, until)
        if previous is None or not rows.has_gram_of(previous):
            gram = rows.gram()
        moments[key], previous = Moments.of(rows, model, gram), rows
    return moments
