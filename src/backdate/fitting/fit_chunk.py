"""Fit a chunk of treated units with a simplex estimator, at the real onset and at every shift."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from backdate.core.arrays import Floats, Ints
from backdate.core.blocked import Blocked
from backdate.core.hashing import stable_hash
from backdate.fitting.donor_error import DonorError
from backdate.fitting.estimators import Estimator, Paths, make_estimator
from backdate.fitting.fits import DonorPlacebos, FitOutput, Refits
from backdate.fitting.plan import Plan
from backdate.fitting.reduce import reduce_paths
from backdate.fitting.sums import Tally
from backdate.panel.model import Units

_GOLDEN = 0.6180339887498949  # its multiples spread evenly over [0, 1)


@dataclass(frozen=True)
class PreparedDonors:
    """Donors, prepared once for all the chunks that use them."""

    names: pa.Array
    attributes: pd.DataFrame
    estimator: Estimator
    donor_error: DonorError
    lowest: Floats
    highest: Floats
    reach: int
    """One past the last period in which all of them are untreated."""

    @staticmethod
    def prepare(donors: Units, plan: Plan, outcomes: Blocked | None = None) -> PreparedDonors:
        """`outcomes`, if given, stand in for the donors' own."""
        # A not-yet-treated donor may lack periods after its own onset, which no window that uses it reaches.
        outcomes = (outcomes or Blocked.of(donors.outcomes)).zero_filled()
        estimator = make_estimator(
            plan.estimator, outcomes, plan.ridge, _covariates(donors, plan), plan.anticipation
        )
        reach = int(plan.untreated_until(donors).min())
        donor_error = DonorError(outcomes, reach, plan.longest_window)
        ranges = np.array([(block.min(axis=0), block.max(axis=0)) for _, block in outcomes.read()])
        return PreparedDonors(
            _names(donors),
            donors.attributes,
            estimator,
            donor_error,
            ranges[:, 0].min(axis=0),
            ranges[:, 1].max(axis=0),
            reach,
        )


def fit_units(treated: Units, pool: PreparedDonors, plan: Plan) -> FitOutput:
    """Fit `treated` on `pool`. A unit whose real fit is not certified optimal becomes a failure."""
    schedule = plan.schedule(treated, pool.reach)
    paths = pool.estimator.fit(
        treated.outcomes, schedule.cuts, schedule.stops, covariates=_covariates(treated, plan)
    )
    fits = reduce_paths(treated, paths, schedule, plan, (pool.lowest, pool.highest), pool.donor_error)
    fitted = paths.certified[:, 0]
    kept = fitted[paths.weight_unit]
    unit, donor, weight = paths.weight_unit[kept], paths.weight_donor[kept], paths.weight[kept]
    fits.weights.append(
        pa.table({"unit": _names(treated).take(unit), "donor": pool.names.take(donor), "weight": weight})
    )
    fits.donor_use.weight = _by_donor(pool, donor, weight)
    if plan.covariates:
        fits.balance["synthetic"] = weight @ plan.covariates.matrix(pool.attributes.iloc[donor])
    if plan.check_donors and len(pool.names) > 1:
        gap_sum = np.zeros(len(treated))
        gap_sum[fitted] = fits.units[0].gap_sum
        fits.donor_use.influence = _influence(treated, pool, paths, gap_sum, plan)
    if plan.sample_share:
        drawn = stable_hash(treated.attributes["unit"]) / 2.0**64 <= plan.sample_share
        fits.refits.treated.append(treated.take(drawn & fitted))
    return fits


def fit_donors(rows: Ints, outcomes: Floats, pool: PreparedDonors, plan: Plan) -> FitOutput:
    """Fit the donors at `rows` as if treated, each at one of the cohort's onsets and without itself."""
    onsets, stops = plan.quantiles
    spread = (rows * _GOLDEN % 1 * len(onsets)).astype(np.int64)
    onsets, stops = onsets[spread], stops[spread]
    gap_sum = _gap_sum_without(rows, Units(pool.attributes.iloc[rows], outcomes, onsets), stops, pool, plan)
    period = np.arange(plan.n_periods)
    outcome_sum = outcomes.sum(axis=1, where=(period >= onsets[:, None]) & (period < stops[:, None]))
    kept = ~np.isnan(gap_sum)
    placebos = DonorPlacebos(gap_sum[kept], outcome_sum[kept], (stops - onsets)[kept])
    return FitOutput(refits=Refits(placebos=[placebos]))


def _influence(treated: Units, pool: PreparedDonors, paths: Paths, gap_sum: Floats, plan: Plan) -> Tally[str]:
    order = np.lexsort((-paths.weight.round(9), paths.weight_unit))
    rows, first = np.unique(paths.weight_unit[order], return_index=True)
    heaviest = paths.weight_donor[order[first]]
    change = (
        _gap_sum_without(heaviest, treated.take(rows), plan.stops(treated)[rows], pool, plan) - gap_sum[rows]
    )
    kept = paths.certified[rows, 0] & ~np.isnan(change)
    return _by_donor(pool, heaviest[kept], change[kept])


def _gap_sum_without(donors: Ints, units: Units, stops: Ints, pool: PreparedDonors, plan: Plan) -> Floats:
    """Each unit's real gap when it may not use its entry of `donors`; NaN where that fit is not certified."""
    starts, stops, period = units.onsets[:, None], stops[:, None], np.arange(plan.n_periods)
    paths = pool.estimator.fit(
        units.outcomes, starts - plan.anticipation, stops, donors, _covariates(units, plan)
    )
    gaps = paths.gaps[:, 0] * units.weights
    sums = gaps.sum(axis=1, where=(period >= starts) & (period < stops) & ~np.isnan(units.outcomes))
    return np.where(paths.certified[:, 0], sums, np.nan)


def _by_donor(pool: PreparedDonors, donors: Ints, values: Floats) -> Tally[str]:
    used, position = np.unique(donors, return_inverse=True)
    sums = np.bincount(position, values, minlength=len(used))
    return Tally(zip(pool.names.take(used).to_pylist(), sums.tolist(), strict=True))


def _covariates(units: Units, plan: Plan) -> Floats | None:
    return plan.covariates.matrix(units.attributes) if plan.covariates else None


def _names(units: Units) -> pa.Array:
    return pa.array(units.attributes["unit"].to_numpy(dtype=object), pa.string())
