"""Fit pretend launches, and record what each interval and the verdict say."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from backdate.inference.fit_arrays import trial
from backdate.inference.interval import NoAnswer
from backdate.inference.methods import interval
from backdate.inference.metric import choose_metric, small_outcome
from backdate.inference.sample import IntervalInput
from backdate.inference.sensitivity import drift_explains
from backdate.inference.verdict import decide
from backdate.planning.cohorts import Launch, NoRoom
from backdate.planning.history import History
from backdate.runtime.progress import Progress
from backdate.runtime.threads import in_order
from backdate.settings import INTERVALS, Settings

Row = dict[str, Any]

_MOST_WORK = 2 * 10**8
"""Cells fitted over all draws, unless the user gives their number."""

_FEWEST_DRAWS = 20


def fit(launch: Launch, settings: Settings, by_unit: bool = False) -> IntervalInput | None:
    """Fit as a study would, with its choice of metric. None if there is nothing to measure.

    With `by_unit`, each treated unit is a segment, "unit=name".
    """
    if not len(launch.treated):
        return None
    try:
        segments = {"unit": "unit"} if by_unit else None
        sample = trial(launch.treated, launch.donors, settings, launch.covariates, segments)
    except NoAnswer:
        return None
    if not sample.sizes.any():
        return None
    small = small_outcome(sample.units, sample.whole_fits().donor_medians)
    metric, _ = choose_metric(settings, sample.units, small)
    return replace(sample, relative=metric == "relative")


def for_verdict(settings: Settings) -> Settings:
    """The study with only the intervals that can bear on its verdict."""
    headline, *others = settings.intervals
    return settings.replace(intervals=[headline, *(name for name in others if INTERVALS[name].sees_bias)])


def judge(sample: IntervalInput, scale: float) -> Iterator[Row]:
    """A row per method. Figures are shares of `scale`, so that draws and metrics can be compared.

    `sign` is +1 or -1 for an interval wholly above or below zero, 0 if it holds zero, and NaN without one.
    `verdict` is the same for the readout's answer, which the methods give together.
    """
    intervals = {method: interval(method, sample) for method in sample.settings.intervals}
    total = sample.units.total
    headline = sample.settings.intervals[0]
    verdict = decide(intervals, headline, withheld=drift_explains(sample, intervals[headline]))
    for method, found in intervals.items():
        half_width = sign = math.nan
        if found.low is not None and found.high is not None:
            half_width = (found.high - found.low) / 2 * abs(sample.divisor) / scale
            sign = ((found.low > 0) - (found.high < 0)) * math.copysign(1, sample.divisor)
        yield {
            "method": method,
            "units": sample.units.n_treated,
            "estimate": total / scale,
            "half_width": half_width,
            "sign": sign,
            "verdict": math.copysign(verdict.confirmed, total),
            "reason": found.reason,
        }


def affordable_draws(history: History, usual: int, fits_each: int) -> int:
    """The `usual` number of draws, or fewer where each is a regression on a huge panel."""
    if history.traits.fits_each_unit:
        return usual
    return min(max(_MOST_WORK // (history.units.outcomes.size * fits_each), _FEWEST_DRAWS), usual)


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
