"""The series that some methods refit on the driver: the donors, and the cohort's mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Floats
from backdate.core.errors import count
from backdate.fitting.collect import in_name_order
from backdate.fitting.totals import ALL
from backdate.inference.interval import NoAnswer
from backdate.inference.sample import IntervalInput
from backdate.panel.model import NEVER


@dataclass(frozen=True)
class Aggregate:
    """The treated units' mean and the donors, over the periods that every treated unit has."""

    treated: Floats
    donors: Floats
    onset: int
    scale: float
    """What carries a mean effect per unit and period to the metric; negative for a negative outcome total."""


def aggregate(sample: IntervalInput) -> Aggregate:
    """Average the cohort. A period that only some units have is left out: the mean would jump there."""
    onsets = np.unique(sample.units.onset)
    if len(onsets) > 1:
        raise NoAnswer(
            f"It works on the treated units' mean series, so it needs one common onset, not {len(onsets)}."
        )
    donors, calendar = donor_series(sample), sample.whole_fits().totals[ALL].calendar
    units, observed = calendar.units, calendar.observed
    complete = units == sample.units.n_treated
    partial = (units > 0) & ~complete
    onset = int(complete[: onsets[0]].sum())
    if partial[onsets[0] :].any() or onset < 2:
        raise NoAnswer(
            "It works on the treated units' mean series, and some of them lack "
            f"{count(int(partial.sum()), 'period')} that others have. "
            "Set `missing` to interpolate or zero, and give them one end."
        )
    scale = sample.units.cells / sample.divisor
    return Aggregate(observed[complete] / units[complete], donors[:, complete], onset, scale)


def donor_series(sample: IntervalInput) -> Floats:
    """The pool's outcomes, donors × periods."""
    parts = sample.whole_fits().refits.donors
    for name in ("denominator", "covariates", "anticipation"):
        if getattr(sample.settings, name):
            raise NoAnswer(f"It refits on the plain outcomes, so it cannot be combined with `{name}`.")
    if not parts:
        raise NoAnswer("It refits on one donor pool, so it cannot be combined with `donors_by`.")
    donors = in_name_order(parts)
    if (donors.onsets != NEVER).any():
        raise NoAnswer("It needs donors that stay untreated. Set `donors: never_treated`.")
    return donors.outcomes
