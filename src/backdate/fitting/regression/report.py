"""What a reader should know of the regressions: the cohort's weights, its balance, and who left early."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.fitting import tuning
from backdate.fitting.fits import Evidence
from backdate.fitting.regression.donor_errors import DonorSums, Heaviest
from backdate.fitting.regression.features import lag_bins
from backdate.fitting.regression.learn import Pool
from backdate.fitting.regression.targets import BalanceTarget, BalanceTargets
from backdate.fitting.regression.treated_errors import TreatedSums
from backdate.fitting.sums import Tally
from backdate.fitting.totals import ALL

COHORT = "(all treated units)"
"""The `unit` of the rows in `weights`."""

_TOP_DONORS = 20
_ONSETS_DESCRIBED = 32  # of more, evenly spaced ones speak for all


def report(
    pools: Mapping[str, Pool],
    treated: Mapping[str, TreatedSums],
    targets: Mapping[str, BalanceTargets],
    donors: DonorSums,
) -> Evidence:
    """`donors` are the sums over all pools."""
    used, total, squares = donors.weights
    rows = np.array([row for name in targets for row in _balance(pools[name], targets[name])])
    exposure, miss, size, distance = rows.T
    outside = float(exposure @ (distance > tuning.EXTRAPOLATION) / exposure.sum())
    found = Evidence(
        balance=Tally(
            synthetic=donors.covariates / total * sum(sums.windows[ALL].units[0] for sums in treated.values())
        ),
        donor_medians=[pool.medians for pool in pools.values()],
        facts=Tally(
            donors_used=int(used),
            effective_donors=float(total**2 / squares),
            history_imbalance=float(exposure @ miss / (exposure @ size or 1)),
            share_outside_donors=outside,
        ),
    )
    if outside >= 0.5:
        unlike = "or covariates are unlike those" if len(donors.covariates) else "is unlike that"
        found.warnings.append(
            Finding(
                "outside_donors",
                f"The treated units' history {unlike} of any donor, so the estimate extrapolates and may be "
                "further off than its interval says. Add similar donors, or measure the outcome per customer "
                "or per head.",
            )
        )
    _check_leaving(found, pools, treated)
    found.warnings += _about_the_fits(pools)
    return found


def _about_the_fits(pools: Mapping[str, Pool]) -> Iterator[Finding]:
    if not all(pool.converged for pool in pools.values()):
        yield Finding(
            "not_converged",
            f"The regressions had not converged after {tuning.MOST_PASSES} passes over the donors, so the estimate "
            "may be further off than its interval says. This happens where very different donors are observed in "
            "different periods. Split them with `donors_by`, or set a shorter `horizon`.",
        )
    plans = [pool.layout.plan for pool in pools.values()]
    if cut_short := [int(plan.cohorts[:, 1].max()) - plan.reach for plan in plans if plan.cuts_windows_short]:
        yield Finding(
            "rollout_leaves_no_donors",
            f"The rollout leaves too few units untreated to compare with in the last {count(max(cut_short), 'period')} "
            "of the windows, so the effect does not count those. It is the effect up to the last wave's start.",
        )


def add_weights(fits: Evidence, weights: pd.Series) -> None:
    """Give a finished fit the cohort's weight on each of the heaviest donors."""
    weights = Heaviest.of(weights).weights
    names = pa.array(weights.index.to_numpy(), pa.string())
    fits.weights = [
        pa.table({"unit": pa.repeat(COHORT, len(names)), "donor": names, "weight": weights.to_numpy()})
    ]
    fits.facts["top_donors"] = [
        {"donor": name, "share": share} for name, share in weights.iloc[:_TOP_DONORS].items()
    ]


def _balance(pool: Pool, targets: BalanceTargets) -> Iterator[tuple[float, float, float, float]]:
    """By onset: exposure, the cohort's RMS distance from its weighted donors, its own RMS, and `_distance`."""
    real = [target for target in targets.each if len(target.real)]
    for target in real[:: -(-len(real) // _ONSETS_DESCRIBED)]:
        fit, frame = target.fit, target.fit.model.frame
        sums = target.cohort
        mean, lags = sums / sums[0], len(lag_bins(frame.key.cut, pool.feature_map.lags))
        left, own = fit.solve(mean) @ fit.precision, mean + frame.centre
        miss, size = (np.sqrt(np.mean((each[1 : 1 + lags] + each[1 + lags]) ** 2)) for each in (left, own))
        yield (
            sums[0],
            miss * pool.feature_map.unit,
            size * pool.feature_map.unit,
            _distance(target, mean, pool),
        )


def _distance(target: BalanceTarget, mean: np.ndarray, pool: Pool) -> float:
    """How far the cohort's mean lies from the donors, over how far the outermost of them lie from the others."""
    fit, frame = target.fit, target.fit.model.frame
    rows = frame.rows(pool.series, pool.survey.until, frame.key.cut + 1)
    serving = rows.weights > 0
    outermost = np.quantile(
        fit.leverage_ratios(rows)[serving] / rows.weights[serving], tuning.OUTERMOST_DONORS
    )
    return float(np.sqrt(fit.solve(mean) @ mean / outermost))


def _check_leaving(found: Evidence, pools: Mapping[str, Pool], treated: Mapping[str, TreatedSums]) -> None:
    """Among units that are observed from the onset on, compare the shares that are gone by the window's end."""
    units = left = expected = donors = 0.0
    for name, sums in treated.items():
        last = pools[name].survey.last_seen
        donors += last.sum()
        for (onset, stop), (started, gone) in sorted(sums.last_seen.items()):
            if present := last[onset:].sum():
                units, left, expected = (
                    units + started,
                    left + gone,
                    expected + started * last[onset : stop - 1].sum() / present,
                )
    if not (left or expected):
        return
    own, usual = float(left / units), float(expected / units)
    found.facts["left_early"] = {"treated": own, "donors": usual}
    both = (left + usual * donors) / (units + donors)
    if abs(own - usual) > max(
        tuning.ATTRITION_SCORE * np.sqrt(both * (1 - both) * (1 / units + 1 / donors)), tuning.ATTRITION_GAP
    ):
        found.warnings.append(
            Finding(
                "attrition",
                f"The treated units leave the data at another rate than the donors: {own:.0%} are gone before their "
                f"window ends, against {usual:.0%}. The effect counts only the periods that were observed, so it "
                "misleads if the launch changed who stays. If a missing period means no activity, set `missing: zero`.",
            )
        )
