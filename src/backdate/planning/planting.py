"""Add a lift to a fitted pretend launch, without fitting again where that can be avoided."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.inference.fit_arrays import trial
from backdate.inference.planting import plant
from backdate.inference.sample import IntervalInput
from backdate.planning.cohorts import Launch
from backdate.settings.methods import Need, needs_of

UNEVENNESS = 0.5
"""How much planted lifts differ between units, unless the user says."""


def uneven_lifts(sample: IntervalInput, lift: float, unevenness: float, draw: int) -> Floats:
    """Lifts that give the cohort `lift`, with a standard deviation of about `unevenness` times that."""
    size = sample.sizes
    shares = np.ones(len(size))
    if unevenness and not sample.settings.together:
        shares = np.random.default_rng([sample.settings.seed, draw, 1]).gamma(unevenness**-2, size=len(size))
        shares *= float(size.sum() / (shares @ size))
    return sample.link.share(lift) * shares


def with_lifts(launch: Launch, sample: IntervalInput, lifts: Floats) -> IntervalInput:
    """`sample` as it would be had each of its units gained its entry of `lifts` from its onset."""
    if needs_of(sample.settings.intervals) & Need.REFITS:
        return _refit(launch, sample, lifts)
    return plant(sample, lifts * sample.sizes)


def _refit(launch: Launch, sample: IntervalInput, lifts: Floats) -> IntervalInput:
    treated, settings = launch.treated, sample.settings
    by_name = pd.Series(lifts, index=sample.units.attributes["unit"])
    share = by_name.reindex(treated.attributes["unit"], fill_value=lifts.mean()).to_numpy()[:, None]
    after = np.arange(treated.outcomes.shape[1]) >= treated.onsets[:, None]
    gain = share * after * sample.link.base(np.abs(treated.outcomes), np.ones(after.shape))
    lifted = replace(treated, outcomes=treated.outcomes + gain)
    return replace(trial(lifted, launch.donors, settings, launch.covariates), relative=sample.relative)
