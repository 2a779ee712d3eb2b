"""What a reader should know of the regressions: the cohort's weights, its balance, and who left early."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from backdate.core.findings import Finding
from backdate.fitting.fits import FitOutput
from backdate.fitting.regression.donor_errors import Demand, Demands, DonorSums, Heaviest
from backdate.fitting.regression.features import Series, lag_bins
from backdate.fitting.regression.learn import Pool
from backdate.fitting.regression.treated_errors import TreatedSums
from backdate.fitting.totals import ALL

COHORT = "(all treated units)"
"""The `unit` of the rows in `weights`."""

_TOP_DONORS = 20
_FAR = 1.5  # times as far from the donors' centre as all but 1% of them
_RARE = 3.0  # standard errors between two rates of leaving
_NOTICEABLE = 0.02


def report(
    pools: Mapping[str, Pool],
    treated: Mapping[str, TreatedSums],
    demands: Mapping[str, Demands],
    donors: DonorSums,
) -> FitOutput:
    """`donors` are the sums over all pools."""
    count, total, squares = donors.weights
    rows = np.array([row for name in demands for row in _balance(pools[name], demands[name])])
    exposure, miss, size, distance = rows.T
    outside = float(exposure @ (distance > _FAR) / exposure.sum())
    found = FitOutput(
        balance={
            "synthetic": donors.covariates / total * sum(sums.windows[ALL][0, 0] for sums in treated.values())
        },
        donor_medians=[pool.medians for pool in pools.values()],
        facts={
            "donors_used": int(count),
            "effective_donors": float(total**2 / squares),
            "history_imbalance": float(exposure @ miss / (exposure @ size or 1)),
            "share_outside_donors": outside,
        },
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
    return found


def add_weights(fits: FitOutput, weights: pd.Series) -> None:
    """Give a finished fit the cohort's weight on each of the heaviest donors."""
    weights = Heaviest.of(weights).weights
    names = pa.array(weights.index.to_numpy(), pa.string())
    fits.weights = [
        pa.table({"unit": pa.repeat(COHORT, len(names)), "donor": names, "weight": weights.to_numpy()})
    ]
    fits.facts["top_donors"] = [
        {"donor": name, "share": share} for name, share in weights.iloc[:_TOP_DONORS].items()
    ]


def _balance(pool: Pool, demands: Demands) -> Iterator[tuple[float, float, float, float]]:
    """For each onset: exposure, the cohort's RMS distance from its weighted donors, its own RMS, and `_distance`."""
    series = Series(pool.survey.sample, pool.recipe)
    for demand in demands.each:
        if not len(demand.real):
            continue
        fit, frame = demand.fit, demand.fit.model.frame
        sums = demand.features[demand.real].sum(axis=0)
        mean, lags = sums / sums[0], len(lag_bins(frame.key.cut, pool.recipe.lags))
        left, own = fit.solve(mean) @ fit.precision, mean + frame.centre
        miss, size = (np.sqrt(np.mean((each[1 : 1 + lags] + each[1 + lags]) ** 2)) for each in (left, own))
        yield sums[0], miss * pool.recipe.unit, size * pool.recipe.unit, _distance(demand, mean, series, pool)


def _distance(demand: Demand, mean: np.ndarray, series: Series, pool: Pool) -> float:
    """How far the cohort's mean lies from the donors, over how far the outermost of them lie from the others."""
    fit, frame = demand.fit, demand.fit.model.frame
    rows = frame.rows(series, pool.survey.until, frame.key.cut + 1)
    serving = rows.weights > 0
    outermost = np.quantile(fit.odds(rows)[serving] / rows.weights[serving], 0.99)
    return float(np.sqrt(fit.solve(mean) @ mean / outermost))


def _check_leaving(found: FitOutput, pools: Mapping[str, Pool], treated: Mapping[str, TreatedSums]) -> None:
    """Among units that are observed from the onset on, compare the shares that are gone by the window's end."""
    units = left = expected = donors = 0.0
    for name, sums in treated.items():
        last = pools[name].survey.last_seen
        donors += last.sum()
        for (onset, stop), (count, gone) in sorted(sums.last_seen.items()):
            if present := last[onset:].sum():
                units, left, expected = (
                    units + count,
                    left + gone,
                    expected + count * last[onset : stop - 1].sum() / present,
                )
    if not (left or expected):
        return
    own, usual = float(left / units), float(expected / units)
    found.facts["left_early"] = {"treated": own, "donors": usual}
    both = (left + usual * donors) / (units + donors)
    if abs(own - usual) > max(_RARE * np.sqrt(both * (1 - both) * (1 / units + 1 / donors)), _NOTICEABLE):
        found.warnings.append(
            Finding(
                "attrition",
                f"The treated units leave the data at another rate than the donors: {own:.0%} are gone before their "
                f"window ends, against {usual:.0%}. The effect counts only the periods that were observed, so it "
                "misleads if the launch changed who stays. If a missing period means no activity, set `missing: zero`.",
            )
        )
