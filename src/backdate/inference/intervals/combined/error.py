"""The size of the real window's error: from sampling, from the cohort's history, and from its clusters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from backdate.core.arrays import Floats
from backdate.inference.interval import NoAnswer
from backdate.inference.intervals.combined.forecasts import Posterior, drift_gain
from backdate.inference.intervals.combined.rows import ENOUGH_FOR_SPREAD, Rows, Table, trust
from backdate.settings import Settings

MIN_DONORS, MIN_WINDOWS = 5, 3

_UNSEEN = 0.4
"""Shared variance that even a calm history leaves room for, as a share of the treated units' own."""

_PAST = 0.3
"""The backdated windows' share in the treated units' variance, which one window of skewed outcomes can miss."""

_LIKE_DONORS = 2
"""Where donors of like volatility err more than the treated units do, they count as this many of them."""

_DRIFT_GAIN = 1.4
_WINDOWS_REACH = 1.75
"""The windows' mean square counts up to this power of what the forecasts show."""

_RECENT = 0.75
_LEAST_ROOM = 1e-6
_HISTORY_FREEDOM, _BORROWED_FREEDOM = 30, 10


def quantile(freedom: Floats | float, alpha: float) -> Any:
    """Student's two-sided one."""
    from scipy.special import stdtrit

    return -stdtrit(freedom, alpha / 2)


@dataclass(frozen=True)
class Error:
    """Accounts of one error, each a list of independent variances with their degrees of freedom."""

    accounts: list[list[tuple[float, float]]]

    def half_width(self, alpha: float) -> float:
        """By the account that allows for most."""
        squares = [
            sum(each * quantile(freedom, alpha) ** 2 for each, freedom in terms) for terms in self.accounts
        ]
        return float(np.sqrt(max(squares)))


@dataclass(frozen=True)
class Errors:
    """Of the real window's total gap."""

    sampling: Error
    """If units erred independently."""
    whole: Error
    brief: Error
    """If a drift had no time to add up, as in one period."""
    uncapped: Error
    """If no miss in the backdated windows were put down to how the units were picked."""

    @staticmethod
    def of(table: Table, settings: Settings) -> Errors:
        """Raises `NoAnswer` with too few donors or too little history."""
        real = table.real
        if (donors := real.only("n_donors")) < MIN_DONORS:
            raise NoAnswer(f"It needs at least {MIN_DONORS} donors, not {donors:.0f}. Add untreated units.")
        clustered = [] if np.isnan(real.only("clusters")) else [_by_clusters(real)]
        few_clusters = np.minimum(real.only("clusters"), real.only("donor_clusters")) < ENOUGH_FOR_SPREAD
        if settings.design == "randomized" and not few_clusters:
            alone = Error(clustered or [_by_units(real)])
            return Errors(alone, alone, alone, alone)
        freedom = _effective_units(real) + _HISTORY_FREEDOM
        whole, brief, uncapped = (Error([[(each, freedom)], *clustered]) for each in _by_history(table))
        return Errors(Error([[(float(real.variance[0]), freedom)]]), whole, brief, uncapped)


def _effective_units(real: Rows) -> float:
    return max(real.only("scale") ** 2 / (real.only("scale_scale") or 1), 1)


def _by_units(real: Rows) -> list[tuple[float, float]]:
    return [
        (float(real.treated[0]), max(_effective_units(real) - 1, _BORROWED_FREEDOM)),
        (real.only("donors"), real.only("n_donors") - 1),
    ]


def _by_clusters(real: Rows) -> list[tuple[float, float]]:
    """Clusters as the units. A few treated ones borrow how alike the errors within the donors' clusters are."""
    pairs, squares = real.only("donor_pairs"), real.only("donor_squares") / real.only("n_donors")
    alike = np.clip(real.only("donor_products") / (pairs * squares), 0, 1) if pairs * squares > 0 else 0.0
    company = real.only("cluster_scale_scale") / (real.only("scale_scale") or 1) - 1
    share, treated = float(trust(real["clusters"])[0]), float(real.treated[0])
    clusters = real.only("scale") ** 2 / (real.only("cluster_scale_scale") or 1)
    return [
        (
            share * real.only("cluster_own"),
            max(clusters - 1, min(real.only("clusters") - 1, ENOUGH_FOR_SPREAD), 1),
        ),
        ((1 - share) * treated, _HISTORY_FREEDOM),
        ((1 - share) * treated * alike * max(company, 0), max(real.only("donor_freedom"), 1)),
        (
            max(real.only("cluster_donors"), real.only("donors")),
            max(real.only("donor_clusters") - 1, _BORROWED_FREEDOM),
        ),
    ]


def _by_history(table: Table) -> list[float]:
    """The variances of `Errors.whole`, `brief` and `uncapped`."""
    real, windows = table.real, table.windows
    length, history = real.only("length"), real.only("history")
    _require_windows(windows, length)
    weights = np.minimum(_RECENT * max(length, history / 4) / windows["position"], 1) ** 2
    seen = float(np.average(windows.scores**2, weights=weights))
    treated, company = _treated_variance(real, windows, weights), 1 - 1 / _effective_units(real)

    forecasts = table.forecasts.where(table.forecasts["position"] <= max(-(-2 * history // 3), MIN_WINDOWS))
    posterior = Posterior.of(forecasts.scores, forecasts["position"] - 1, _room(forecasts))
    gain, borrowed = _DRIFT_GAIN * company, 1 - float(trust(real["units"])[0])
    lasting = posterior.inflation(
        gain * drift_gain(length) / np.sqrt(_persistence(real, forecasts)), borrowed
    )
    whole = max(lasting, min(seen, lasting**_WINDOWS_REACH))
    brief = min(posterior.inflation(gain, borrowed), whole)

    sampling, unseen = treated + real.only("donors"), _UNSEEN * company * treated
    return [
        max(sampling * each, sampling * min(each, 1) + unseen) for each in (whole, brief, max(whole, seen))
    ]


def _treated_variance(real: Rows, windows: Rows, weights: Floats) -> float:
    """That of the real window, steadied by like donors and by the backdated windows."""
    own, length = float(real.treated[0]), real.only("length")
    lean = _LIKE_DONORS / (_LIKE_DONORS + _effective_units(real))
    own = max(own, own ** (1 - lean) * real.only("borrowed") ** lean)
    past = np.average(
        windows.per_cell(windows.treated) * np.sqrt(length / windows["length"]),
        weights=weights * windows["length"] ** 2,
    )
    return float((1 - _PAST) * own + _PAST * past * real.only("units") * length)


def _room(forecasts: Rows) -> float:
    """As in `Posterior.of`."""
    rooms = forecasts["units"] * (forecasts.treated / forecasts.variance)
    return max(float(rooms.mean()), _LEAST_ROOM) if len(rooms) else _LEAST_ROOM


def _persistence(real: Rows, forecasts: Rows) -> float:
    """How much more the units' own errors add up over the window than independent ones would."""
    single = forecasts.per_cell(forecasts.variance)
    return max(float(real.per_cell(real.variance)[0] / single.mean()), 1) if single.any() else 1.0


def _require_windows(windows: Rows, length: float) -> None:
    long_enough = windows["position"] >= length / 4
    if (room := int(long_enough.sum())) < MIN_WINDOWS:
        raise NoAnswer(
            f"There is too little history: it needs {MIN_WINDOWS} backdated windows and has room for {room}. "
            "Supply earlier periods or set a shorter `horizon`."
        )
