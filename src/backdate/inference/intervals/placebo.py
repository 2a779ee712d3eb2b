"""The paper's two intervals, read off the placebo bootstrap."""

from __future__ import annotations

import math

import numpy as np

from backdate.core.arrays import Floats
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.sample import IntervalInput


def placebo(sample: IntervalInput) -> Bounds:
    """The estimate ± the 1 − α quantile of the absolute placebo effects."""
    return calibrate(sample, np.abs(sample.draws.effects), _least_p(sample))


def studentized(sample: IntervalInput) -> Bounds:
    """The shape from the studentized placebo effects, the scale from the units' own spread."""
    n = sample.require_units(2)
    standard_error = sample.unit_effects().std(ddof=1) / math.sqrt(n)
    draws = sample.draws
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.abs(draws.effects / draws.standard_errors) * standard_error
    return calibrate(sample, np.where(np.isnan(sizes), np.inf, sizes), _least_p(sample))


def _least_p(sample: IntervalInput) -> float:
    """The replicates only repeat the ways to backdate each unit, so these bound what a p-value can claim."""
    shifts = np.maximum(np.count_nonzero(sample.units.placebo_periods, axis=1), 1)
    return 1 / (math.prod(np.sort(shifts)[-64:].tolist()) + 1)


def calibrate(sample: IntervalInput, sizes: Floats, least_p: float = 0.0) -> Bounds:
    """Take the critical value as the order statistic that makes p ≤ α exactly when zero is excluded."""
    alpha, n = sample.settings.alpha, len(sizes)
    rank = int((np.arange(1, n + 1) / (n + 1) <= alpha).sum())
    if rank == 0:
        raise NoAnswer(
            f"An alpha of {alpha:g} needs at least {math.ceil(1 / alpha)} replicates. Raise `replicates`."
        )
    critical_value = float(np.partition(sizes, n - rank)[n - rank])
    if math.isinf(critical_value):
        raise NoAnswer("Too many bootstrap cohorts have no outcome or no spread to divide by.")
    p_value = (1 + int((sizes >= abs(sample.estimate)).sum())) / (n + 1)
    return Bounds.around(sample.estimate, critical_value, max(p_value, least_p), rough=least_p > alpha)
