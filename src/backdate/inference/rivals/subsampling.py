"""Subsampling of the treated units (Li 2020), in the form of the paper's appendix."""

from __future__ import annotations

import math

import numpy as np

from backdate.core.arrays import Floats
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.sample import IntervalInput

RATE = 0.66
MIN_UNITS = 4  # below this, a subsample of ⌈M^RATE⌉ is the whole cohort
_SHUFFLED_CELLS = 1_000_000


def subsampling(sample: IntervalInput) -> Bounds:
    """Invert the quantiles of √ℓ (subsample's estimate − estimate), for subsamples of ℓ = ⌈M^0.66⌉ units."""
    n, settings, estimate = sample.require_units(MIN_UNITS), sample.settings, sample.estimate
    size, replicates = math.ceil(n**RATE), settings.replicates
    rank = int((2 * np.arange(1, replicates + 1) / (replicates + 1) <= settings.alpha).sum())
    if rank == 0:
        raise NoAnswer(
            f"An alpha of {settings.alpha:g} needs at least {math.ceil(2 / settings.alpha)} replicates. "
            "Raise `replicates`."
        )
    values = np.column_stack([sample.units.gap_sum, sample.units.outcome_sum])
    gaps, outcomes = _subsample_sums(values, size, replicates, np.random.default_rng(settings.seed)).T
    if sample.relative and not outcomes.all():
        raise NoAnswer("The outcome totals zero in some subsamples. Use `metric: absolute`.")
    estimates = gaps / outcomes if sample.relative else gaps * n / size
    errors = np.sort(math.sqrt(size / n) * (estimates - estimate))
    beyond = min((errors >= estimate).sum(), (errors <= estimate).sum())
    p_value = min(2 * (1 + int(beyond)) / (replicates + 1), 1.0)
    return Bounds(estimate - errors[-rank], estimate - errors[rank - 1], p_value)


def _subsample_sums(values: Floats, size: int, replicates: int, rng: np.random.Generator) -> Floats:
    """Column sums over `size` distinct rows, once for each replicate."""
    if replicates * len(values) <= _SHUFFLED_CELLS:
        return values[rng.random((replicates, len(values))).argpartition(size, axis=1)[:, :size]].sum(axis=1)
    draws = (rng.choice(len(values), size, replace=False, shuffle=False) for _ in range(replicates))
    return np.array([values[rows].sum(axis=0) for rows in draws])
