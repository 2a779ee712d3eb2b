"""Normal intervals from the spread across units. They allow for noise and not for the bias that units share."""

from __future__ import annotations

import math
from statistics import NormalDist

from backdate.inference.interval import Bounds
from backdate.inference.sample import IntervalInput


def gaussian(sample: IntervalInput) -> Bounds:
    """Equation 2 of the paper, on the units' gaps, carried to the metric's scale."""
    n = sample.require_units(2)
    return normal_bounds(sample, sample.units.gap_sum.std(ddof=1) * math.sqrt(n) / abs(sample.divisor))


def gaussian_ratio(sample: IntervalInput) -> Bounds:
    """R ± z·sd(r_i)/√M, on each unit's own ratio. With the absolute metric it equals `gaussian`."""
    n = sample.require_units(2)
    return normal_bounds(sample, sample.unit_effects().std(ddof=1) / math.sqrt(n))


def normal_bounds(sample: IntervalInput, standard_error: float) -> Bounds:
    """The two-sided normal interval and p-value for the sample's estimate."""
    size = abs(sample.estimate)
    p_value = math.erfc(size / standard_error / math.sqrt(2)) if standard_error else float(size == 0)
    return Bounds.around(
        sample.estimate, -NormalDist().inv_cdf(sample.settings.alpha / 2) * standard_error, p_value
    )
