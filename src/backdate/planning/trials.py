"""Fit pretend launches, plant lifts in them, and record what each interval says."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from backdate.core.arrays import Floats
from backdate.inference.fit_arrays import trial
from backdate.inference.interval import NoAnswer
from backdate.inference.methods import interval
from backdate.inference.metric import choose_metric, small_outcome
from backdate.inference.sample import IntervalInput
from backdate.planning.cohorts import Launch, NoRoom
from backdate.runtime.progress import Progress
from backdate.runtime.threads import in_order
from backdate.settings import Settings

Row = dict[str, Any]

UNEVENNESS = 0.5
"""How much planted lifts differ between units, unless the user says."""

FROM_SUMS = {"placebo", "studentized", "gaussian", "gaussian_ratio", "rolling", "jackknife", "subsampling"}
"""Methods that read only sums of gaps and outcomes, so that a lift can be planted without a refit."""


def fit(launch: Launch, settings: Settings) -> IntervalInput | None:
    """Fit as a study would, with its choice of metric. None if there is nothing to measure."""
    if not len(launch.treated):
        return None
    try:
        sample = trial(launch.treated, launch.donors, settings)
    except NoAnswer:
        return None
    if not sample.units.size.any():
        return None
    small = small_outcome(sample.units, sample.whole_fits().donor_medians)
    metric, _ = choose_metric(settings.metric, sample.units, small)
    return replace(sample, relative=metric == "relative")


def uneven_shares(sample: IntervalInput, unevenness: float, draw: int) -> Floats:
    """Each unit's lift as a multiple of the cohort's, with a standard deviation of about `unevenness`."""
    size = sample.units.size
    if not unevenness:
        return np.ones(len(size))
    shares = np.random.default_rng([sample.settings.seed, draw, 1]).gamma(unevenness**-2, size=len(size))
    return shares * float(size.sum() / (shares @ size))


def plant(launch: Launch, sample: IntervalInput, lifts: Floats) -> IntervalInput:
    """`sample` as it would be had each of its units gained its entry of `lifts` × |outcome| from its onset.

    No fit sees those periods, so every counterfactual stands. The gain enters the real window and each of the
    paper's placebo windows, which contain it, but none of the backdated windows of `rolling`.
    """
    units = sample.units
    if not FROM_SUMS.issuperset(sample.settings.intervals):
        treated = launch.treated
        by_name = pd.Series(lifts, index=units.attributes["unit"])
        share = by_name.reindex(treated.attributes["unit"], fill_value=0.0).to_numpy()[:, None]
        after = np.arange(treated.outcomes.shape[1]) >= treated.onsets[:, None]
        lifted = replace(treated, outcomes=treated.outcomes + share * after * np.abs(treated.outcomes))
        return replace(trial(lifted, launch.donors, sample.settings), relative=sample.relative)

    gain = lifts * units.size
    leaked = gain[:, None] * (units.placebo_periods > 0)
    positive, negative = (units.size + units.outcome_sum) / 2, (units.size - units.outcome_sum) / 2
    gap, size = units.gap_sum + gain, np.abs(1 + lifts) * positive + np.abs(1 - lifts) * negative
    units = replace(
        units,
        gap_sum=gap,
        outcome_sum=units.outcome_sum + gain,
        size=size,
        placebo_gap=units.placebo_gap + leaked,
        placebo_outcome=units.placebo_outcome + leaked,
    )
    sums = sample.windows.sums.copy()
    sums[1:6, 0] = gap.sum(), size.sum(), gap @ gap, gap @ size, size @ size
    return replace(sample, units=units, windows=replace(sample.windows, sums=sums, steps=None), fits=None)


def judge(sample: IntervalInput, scale: float) -> Iterator[Row]:
    """A row per method. Figures are shares of `scale`, so that draws and metrics can be compared.

    `sign` is +1 or -1 for an interval wholly above or below zero, 0 if it holds zero, and NaN without one.
    """
    for method in sample.settings.intervals:
        found = interval(method, sample)
        half_width = sign = math.nan
        if found.low is not None and found.high is not None:
            half_width = (found.high - found.low) / 2 * abs(sample.denominator) / scale
            sign = ((found.low > 0) - (found.high < 0)) * math.copysign(1, sample.denominator)
        yield {
            "method": method,
            "units": len(sample.units),
            "estimate": float(sample.units.gap_sum.sum()) / scale,
            "half_width": half_width,
            "sign": sign,
            "reason": found.reason,
        }


def run_all(jobs: Sequence[Callable[[], list[Row]]], stage: str, progress: Progress) -> pd.DataFrame:
    """Run the draws on all cores, and stack their rows in order."""
    progress.stage(stage, len(jobs))
    rows = []
    with threadpool_limits(limits=1, user_api="blas"):
        for part in in_order(jobs):
            rows += part
            progress.advance()
    if not rows:
        raise NoRoom(
            "No pretend launch could be measured: its units had no donors, or an outcome of zero throughout. "
            "Add untreated units or earlier periods."
        )
    return pd.DataFrame(rows)
