"""The size of the real window's error: from sampling, from the cohort's history, and from its clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Floats
from backdate.fitting import tuning
from backdate.fitting.windows import recency_weights
from backdate.inference.interval import NoAnswer
from backdate.inference.intervals.combined.forecasts import Posterior, drift_gain
from backdate.inference.intervals.combined.rows import ErrorParts, PartRows, credibility
from backdate.inference.intervals.rolling import quantile
from backdate.settings import Settings
from backdate.settings.combinations import KNOWN_CHOICE

_TINY_VARIANCE = 1e-6


@dataclass(frozen=True)
class Error:
    """Accounts of one error, each a list of independent variances with their degrees of freedom."""

    accounts: list[list[tuple[float, float]]]

    def half_width(self, alpha: float) -> float:
        """By the account that allows for most."""
        squares = [
            sum(each * quantile(freedom, alpha) ** 2 for each, freedom in terms) for terms in self.accounts
        ]
        return float(np.sqrt(max(squares, default=0)))


@dataclass(frozen=True)
class ErrorModel:
    """Of the real window's total gap."""

    sampling: Error
    """If units erred independently."""
    whole: Error
    brief: Error
    """If a drift had no time to add up, as in one period."""
    uncapped: Error
    """If no miss in the backdated windows were put down to how the units were picked."""

    @staticmethod
    def of(table: ErrorParts, settings: Settings) -> ErrorModel:
        """Raises `NoAnswer` with too few donors or too little history."""
        real = table.real
        if (donors := real.only("n_donors")) < tuning.MIN_DONORS:
            raise NoAnswer(
                f"It needs at least {tuning.MIN_DONORS} donors, not {donors:.0f}. Add untreated units."
            )
        clustered = clustered_error(real).accounts
        few_clusters = (
            np.minimum(real.only("clusters"), real.only("donor_clusters")) < tuning.ENOUGH_FOR_SPREAD
        )
        if settings.design in KNOWN_CHOICE and not few_clusters:
            alone = Error(clustered or [_by_units(real)])
            return ErrorModel(alone, alone, alone, alone)
        freedom = _effective_units(real) + tuning.HISTORY_FREEDOM
        whole, brief, uncapped = (Error([[(each, freedom)], *clustered]) for each in _by_history(table))
        return ErrorModel(Error([[(float(real.variance[0]), freedom)]]), whole, brief, uncapped)


def clustered_error(real: PartRows) -> Error:
    """The sampling error with clusters as the units, and none without `cluster_by`."""
    return Error([] if np.isnan(real.only("clusters")) else [_by_clusters(real)])


def _effective_units(real: PartRows) -> float:
    return max(real.only("scale") ** 2 / (real.only("scale_scale") or 1), 1)


def _by_units(real: PartRows) -> list[tuple[float, float]]:
    return [
        (float(real.treated[0]), max(_effective_units(real) - 1, tuning.BORROWED_FREEDOM)),
        (real.only("donors"), real.only("n_donors") - 1),
    ]


def _by_clusters(real: PartRows) -> list[tuple[float, float]]:
    """Clusters as the units. A few treated ones borrow how alike the errors within the donors' clusters are."""
    pairs, squares = real.only("donor_pairs"), real.only("donor_squares") / real.only("n_donors")
    alike = np.clip(real.only("donor_products") / (pairs * squares), 0, 1) if pairs * squares > 0 else 0.0
    cluster_mates = real.only("cluster_scale_scale") / (real.only("scale_scale") or 1) - 1
    share, treated = float(credibility(real["clusters"])[0]), float(real.treated[0])
    clusters = real.only("scale") ** 2 / (real.only("cluster_scale_scale") or 1)
    return [
        (
            share * real.only("cluster_own"),
            max(clusters - 1, min(real.only("clusters") - 1, tuning.ENOUGH_FOR_SPREAD), 1),
        ),
        ((1 - share) * treated, tuning.HISTORY_FREEDOM),
        ((1 - share) * treated * alike * max(cluster_mates, 0), max(real.only("donor_freedom"), 1)),
        (
            max(real.only("cluster_donors"), real.only("donors")),
            max(real.only("donor_clusters") - 1, tuning.BORROWED_FREEDOM),
        ),
    ]


def _by_history(table: ErrorParts) -> list[float]:
    """The variances of `ErrorModel.whole`, `brief` and `uncapped`."""
    real, windows = table.real, table.windows
    length, history = real.only("length"), real.only("history")
    _require_windows(windows, length)
    weights = recency_weights(windows["position"], length, history)
    seen = float(np.average(windows.scores**2, weights=weights))
    treated, shareable = _treated_variance(real, windows, weights), 1 - 1 / _effective_units(real)

    forecasts = table.forecasts.where(
        table.forecasts["position"] <= max(history - history // tuning.WINDOW_HISTORY, tuning.MIN_WINDOWS)
    )
    posterior = Posterior.of(forecasts.scores, forecasts["position"] - 1, _unit_variance(forecasts))
    gain, borrowed = tuning.DRIFT_GAIN * shareable, 1 - float(credibility(real["units"])[0])
    lasting = posterior.inflation(
        gain * drift_gain(length) / np.sqrt(_persistence(real, forecasts)), borrowed
    )
    # Where histories are known to decide the onsets, the windows hold mostly the trace of that.
    whole = lasting if real.only("by_odds") == 1 else max(lasting, min(seen, lasting**tuning.WINDOWS_POWER))
    brief = min(posterior.inflation(gain, borrowed), whole)

    sampling, unseen = treated + real.only("donors"), tuning.UNSEEN_SHARE * shareable * treated
    return [
        max(sampling * each, sampling * min(each, 1) + unseen) for each in (whole, brief, max(whole, seen))
    ]


def _treated_variance(real: PartRows, windows: PartRows, weights: Floats) -> float:
    """That of the real window, steadied by like donors and by the backdated windows."""
    own, length = float(real.treated[0]), real.only("length")
    shrinkage = tuning.BORROWED_UNITS / (tuning.BORROWED_UNITS + _effective_units(real))
    own = max(own, own ** (1 - shrinkage) * real.only("borrowed") ** shrinkage)
    past = np.average(
        windows.per_cell(windows.treated) * np.sqrt(length / windows["length"]),
        weights=weights * windows["length"] ** 2,
    )
    return float((1 - tuning.PAST_SPREAD) * own + tuning.PAST_SPREAD * past * real.only("units") * length)


def _unit_variance(forecasts: PartRows) -> float:
    """As in `Posterior.of`."""
    variances = forecasts["units"] * (forecasts.treated / forecasts.variance)
    return max(float(variances.mean()), _TINY_VARIANCE) if len(variances) else _TINY_VARIANCE


def _persistence(real: PartRows, forecasts: PartRows) -> float:
    """How much more the units' own errors add up over the window than independent ones would."""
    single = forecasts.per_cell(forecasts.variance)
    return max(float(real.per_cell(real.variance)[0] / single.mean()), 1) if single.any() else 1.0


def _require_windows(windows: PartRows, length: float) -> None:
    long_enough = windows["position"] >= length * tuning.SHORTEST_WINDOW
    if (fitted := int(long_enough.sum())) < tuning.MIN_WINDOWS:
        raise NoAnswer(
            f"There is too little history: it needs {tuning.MIN_WINDOWS} backdated windows and has room for {fitted}. "
            "Supply earlier periods or set a shorter `horizon`."
        )
