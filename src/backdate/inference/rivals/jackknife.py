"""The delete-one-unit jackknife. Like the Gaussian intervals, it is blind to the bias that units share."""

from __future__ import annotations

import math

from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.rivals.gaussian import normal_bounds
from backdate.inference.sample import IntervalInput


def jackknife(sample: IntervalInput) -> Bounds:
    """The estimate ± z times its jackknife standard error. With the absolute metric it equals `gaussian`."""
    n = sample.require_units(2)
    gaps, outcomes = sample.units.gap_sum, sample.units.outcome_sum
    others = outcomes.sum() - outcomes if sample.relative else (n - 1) / n
    if sample.relative and (outcomes == outcomes.sum()).any():
        raise NoAnswer("Without one of the units the outcome totals zero. Use `metric: absolute`.")
    left_out = (gaps.sum() - gaps) / others
    return normal_bounds(sample, math.sqrt((n - 1) * left_out.var()))
