"""The `combined` interval: sampling error plus the shared error that the history shows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.fitting.regression.parts import (
    CLUSTER_FIGURES,
    FIGURES,
    FORECAST,
    PERIOD,
    REAL,
    RUNNING,
    WINDOW,
)
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.sample import IntervalInput
from backdate.settings import Settings

BLEND_FIGURES = {
    "augmented_share": "the share of `augmented` in the estimate",
    "rolling_scale": "the scale of its error, from its backdated windows",
    "rolling_freedom": "that scale's degrees of freedom",
    "rolling_spread": "its standard error from the units' spread, or 0 for too few units",
}
"""Only where `auto` blends."""

ERROR_PARTS: dict[str, type] = {"segment": str, "kind": str, "position": int} | dict.fromkeys(
    [*FIGURES, *CLUSTER_FIGURES, *BLEND_FIGURES], float
)
"""The columns of `FitOutput.error_parts` and of its table. Those that are not floats identify a row."""

MIN_DONORS, MIN_WINDOWS = 5, 3

_UNITS_FOR_SPREAD = 9
_ROUNDING = 1e-12
_Rows = dict[str, Any]


@dataclass(frozen=True)
class _Error:
    """What turns a row's standard error into its half-width."""

    freedom: float
    shared: float = 0.0
    """The shared error's variance, over that of sampling."""
    shared_freedom: float = 1.0
    uncapped: float = 0.0

    def multiple(self, alpha: float) -> float:
        return float(
            np.sqrt(_t(self.freedom, alpha) ** 2 + _t(self.shared_freedom, alpha) ** 2 * self.shared)
        )


def combined(sample: IntervalInput) -> Bounds:
    """The estimate ± the sampling error of treated units and donors, widened by what backdated windows add."""
    half_width = _headline(_split(sample), sample.settings)
    total = abs(float(sample.units.gap_sum.sum()))
    width = half_width(sample.settings.alpha) / abs(sample.denominator)
    return Bounds.around(sample.estimate, width, _p_value(half_width, total))


def bands(sample: IntervalInput) -> tuple[Floats | None, int]:
    """Half-widths for each event time (that period, cumulative), and the first of those times."""
    settings = sample.settings
    try:
        rows = _split(sample)
        error = _error(rows, settings)
    except NoAnswer:
        return None, 0
    first = -settings.anticipation - int(rows[FORECAST]["position"].max(initial=0))
    widths = np.full((int(rows[RUNNING]["position"].max()) + 1 - first, 2), np.nan)
    for kind, column in ((FORECAST, 0), (PERIOD, 0), (RUNNING, 1)):
        times = (
            -settings.anticipation - rows[kind]["position"] if kind == FORECAST else rows[kind]["position"]
        )
        widths[times - first, column] = _half_widths(rows[kind], error, settings.alpha)
    return widths, first


def describe(sample: IntervalInput) -> tuple[dict[str, Any], list[str]]:
    """The half-width's parts as totals, for the diagnostics, and any warning about them."""
    alpha = sample.settings.alpha
    try:
        rows = _split(sample)
        error = _error(rows, sample.settings)
    except NoAnswer:
        return {}, []
    whole = _headline(rows, sample.settings)(alpha)
    sampling = min(float(_standard_errors(rows[REAL])[0]) * _Error(error.freedom).multiple(alpha), whole)
    uncapped = float(_half_widths(rows[REAL], replace(error, shared=error.uncapped), alpha)[0])
    figures = {"sampling": sampling, "shared": float(np.sqrt(whole**2 - sampling**2)), "uncapped": uncapped}
    warnings = []
    if uncapped > 2 * whole:
        warnings.append(
            f"Before the onset the model missed by about {uncapped / whole:.0f} times what the interval allows for. "
            "That is harmless if the treated units were picked for their recent outcomes. If they were not, "
            "they were already drifting from the donors, and the effect is less certain than it looks."
        )
    return {"error_parts": figures}, warnings


def augmented_share(parts: pd.DataFrame, rolling: Callable[[float], float], settings: Settings) -> float:
    """The share of `augmented` in `auto`, given the half-width that `rolling` would have without an effect.

    It reads neither `alpha` nor the treated units' outcomes after the onset.
    """
    rows = _by_kind(parts)
    rows[REAL]["own"] = rows[REAL]["borrowed"]
    try:
        own = float(_half_widths(rows[REAL], _error(rows, settings), 0.05)[0])
    except NoAnswer:
        return 1.0
    share = 1 / (1 + min(rolling(0.05) / own, 1e3) ** 4)
    return round(share, 2)


def _split(sample: IntervalInput) -> dict[str, _Rows]:
    if sample.error_parts is None or sample.error_parts.empty:
        raise NoAnswer("The fit has no error parts. Fit again with `estimator: auto`.")
    return _by_kind(sample.error_parts)


def _by_kind(parts: pd.DataFrame) -> dict[str, _Rows]:
    order = np.argsort(parts["position"].to_numpy(np.int64), kind="stable")
    columns = {
        name: parts[name].to_numpy(object if kind is str else kind)[order]
        if name in parts
        else np.full(len(parts), np.nan)
        for name, kind in ERROR_PARTS.items()
    }
    masks = {kind: columns["kind"] == kind for kind in (REAL, WINDOW, FORECAST, PERIOD, RUNNING)}
    return {kind: {name: values[mask] for name, values in columns.items()} for kind, mask in masks.items()}


def _headline(rows: dict[str, _Rows], settings: Settings) -> Callable[[float], float]:
    real = rows[REAL]
    alone = real["augmented_share"][0] == 1 and real["rolling_scale"][0] > 0
    error = _Error(1) if alone else _error(rows, settings)
    return lambda alpha: float(_half_widths(real, error, alpha)[0])


def _half_widths(rows: _Rows, error: _Error, alpha: float) -> Floats:
    """Where `auto` blends and `rolling` has an answer, the average of the two half-widths."""
    own = _standard_errors(rows) * error.multiple(alpha)
    other = np.maximum(
        _t(rows["rolling_freedom"], alpha) * rows["rolling_scale"],
        _t(np.maximum(rows["units"] - 1, 1), alpha) * rows["rolling_spread"],
    )
    return np.where(np.isnan(other), own, own + rows["augmented_share"] * (other - own))


def _standard_errors(rows: _Rows) -> Floats:
    trust = np.minimum((rows["units"] - 1) / (_UNITS_FOR_SPREAD - 1), 1)
    variance = trust * rows["own"] + (1 - trust) * rows["borrowed"] + rows["donors"]
    return np.asarray(np.maximum(np.sqrt(variance), _ROUNDING * rows["expected"] + 1e-300))


def _error(rows: dict[str, _Rows], settings: Settings) -> _Error:
    real, windows, forecasts = (
        {name: values[0] for name, values in rows[REAL].items()},
        rows[WINDOW],
        rows[FORECAST],
    )
    if real["n_donors"] < MIN_DONORS:
        raise NoAnswer(
            f"It needs at least {MIN_DONORS} donors, not {real['n_donors']:.0f}. Add untreated units."
        )
    freedom = max(real["units"] - 1, 15)
    if settings.design == "randomized":
        return _Error(freedom)
    shifts, lengths = windows["position"], windows["length"]
    if (room := int((shifts >= real["length"] / 4).sum())) < MIN_WINDOWS:
        raise NoAnswer(
            f"There is too little history: it needs {MIN_WINDOWS} backdated windows and has room for {room}. "
            "Supply earlier periods or set a shorter `horizon`."
        )
    weights = np.minimum(0.75 * max(real["length"], real["history"] / 4) / shifts, 1) ** 2
    seen = float(
        np.average(np.minimum(np.abs(windows["gap"]) / _standard_errors(windows), 1e9) ** 2, weights=weights)
    )
    ends = lengths - shifts
    overlap = np.maximum(np.minimum.outer(ends, ends) + np.minimum.outer(shifts, shifts), 0)
    independent = weights.sum() ** 2 / (weights @ (overlap**2 / np.outer(lengths, lengths)) @ weights)
    recent = forecasts["position"] <= max(2 * real["history"] // 3, 3)
    jumps = np.sort(
        np.abs(np.diff(np.clip(forecasts["gap"] / _standard_errors(forecasts), -1e9, 1e9)[recent]))
    )
    rough = (
        np.mean(np.minimum(jumps, jumps[-max(len(jumps) // 8, 1) - 1]) ** 2) / 1.6
        if len(jumps) > 1
        else np.inf
    )
    return _Error(freedom, max(min(seen, 2 * max(rough, 1) ** 3) - 1, 0), independent + 3, max(seen - 1, 0))


def _t(freedom: Floats | float, alpha: float) -> Any:
    from scipy.special import stdtrit

    return -stdtrit(freedom, alpha / 2)


def _p_value(half_width: Callable[[float], float], total: float) -> float:
    """The level at which the interval reaches zero."""
    from scipy.optimize import brentq

    lowest = -100.0
    if half_width(np.exp(lowest)) <= total:
        return float(np.exp(lowest))
    if half_width(1) >= total:
        return 1.0
    return float(np.exp(brentq(lambda log: np.log1p(half_width(np.exp(log)) / total) - np.log(2), lowest, 0)))
