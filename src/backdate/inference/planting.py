"""Add an effect to the evidence without fitting again: what planning, the replication and the benchmarks do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.fitting.regression.parts import REAL
from backdate.fitting.sums import GapSums, Tally, spread
from backdate.fitting.totals import ALL
from backdate.inference.intervals.rolling import Cohort
from backdate.inference.sample import IntervalInput
from backdate.panel.model import CLUSTER


def plant(sample: IntervalInput, gains: Floats, by_period: Floats | None = None) -> IntervalInput:
    """`sample` as it would be had each unit's outcome over its window been higher by its entry of `gains`.

    No fit sees those periods, so every counterfactual stands. The gain enters the real window and each of the
    paper's placebo windows, which contain it, but none of the backdated windows that end before the onset.
    Methods that refit on the cohort's series need the same gains `by_period` too. The bands are not kept.
    """
    units = sample.units
    leaked = gains[:, None] * (units.placebo_periods > 0)
    lifts = gains / np.where(units.size > 0, units.size, np.inf)
    positive, negative = (units.size + units.outcome_sum) / 2, (units.size - units.outcome_sum) / 2
    units = replace(
        units,
        gap_sum=units.gap_sum + gains,
        outcome_sum=units.outcome_sum + gains,
        size=np.where(units.size > 0, abs(1 + lifts) * positive + abs(1 - lifts) * negative, abs(gains)),
        placebo_gap=units.placebo_gap + leaked,
        placebo_outcome=units.placebo_outcome + leaked,
    )
    lifted = replace(sample, units=units, fits=None)
    sums = sample.windows.sums.with_real(GapSums.of(units.gap_sum, lifted.sizes))
    lifted = replace(lifted, windows=replace(sample.windows, sums=sums, steps=None))
    if by_period is not None:
        fits = sample.whole_fits()
        totals = fits.totals[ALL]
        calendar = replace(totals.calendar, observed=totals.calendar.observed + by_period)
        lifted = replace(lifted, fits=replace(fits, totals=Tally({ALL: replace(totals, calendar=calendar)})))
    if sample.error_parts is None:
        return lifted
    return replace(lifted, error_parts=_error_parts(sample.error_parts, sample, lifted))


def _error_parts(parts: pd.DataFrame, sample: IntervalInput, lifted: IntervalInput) -> pd.DataFrame:
    """Bring the real window's row up to date: the units' spread grows with an uneven lift."""
    row, units = int((parts["kind"].to_numpy() == REAL).argmax()), lifted.units
    real, before, after = parts.iloc[row], sample.windows.sums[0], lifted.windows.sums[0]
    new: dict[str, Floats | float] = {"gap": after.gap, "size": after.size}
    if len(units) < units.n_treated:  # the members of a joined series gain evenly
        spreads = real.reindex(["own", "cluster_own"]).dropna()
        new |= dict(spreads * (after.size / before.size) ** 2)
    elif CLUSTER in units.attributes and "cluster_own" in real:
        new["cluster_own"] = spread(*units.by_cluster(units.gap_sum, lifted.expected))
    if "rolling_scale" in real:
        cohort = Cohort.of(sample)
        new["rolling_scale"] = real["rolling_scale"] * cohort.exposure(after) / cohort.exposure(before)
        if real["rolling_spread"] > 0:
            new["rolling_spread"] = np.sqrt(
                max(real["rolling_spread"] ** 2 + after.spread - before.spread, 0)
            )
    parts = parts.copy()
    for name, value in new.items():
        parts.iat[row, parts.columns.get_loc(name)] = float(value)
    return parts
