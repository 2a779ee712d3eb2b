"""Reduce the gaps of any estimator to sums: for each unit, and over the units by period and window."""

from __future__ import annotations

import numpy as np

from backdate.core.arrays import Floats
from backdate.fitting.donor_error import DonorError
from backdate.fitting.fits import Failure, FitOutput, UnitFits
from backdate.fitting.plan import Plan
from backdate.fitting.sums import Tally
from backdate.fitting.totals import add_up
from backdate.fitting.windows import Schedule
from backdate.panel.model import Units
from backdate.solver.paths import Paths


def reduce_paths(
    treated: Units,
    paths: Paths,
    schedule: Schedule,
    plan: Plan,
    donor_range: tuple[Floats, Floats],
    donor_error: DonorError | None = None,
) -> FitOutput:
    """Sum the gaps of `schedule`'s fits. A unit whose real fit is not certified becomes a failure.

    `donor_range` is the donors' lowest and highest outcome in each period. Weights are left to the caller.
    """
    fitted = paths.certified[:, 0]
    gaps = paths.gaps if treated.denominators is None else paths.gaps * treated.denominators[:, None]
    units = _by_unit(treated, paths, gaps, schedule, plan, donor_range)
    return FitOutput(
        units=[units if fitted.all() else units.take(fitted)],
        failures=[] if fitted.all() else [fail(treated.take(~fitted), "not_certified")],
        totals=add_up(treated, gaps, schedule, paths.certified, donor_error, plan),
        balance=Tally(treated=plan.covariates.matrix(treated.attributes)[fitted].sum(axis=0)),
        uncertified_placebos=int(((schedule.cuts > 0) & ~paths.certified)[fitted].sum()),
    )


def fail(units: Units, status: str) -> Failure:
    """Record that `units` got no fit."""
    return Failure(units.attributes["unit"].tolist(), units.onsets, status)


def row_medians(values: Floats) -> Floats:
    """Medians that skip NaN; many times faster than `np.nanmedian` on short rows."""
    ordered, last = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1, keepdims=True) - 1
    return np.take_along_axis(ordered, np.hstack([last // 2, (last + 1) // 2]), axis=1).mean(axis=1)


def _by_unit(
    treated: Units,
    paths: Paths,
    gaps: Floats,
    schedule: Schedule,
    plan: Plan,
    donor_range: tuple[Floats, Floats],
) -> UnitFits:
    outcomes, amounts, columns = treated.outcomes, treated.amounts, slice(0, 1 + len(plan.shifts))
    gaps, period = gaps[:, columns], np.arange(plan.n_periods)
    before = period < schedule.cuts[:, columns, None]
    anticipating = ~before[:, 0] & (period < schedule.starts[:, :1])
    counted = ~np.isnan(outcomes) & (period < schedule.stops[:, :1]) & ~anticipating
    usable = paths.certified[:, columns, None] & counted[:, None]
    window = usable & (period >= schedule.starts[:, columns, None] if plan.anticipation else ~before)
    training = usable & before
    periods = window.sum(axis=2, dtype=np.int32)
    gap_sum = gaps.sum(axis=2, where=window)
    outcome_sum = np.broadcast_to(amounts[:, None], gaps.shape).sum(axis=2, where=window)
    residuals = np.where(training, paths.gaps[:, columns], 0)
    rmse = np.sqrt(np.einsum("ust,ust->us", residuals, residuals) / np.maximum(training.sum(axis=2), 1))

    history = np.where(before[:, 0], outcomes, np.nan)
    pre_periods = (~np.isnan(history)).sum(axis=1)
    history[pre_periods == 0] = 0  # a newcomer's level and spread
    lowest, highest = donor_range
    outside = np.maximum((history > highest).sum(axis=1), (history < lowest).sum(axis=1))
    return UnitFits(
        attributes=treated.attributes,
        onset=treated.onsets,
        periods=periods[:, 0].astype(np.int64),
        gap_sum=gap_sum[:, 0],
        outcome_sum=outcome_sum[:, 0],
        size=np.abs(amounts).sum(axis=1, where=window[:, 0]),
        pre_periods=pre_periods,
        pre_level=np.nanmean(history, axis=1),
        pre_median=row_medians(history),
        pre_sd=np.nanstd(history, axis=1),
        pre_rmse=rmse[:, 0],
        outside_donors=(2 * outside > pre_periods) & (pre_periods > 0),
        intercept=paths.intercept,
        ridge_penalty=paths.penalty,
        placebo_periods=periods[:, 1:],
        placebo_gap=gap_sum[:, 1:],
        placebo_outcome=outcome_sum[:, 1:],
        placebo_rmse=rmse[:, 1:],
    )
