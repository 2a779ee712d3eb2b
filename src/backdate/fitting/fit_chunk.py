"""Fit a chunk of treated units at the real onset and at every shift, and reduce the gaps to sums."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from backdate.core.arrays import Floats, Ints
from backdate.core.hashing import stable_hash
from backdate.fitting.donor_error import DonorError
from backdate.fitting.estimators import Estimator, Paths, make_estimator
from backdate.fitting.fits import DonorPlacebos, Failure, FitOutput, UnitFits
from backdate.fitting.plan import Plan
from backdate.fitting.totals import add_up
from backdate.panel.model import Units


@dataclass(frozen=True)
class PreparedDonors:
    """Donors, prepared once for all the chunks that use them."""

    names: pa.Array
    outcomes: Floats
    estimator: Estimator
    yardstick: DonorError
    lowest: Floats
    highest: Floats

    @staticmethod
    def prepare(donors: Units, plan: Plan) -> PreparedDonors:
        # A not-yet-treated donor may lack periods after its own onset, which no window that uses it reaches.
        outcomes = (
            np.nan_to_num(donors.outcomes, nan=0.0) if np.isnan(donors.outcomes).any() else donors.outcomes
        )
        estimator = make_estimator(plan.estimator, outcomes, plan.ridge)
        yardstick = DonorError(outcomes, int(donors.onsets.min()), plan.longest_window)
        return PreparedDonors(
            _names(donors), outcomes, estimator, yardstick, outcomes.min(axis=0), outcomes.max(axis=0)
        )


def fit_units(treated: Units, pool: PreparedDonors, plan: Plan) -> FitOutput:
    """Fit `treated` on `pool`. A unit whose real fit is not certified optimal becomes a failure."""
    outcomes = treated.outcomes
    cuts, stops = plan.schedule(~np.isnan(outcomes), treated.onsets)
    paths = pool.estimator.fit(outcomes, cuts, stops)
    fitted = paths.certified[:, 0]
    windows = np.r_[0, 1 + len(plan.shifts) : cuts.shape[1]]
    kept = fitted[paths.weight_unit]
    unit, donor, weight = paths.weight_unit[kept], paths.weight_donor[kept], paths.weight[kept]
    units = _reduce(treated, pool, paths, cuts, stops, plan)
    fits = FitOutput(
        units=[units if fitted.all() else units.take(fitted)],
        weights=[
            pa.table({"unit": _names(treated).take(unit), "donor": pool.names.take(donor), "weight": weight})
        ],
        totals=add_up(
            treated.attributes,
            outcomes,
            paths.gaps[:, windows],
            cuts[:, windows],
            stops[:, windows],
            paths.certified[:, windows],
            pool.yardstick,
            plan,
        ),
        donor_weight=_by_donor(pool, donor, weight),
        uncertified_placebos=int(((cuts > 0) & ~paths.certified)[fitted].sum()),
    )
    if not fitted.all():
        fits.failures.append(fail(treated.take(~fitted), "not_certified"))
    if plan.check_donors and len(pool.names) > 1:
        fits.donor_influence = _influence(treated, pool, paths, units.gap_sum, plan)
    if plan.sample_share:
        drawn = stable_hash(treated.attributes["unit"]) / 2.0**64 <= plan.sample_share
        fits.treated_sample.append(treated.take(drawn & fitted))
    return fits


def fit_donors(rows: Ints, pool: PreparedDonors, plan: Plan) -> FitOutput:
    """Fit the donors at `rows` as if treated, each at one of the cohort's onsets and without itself."""
    spread = (rows * 0.6180339887498949 % 1 * len(plan.onset_quantiles)).astype(
        np.int64
    )  # golden-ratio steps
    onsets, outcomes = plan.onset_quantiles[spread], pool.outcomes[rows]
    gap_sum = _gap_sum_without(rows, outcomes, onsets, pool, plan)
    period, stops = np.arange(plan.n_periods), plan.stops(onsets)
    outcome_sum = outcomes.sum(axis=1, where=(period >= onsets[:, None]) & (period < stops[:, None]))
    kept = ~np.isnan(gap_sum)
    return FitOutput(donor_placebos=[DonorPlacebos(gap_sum[kept], outcome_sum[kept], (stops - onsets)[kept])])


def fail(units: Units, status: str) -> Failure:
    """Record that `units` got no fit."""
    return Failure(units.attributes["unit"].tolist(), units.onsets, status)


def _reduce(
    treated: Units, pool: PreparedDonors, paths: Paths, cuts: Ints, stops: Ints, plan: Plan
) -> UnitFits:
    outcomes, columns = treated.outcomes, slice(0, 1 + len(plan.shifts))
    gaps, period = paths.gaps[:, columns], np.arange(plan.n_periods)
    usable = paths.certified[:, columns, None] & (~np.isnan(outcomes) & (period < stops[:, :1]))[:, None]
    before = period < cuts[:, columns, None]
    window, training = usable & ~before, usable & before
    periods = window.sum(axis=2, dtype=np.int32)
    gap_sum = gaps.sum(axis=2, where=window)
    outcome_sum = np.broadcast_to(outcomes[:, None], gaps.shape).sum(axis=2, where=window)
    residuals = np.where(training, gaps, 0)
    rmse = np.sqrt(np.einsum("ust,ust->us", residuals, residuals) / np.maximum(training.sum(axis=2), 1))

    history = np.where(before[:, 0], outcomes, np.nan)
    pre_periods = (~np.isnan(history)).sum(axis=1)
    outside = np.maximum((history > pool.highest).sum(axis=1), (history < pool.lowest).sum(axis=1))
    return UnitFits(
        attributes=treated.attributes,
        onset=treated.onsets,
        periods=periods[:, 0].astype(np.int64),
        gap_sum=gap_sum[:, 0],
        outcome_sum=outcome_sum[:, 0],
        size=np.abs(outcomes).sum(axis=1, where=window[:, 0]),
        pre_periods=pre_periods,
        pre_level=np.nanmean(history, axis=1),
        pre_median=row_medians(history),
        pre_sd=np.nanstd(history, axis=1),
        pre_rmse=rmse[:, 0],
        outside_donors=2 * outside > pre_periods,
        intercept=paths.intercept,
        ridge_penalty=paths.penalty,
        placebo_periods=periods[:, 1:],
        placebo_gap=gap_sum[:, 1:],
        placebo_outcome=outcome_sum[:, 1:],
        placebo_rmse=rmse[:, 1:],
    )


def row_medians(values: Floats) -> Floats:
    """Medians that skip NaN; many times faster than `np.nanmedian` on short rows."""
    ordered, last = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1, keepdims=True) - 1
    return np.take_along_axis(ordered, np.hstack([last // 2, (last + 1) // 2]), axis=1).mean(axis=1)


def _influence(
    treated: Units, pool: PreparedDonors, paths: Paths, gap_sum: Floats, plan: Plan
) -> dict[str, float]:
    order = np.lexsort((-paths.weight.round(9), paths.weight_unit))
    rows, first = np.unique(paths.weight_unit[order], return_index=True)
    heaviest = paths.weight_donor[order[first]]
    change = (
        _gap_sum_without(heaviest, treated.outcomes[rows], treated.onsets[rows], pool, plan) - gap_sum[rows]
    )
    kept = paths.certified[rows, 0] & ~np.isnan(change)
    return _by_donor(pool, heaviest[kept], change[kept])


def _gap_sum_without(
    donors: Ints, outcomes: Floats, onsets: Ints, pool: PreparedDonors, plan: Plan
) -> Floats:
    """Each unit's real gap when it may not use its entry of `donors`; NaN where that fit is not certified."""
    cuts, stops, period = onsets[:, None], plan.stops(onsets)[:, None], np.arange(plan.n_periods)
    paths = pool.estimator.fit(outcomes, cuts, stops, omit=donors)
    sums = paths.gaps[:, 0].sum(axis=1, where=(period >= cuts) & (period < stops) & ~np.isnan(outcomes))
    return np.where(paths.certified[:, 0], sums, np.nan)


def _by_donor(pool: PreparedDonors, donors: Ints, values: Floats) -> dict[str, float]:
    used, position = np.unique(donors, return_inverse=True)
    sums = np.bincount(position, values, minlength=len(used))
    return dict(zip(pool.names.take(used).to_pylist(), sums.tolist(), strict=True))


def _names(units: Units) -> pa.Array:
    return pa.array(units.attributes["unit"].to_numpy(dtype=object), pa.string())
