"""The in-space placebo (Abadie, Diamond and Hainmueller 2010): each donor in turn plays the treated unit."""

from __future__ import annotations

import math

import numpy as np

from backdate.core.arrays import Floats
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.sample import IntervalInput


def in_space(sample: IntervalInput) -> Bounds:
    """The effects that leave the estimate's error inside the central band of the donors' placebo effects.

    The paper writes that band, which lies around zero. Taking it from the estimate gives the interval.
    """
    if sample.settings.denominator and not sample.relative:
        raise NoAnswer("A donor's gap is one of rates, so with `denominator` it needs `metric: relative`.")
    effects, alpha = donor_effects(sample), sample.settings.alpha
    if 1 / (len(effects) + 1) > alpha:
        raise NoAnswer(
            f"An alpha of {alpha:g} needs placebos from at least {math.ceil(1 / alpha) - 1} donors, "
            f"and there are {len(effects)}. Add donors or raise `alpha`."
        )
    lowest, highest = np.quantile(effects, [alpha / 2, 1 - alpha / 2])
    p_value = (1 + int((np.abs(effects) >= abs(sample.estimate)).sum())) / (len(effects) + 1)
    # Interpolated quantiles can leave out an estimate that its rank among the donors does not.
    rough = p_value > alpha and not lowest <= sample.estimate <= highest
    return Bounds(sample.estimate - highest, sample.estimate - lowest, p_value, rough)


def donor_effects(sample: IntervalInput) -> Floats:
    """Each donor's own ratio, or its gap per period carried to the cohort's unit-periods; in no set order."""
    effects = [np.empty(0)]
    for part in sample.whole_fits().refits.placebos:
        divisor = part.outcome_sum if sample.relative else part.periods / sample.units.cells
        effects.append(part.gap_sum[divisor != 0] / divisor[divisor != 0])
    return np.concatenate(effects)
