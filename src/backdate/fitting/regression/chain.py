"""Sequential donors: a unit is a donor until its own onset, and its prediction stands in for it from then on.

The real regressions thus form a chain, from the last onset to the first. docs/reference/sequential.md has the method.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from backdate.core.arrays import Ints
from backdate.fitting import tuning
from backdate.fitting.plan import Plan
from backdate.fitting.regression.features import FeatureMap, Series
from backdate.fitting.regression.layout import Key, RegressionLayout
from backdate.fitting.regression.odds import Choice, Odds, Traits
from backdate.fitting.regression.ridge import Fit, Model, fit_sample
from backdate.fitting.regression.survey import DonorSurvey, untreated
from backdate.panel.model import Units

Chain = Mapping[int, Model]
"""The real regressions, by cut."""


def as_donors(donors: Units, plan: Plan, feature_map: FeatureMap, chain: Chain) -> tuple[Series, Ints]:
    """The donors' series with no treated outcome in them, and the period at which each one's own outcomes end."""
    until = plan.untreated_until(donors)
    if not plan.sequential:
        return Series(untreated(donors, until), feature_map), until
    series = Series(donors, feature_map)
    for cut in np.unique(until[until < plan.n_periods]).tolist():
        stand_in(series, np.flatnonzero(until == cut), cut, chain.get(cut))
    return series, until


def stand_in(series: Series, rows: Ints, cut: int, model: Model | None) -> None:
    """Overwrite `rows` from `cut` on with their predictions. Where there is none, they count as unobserved."""
    values, known = (
        np.zeros((len(series.values) - cut, len(rows))),
        np.zeros((len(series.values) - cut, 1), bool),
    )
    if model is not None and len(rows):
        design, periods = model.frame.design(series, rows), len(model.donors)
        values[:periods] = design.level + model.coefficients @ design.features
        known[:periods, 0] = model.donors >= tuning.MIN_DONORS_PER_PERIOD
        known = known & model.knows(design)
    series.seen[cut:, rows] &= known
    series.values[cut:, rows] = values * series.seen[cut:, rows]


def fit_in_order(
    survey: DonorSurvey, layout: RegressionLayout, feature_map: FeatureMap, odds: Odds | None
) -> tuple[dict[Key, Fit], Series]:
    """All regressions on the sampled donors, the latest cut first, and those donors' series with their stand-ins."""
    plan, fits, by_cut = layout.plan, {}, defaultdict(list)
    series = Series(survey.drawn.units if plan.sequential else survey.sample, feature_map)
    for key, extent in layout.extents().items():
        by_cut[key.cut].append((key, extent))
    for cut in sorted({*by_cut, *survey.until.tolist()} - {plan.n_periods}, reverse=True):
        link = None
        for key, extent in by_cut[cut]:
            lead, weighing = 0 if key.single else plan.anticipation, odds if extent.sequential else None
            if fit := fit_sample(series, survey.until, key, extent, feature_map, lead, weighing):
                fits[key], link = fit, fit.model if extent.sequential else link
        if plan.sequential:
            stand_in(series, np.flatnonzero(survey.until == cut), cut, link)
    return dict(sorted(fits.items())), series


def chain_of(fits: Mapping[Key, Fit]) -> Chain:
    return {key.cut: fit.model for key, fit in fits.items() if fit.model.frame.extent.sequential}


def catch_up(fits: dict[Key, Fit], used: Chain, survey: DonorSurvey, series: Series) -> None:
    """Carry the change in each real regression down the chain, after a pass in which `used` gave the stand-ins.

    A pass alone moves a change by one link. The sample tells how the earlier links would answer it, so that one
    or two passes are enough for any number of onsets.
    """
    until, moved, sampling_weights = survey.until, np.zeros_like(series.values), survey.sampling_weights
    for key in sorted((key for key, fit in fits.items() if fit.model.frame.extent.sequential), reverse=True):
        fit = fits[key]
        rows, periods = fit.model.frame.rows(series, until), slice(key.cut, fit.model.frame.extent.stop)
        gradient = (moved[periods] * rows.seen * (rows.weights * sampling_weights)) @ rows.design.features.T
        fits[key] = fit.moved(fit.solve(gradient) / fit.presence[:, None])
        change = fits[key].model.coefficients - used[key.cut].coefficients
        moved[periods, until == key.cut] = change @ rows.design.features[:, until == key.cut]


def choices(survey: DonorSurvey, starters: Units, plan: Plan, feature_map: FeatureMap) -> Iterator[Choice]:
    """What one pool's samples show of who starts at each onset, and who waits."""
    own, others = (Traits(each, feature_map.unit, plan.covariates) for each in (starters, survey.sample))
    cuts = plan.untreated_until(starters)
    for cut in np.unique(cuts).tolist():
        waiting = ~np.isnan(survey.sample.outcomes[:, cut])
        yield Choice(cut, own, np.flatnonzero(cuts == cut), others, np.flatnonzero(waiting))
