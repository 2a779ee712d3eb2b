"""Fit arrays and judge them, with no tables and no warnings: the inner step of simulations and backtests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.fitting.locally import LocalBlocks
from backdate.fitting.plan import make_plan
from backdate.fitting.totals import ALL
from backdate.inference.estimate import estimate
from backdate.inference.interval import NoAnswer
from backdate.inference.sample import IntervalInput, Windows
from backdate.panel.encoding import Encoding
from backdate.panel.model import NEVER, POOL, Units
from backdate.settings import Settings


def as_units(outcomes: Floats, onsets: Ints | int = NEVER, prefix: str = "u") -> Units:
    """Name the rows of a units × periods matrix, in an order that sorting keeps."""
    names = [f"{prefix}{row:07d}" for row in range(len(outcomes))]
    attributes = pd.DataFrame({"unit": names, POOL: ""})
    return Units(attributes, outcomes, np.broadcast_to(onsets, len(outcomes)).astype(np.int64))


def trial(
    treated: Units,
    donors: Units,
    settings: Settings,
    covariates: Encoding | None = None,
    segments: dict[str, str] | None = None,
) -> IntervalInput:
    """Fit on the calling thread, exactly as a study would. `metric="auto"` counts as relative."""
    plan = replace(
        make_plan(
            settings, treated.outcomes.shape[1], treated.onsets, ends=treated.ends, covariates=covariates
        ),
        check_donors=False,
        segments=segments or {},
    )
    if plan.sequential and np.ptp(treated.onsets) and (donors.onsets == NEVER).all():
        donors = Units.concat([donors, treated])
    fits = estimate(LocalBlocks(treated, donors, threads=1), plan, settings)
    if not any(map(len, fits.units)):
        raise NoAnswer("No unit could be fitted.")
    totals = fits.totals[ALL]
    windows = Windows(plan.window_shifts, totals.windows, totals.steps)
    parts = fits.error_parts[0] if fits.error_parts else None
    return IntervalInput(fits.cohort(), windows, settings, settings.metric != "absolute", fits, parts)
