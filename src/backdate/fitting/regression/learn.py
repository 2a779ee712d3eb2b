"""Fit every pool's regressions: on a sample of its donors, and then, if it has more, on sums over them all."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain
from operator import add
from typing import Any

import numpy as np

from backdate.core.arrays import Floats
from backdate.fitting import tuning
from backdate.fitting.blocks import Blocks, Sums, Work
from backdate.fitting.plan import Plan
from backdate.fitting.reduce import row_medians
from backdate.fitting.regression.chain import Chain, as_donors, catch_up, chain_of, choices, fit_in_order
from backdate.fitting.regression.descent import Descent
from backdate.fitting.regression.features import FeatureMap, Series
from backdate.fitting.regression.layout import Key, RegressionLayout, affordable_lags
from backdate.fitting.regression.odds import Odds
from backdate.fitting.regression.ridge import Fit, Model, Moments
from backdate.fitting.regression.survey import DonorSurvey, TreatedSurvey
from backdate.fitting.sums import Tally
from backdate.panel.model import NEVER, Units

CHUNK = 2048
"""Donors whose features stay in the processor's cache."""


@dataclass(frozen=True)
class Scorer:
    """A pool's regressions, as they travel to its treated units."""

    layout: RegressionLayout
    feature_map: FeatureMap
    models: dict[Key, Model]
    donor_range: tuple[Floats, Floats]
    chain: Chain
    """The models whose predictions stand in for sequential donors."""

    @property
    def links(self) -> Scorer:
        """With only the regressions of the chain."""
        return replace(
            self, models={key: each for key, each in self.models.items() if each.frame.extent.sequential}
        )


@dataclass(frozen=True)
class Pool:
    survey: DonorSurvey
    layout: RegressionLayout
    feature_map: FeatureMap
    fits: dict[Key, Fit]
    series: Series
    """That of the sampled donors."""
    converged: bool = True

    @property
    def scorer(self) -> Scorer:
        models = {key: fit.model for key, fit in self.fits.items()}
        donor_range = self.survey.lowest, self.survey.highest
        return Scorer(self.layout, self.feature_map, models, donor_range, chain_of(self.fits))

    @property
    def medians(self) -> Floats:
        """Those of the sampled never-treated donors before the typical onset."""
        sample = self.survey.sample
        history = sample.outcomes[sample.onsets == NEVER, : self.layout.history]
        return row_medians(history[~np.isnan(history).all(axis=1)])


def learn(blocks: Blocks, plan: Plan) -> dict[str, Pool]:
    """One pass over the donors of small pools; two or three over those of large ones, and more if they have holes."""
    names = blocks.pools
    size = min(
        max(tuning.SAMPLED_CELLS // (plan.n_periods * max(len(names), 1)), tuning.FEWEST_SAMPLED),
        tuning.MOST_SAMPLED,
    )
    drawn = size * tuning.SEQUENTIAL_SAMPLE if plan.sequential else size
    found = blocks.over_donors(DonorSurvey.of, dict.fromkeys(names, (plan, drawn)))
    surveys = {name: found[name].whole_or(size) for name in names}
    spans, treated = dict.fromkeys(names, plan.cohorts[:, :2]), {}
    if plan.weighs_by_odds or (len(names) > 1 and len(plan.cohorts) > 1):
        treated = blocks.over_treated(
            TreatedSurvey.of, dict.fromkeys(names, (plan, size if plan.weighs_by_odds else 0))
        )
        spans = {name: np.array(sorted(treated[name].spans)) for name in names}
    layouts = {name: RegressionLayout.of(plan, spans[name], surveys[name].leaving) for name in names}
    pending = [name for name in names if not surveys[name].whole]
    lags = affordable_lags(list(layouts.values()), large=bool(pending))
    maps = {
        name: FeatureMap.of(
            each.sample, each.until, layouts[name].history, lags, plan.covariates, plan.sequential
        )
        for name, each in surveys.items()
    }
    odds = None
    if plan.weighs_by_odds:
        drawn_from = (choices(surveys[name], treated[name].drawn.units, plan, maps[name]) for name in names)
        sampled, donors = np.sum([(len(each.drawn), each.leaving.sum()) for each in surveys.values()], axis=0)
        starters = plan.cohorts[:, 2].sum() / len(np.unique(plan.cohorts[:, 0]))
        odds = Odds.fit(chain.from_iterable(drawn_from), sampled / donors, starters / donors)
    pools = {
        name: Pool(survey, layouts[name], maps[name], *fit_in_order(survey, layouts[name], maps[name], odds))
        for name, survey in surveys.items()
    }

    unconverged = _fit_all(blocks, {name: pools[name] for name in pending})
    return {name: replace(pool, converged=name not in unconverged) for name, pool in pools.items()}


def over_donors(
    blocks: Blocks, pools: Mapping[str, Pool], work: Work[Sums], state: Mapping[str, Any]
) -> dict[str, Sums]:
    """A pass over the donors that spares the engine those pools that are already here."""
    distant = {name: each for name, each in state.items() if not pools[name].survey.whole}
    sums = blocks.over_donors(work, distant) if distant else {}
    return {
        name: sums[name] if name in sums else work(pools[name].survey.drawn.units, state[name])
        for name in state
    }


def in_chunks(work: Work[Sums], size: int, donors: Units, state: Any) -> Sums:
    """`work` on a block, at most `size` donors at a time, and those of like onsets together."""
    if len(donors) <= size:
        return work(donors, state)
    chunks = np.array_split(np.argsort(donors.onsets, kind="stable"), -(-len(donors) // size))
    return reduce(add, (work(donors.take(rows), state) for rows in chunks))


def _fit_all(blocks: Blocks, pools: Mapping[str, Pool]) -> set[str]:
    """Replace each of the pools' fits with that on all its donors. Returns the pools that did not converge."""
    scorers, unconverged = {name: pool.scorer for name, pool in pools.items()}, set()
    for _ in range(2):
        unconverged |= _descend(blocks, pools, scorers)
        chained = {name: pools[name] for name in scorers if pools[name].layout.chained}
        for name, pool in chained.items():
            catch_up(pool.fits, scorers[name].chain, pool.survey, pool.series)
        scorers = {
            name: pool.scorer.links for name, pool in chained.items() if pool.survey.needs_second_round
        }
    return unconverged


def _descend(blocks: Blocks, pools: Mapping[str, Pool], scorers: Mapping[str, Scorer]) -> set[str]:
    """Move the scorers' regressions to their optimum. A pass measures those still on their way."""
    trials = dict(scorers)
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
    return {name for name, _ in descents}


def _moments(donors: Units, scorer: Scorer) -> Tally[Key]:
    series, until = as_donors(donors, scorer.layout.plan, scorer.feature_map, scorer.chain)
    moments, previous = Tally[Key](), None
    for key, model in scorer.models.items():
        if key.reach > until.max():
            continue
        rows = model.frame.rows(series, until)
        if previous is None or not rows.has_gram_of(previous):
            gram = rows.gram()
        moments[key], previous = Moments.of(rows, model, gram), rows
    return moments
