"""The table `error_parts`: all that the `combined` interval and its bands are drawn from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.fitting import tuning
from backdate.fitting.regression.donor_errors import DonorSums
from backdate.fitting.regression.layout import RegressionLayout
from backdate.fitting.regression.treated_errors import ErrorSums, TreatedSums
from backdate.fitting.sums import spread
from backdate.fitting.totals import ALL

REAL, WINDOW, FORECAST, PERIOD, RUNNING = "real", "window", "forecast", "period", "running"
"""The kinds of row. `position` is 0 for the real window, the shift of a backdated window or of a one-period
forecast, and the event time for one period of the real window or for the running total up to it."""

FIGURES = {
    "units": "treated units",
    "gap": "their total gap",
    "size": "Σ |outcome|",
    "expected": "Σ |counterfactual|",
    "own": "variance of the gap, from the units' spread around their common lift",
    "borrowed": "the same, from the errors of donors of like volatility",
    "donors": "variance that the donors' own errors give the counterfactual",
    "scale": "Σ v, for a unit's volatility v times its periods",
    "scale_scale": "Σ v²",
    "length": "periods in the window, for the typical unit",
    "history": "periods before the typical real cut",
    "n_donors": "donors with a weight in the real window",
    "by_odds": "1 if those weights follow the odds of starting, and otherwise 0",
}
CLUSTER_FIGURES = {
    "clusters": "clusters with treated units",
    "cluster_own": "`own`, with each cluster as one unit",
    "cluster_scale_scale": "`scale_scale`, with each cluster as one unit",
    "cluster_donors": "`donors`, with each cluster as one donor",
    "donor_clusters": "clusters with donors",
    "donor_pairs": "ordered pairs of donors in one cluster",
    "donor_products": "Σ z z' over those pairs, for a donor's mean error per period over its volatility, z",
    "donor_squares": "Σ z² over donors",
    "donor_freedom": "the effective number of clusters behind `donor_products`",
}
"""Only with `cluster_by`, and in the real window."""


def error_parts(
    treated: TreatedSums, donors: DonorSums, segments: Sequence[str], layout: RegressionLayout, by_odds: bool
) -> pd.DataFrame:
    """A row per segment and window, and for the whole cohort per period too. Rows without units are left out."""
    steps, shifts = np.arange(treated.steps.gap.shape[1]), layout.window_shifts
    lengths = np.r_[layout.length, np.minimum(shifts, layout.length), np.ones(tuning.FORECASTS)]
    kinds = [REAL, *[WINDOW] * len(shifts), *[FORECAST] * tuning.FORECASTS]
    positions = np.r_[0, shifts, 1 : tuning.FORECASTS + 1]
    stacked = ErrorSums.join(
        np.concatenate, [*(treated.windows[name] for name in segments), treated.steps.map(np.ravel)]
    )
    sums = vars(stacked) | {
        "size": stacked.observed_size,
        "expected": stacked.size,
        "own": stacked.spread,
        "donors": np.r_[donors.windows.ravel(), donors.steps.ravel()],
        "length": np.r_[np.tile(lengths, len(segments)), np.ones(len(steps)), steps + 1],
        "history": np.full(len(stacked.gap), float(layout.history)),
        "n_donors": np.full(len(stacked.gap), donors.weights[0]),
        "by_odds": np.full(len(stacked.gap), float(by_odds)),
    }
    columns = {
        "segment": np.array(
            [name for name in segments for _ in kinds] + [ALL] * 2 * len(steps), dtype=object
        ),
        "kind": np.array(
            kinds * len(segments) + [PERIOD] * len(steps) + [RUNNING] * len(steps), dtype=object
        ),
        "position": np.r_[np.tile(positions, len(segments)), steps, steps],
        **{name: sums[name] for name in FIGURES},
    }
    by_cluster = np.full((len(CLUSTER_FIGURES), len(stacked.gap)), np.nan)
    if treated.clusters.sums is not None and donors.clusters.sums is not None:
        groups = donors.clusters.sums.to_numpy().T
        for name, rows in treated.clusters.sums.groupby(level=0):
            at = segments.index(name)
            by_cluster[:, at * len(kinds)] = _cluster_figures(
                ErrorSums(*rows.to_numpy().T), groups[:3], groups[3 + at]
            )
    columns |= dict(zip(CLUSTER_FIGURES, by_cluster, strict=True))
    return pd.DataFrame({name: values[sums["units"] > 0] for name, values in columns.items()})


def _cluster_figures(treated: ErrorSums, donors: Floats, influence: Floats) -> list[float]:
    count, total, squares = donors
    pairs = count * (count - 1)
    return [
        len(treated.gap),
        spread(treated.gap, treated.size),
        float(treated.scale @ treated.scale),
        float(influence @ influence),
        len(count),
        pairs.sum(),
        total @ total - squares.sum(),
        squares.sum(),
        pairs.sum() ** 2 / (pairs @ pairs or 1),
    ]
