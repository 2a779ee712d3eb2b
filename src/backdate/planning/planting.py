"""Add a lift to a fitted pretend launch, without fitting again where that can be avoided."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.fitting.regression.parts import REAL
from backdate.inference.fit_arrays import trial
from backdate.inference.intervals.rolling import Cohort, standard_error
from backdate.inference.sample import IntervalInput
from backdate.panel.model import CLUSTER
from backdate.planning.cohorts import Launch
from backdate.settings.methods import Need, needs_of

UNEVENNESS = 0.5
"""How much planted lifts differ between units, unless the user says."""


def exposure(sample: IntervalInput) -> Floats:
    """What each unit's gap is a share of: its outcome or, for a log, its number of cells."""
    units = sample.units
    return units.periods * units.members * 1.0 if sample.settings.logged else units.size


def uneven_lifts(sample: IntervalInput, lift: float, unevenness: float, draw: int) -> Floats:
    """Lifts that give the cohort `lift`, with a standard deviation of about `unevenness` times that."""
    size = exposure(sample)
    shares = np.ones(len(size))
    if unevenness and not sample.settings.together:
        shares = np.random.default_rng([sample.settings.seed, draw, 1]).gamma(unevenness**-2, size=len(size))
        shares *= float(size.sum() / (shares @ size))
    return (math.log1p(lift) if sample.settings.logged else lift) * shares


def plant(launch: Launch, sample: IntervalInput, lifts: Floats) -> IntervalInput:
    """`sample` as it would be had each of its units gained its entry of `lifts` × `exposure` from its onset.

    No fit sees those periods, so every counterfactual stands. The gain enters the real window and each of the
    paper's placebo windows, which contain it, but none of the backdated windows that end before the onset.
    """
    if needs_of(sample.settings.intervals) & Need.REFITS:
        return _refit(launch, sample, lifts)
    units, gain = sample.units, lifts * exposure(sample)
    leaked = gain[:, None] * (units.placebo_periods > 0)
    positive, negative = (units.size + units.outcome_sum) / 2, (units.size - units.outcome_sum) / 2
    units = replace(
        units,
        gap_sum=units.gap_sum + gain,
        outcome_sum=units.outcome_sum + gain,
        size=np.abs(1 + lifts) * positive + np.abs(1 - lifts) * negative,
        placebo_gap=units.placebo_gap + leaked,
        placebo_outcome=units.placebo_outcome + leaked,
    )
    sums = sample.windows.sums.copy()
    lifted = replace(sample, units=units, windows=replace(sample.windows, sums=sums, steps=None), fits=None)
    gap, size = units.gap_sum, exposure(lifted)
    sums[1:6, 0] = gap.sum(), size.sum(), gap @ gap, gap @ size, size @ size
    return lifted if sample.error_parts is None else replace(lifted, error_parts=_error_parts(sample, lifted))


def _error_parts(sample: IntervalInput, lifted: IntervalInput) -> pd.DataFrame:
    """Bring the real window's row up to date: the units' spread grows with an uneven lift."""
    assert sample.error_parts is not None
    parts, units = sample.error_parts, lifted.units
    real, gap = parts["kind"].to_numpy() == REAL, units.gap_sum
    expected = exposure(lifted) if lifted.settings.logged else np.abs(units.outcome_sum - gap)
    new = {"gap": gap.sum(), "size": exposure(lifted).sum(), "own": _spread(gap, expected)}
    if CLUSTER in units.attributes:
        totals = pd.DataFrame(np.c_[gap, expected]).groupby(units.attributes[CLUSTER].to_numpy()).sum()
        new["cluster_own"] = _spread(*totals.to_numpy().T)
    if "rolling_spread" in parts and (spread := parts["rolling_spread"].to_numpy()[real].item()) > 0:
        before, after = (standard_error(each.windows.sums[:, 0]) for each in (sample, lifted))
        new["rolling_spread"] = math.sqrt(max(spread**2 + after**2 - before**2, 0))
    if "rolling_scale" in parts:
        new["rolling_scale"] = (
            parts["rolling_scale"].to_numpy()[real].item() * _reach(lifted) / _reach(sample)
        )
    parts, row = parts.copy(), int(real.argmax())
    for name, value in new.items():
        parts.iat[row, parts.columns.get_loc(name)] = value
    return parts


def _spread(gap: Floats, expected: Floats) -> float:
    """The variance of a total gap, from its parts' spread around their common lift."""
    centred = gap - gap.sum() * expected / (expected.sum() or 1)
    return float(centred @ centred * len(gap) / (len(gap) - 1)) if len(gap) > 1 else 0.0


def _reach(sample: IntervalInput) -> float:
    """What `rolling` scales with: the outcome, or the counterfactual where an effect shrinks it."""
    _, gap, size, *_ = sample.windows.sums[:, 0]
    return float(size + max(-Cohort.of(sample).sign * gap, 0))


def _refit(launch: Launch, sample: IntervalInput, lifts: Floats) -> IntervalInput:
    treated, settings = launch.treated, sample.settings
    by_name = pd.Series(lifts, index=sample.units.attributes["unit"])
    share = by_name.reindex(treated.attributes["unit"], fill_value=lifts.mean()).to_numpy()[:, None]
    after = np.arange(treated.outcomes.shape[1]) >= treated.onsets[:, None]
    gain = share * after * (1 if settings.logged else np.abs(treated.outcomes))
    lifted = replace(treated, outcomes=treated.outcomes + gain)
    return replace(trial(lifted, launch.donors, settings, launch.covariates), relative=sample.relative)
