"""The interval, its event-time bands and its parts, and how `auto` averages it with `rolling`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.core.findings import Finding
from backdate.fitting import tuning
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.intervals.combined.error import Error, ErrorModel, clustered_error
from backdate.inference.intervals.combined.rows import ErrorParts, PartRows
from backdate.inference.intervals.rolling import RollingError
from backdate.inference.sample import IntervalInput
from backdate.settings import Settings

_LOWEST_LOG_P, _HALVINGS = -100.0, 40


@dataclass(frozen=True)
class _Judged:
    table: ErrorParts
    errors: ErrorModel | None
    """None where `auto` rests on `rolling` alone."""

    @cached_property
    def floor(self) -> Error:
        """`rolling` sees no clusters, so the blend with it may not go below their sampling error."""
        return clustered_error(self.table.real)

    @staticmethod
    def of(sample: IntervalInput) -> _Judged:
        if sample.error_parts is None or sample.error_parts.empty:
            raise NoAnswer("The fit has no error parts. Fit again with `estimator: auto`.")
        table = ErrorParts.of(sample.error_parts, sample)
        if table.real.only("augmented_share") == 1 and table.real.only("rolling_scale") > 0:
            return _Judged(table, None)
        return _Judged(table, ErrorModel.of(table, sample.settings))

    def half_width(self, alpha: float) -> float:
        own = self.errors.whole.half_width(alpha) if self.errors else np.nan
        return max(float(_blend(np.array([own]), self.table.real, alpha)[0]), self.floor.half_width(alpha))

    def band(self, rows: PartRows, lengths: Floats, alpha: float) -> Floats:
        """Half-widths for other rows. Shared error grows from that of one period to the real window's."""
        own, real = np.full(len(lengths), np.nan), self.table.real
        scale = np.sqrt(rows.variance / real.variance)
        if self.errors:
            brief, whole = self.errors.brief.half_width(alpha), self.errors.whole.half_width(alpha)
            along = np.minimum(np.log(lengths) / np.log(max(real.only("length"), 2)), 1)
            own = brief * (whole / brief) ** along * scale
        return np.maximum(_blend(own, rows, alpha), self.floor.half_width(alpha) * scale)


def combined(sample: IntervalInput) -> Bounds:
    """The estimate ± the sampling error of treated units and donors, widened by the error that units share."""
    judged, total = _Judged.of(sample), abs(sample.units.total)
    width = judged.half_width(sample.settings.alpha) / abs(sample.divisor)
    return Bounds.around(sample.estimate, width, _p_value(judged.half_width, total))


def bands(sample: IntervalInput) -> tuple[Floats | None, int]:
    """Pointwise half-widths for each event time (that period, cumulative), and the first of those times."""
    try:
        judged = _Judged.of(sample)
    except NoAnswer:
        return None, 0
    table, alpha = judged.table, sample.settings.alpha
    before = -sample.settings.anticipation - table.forecasts["position"].astype(np.int64)
    steps = table.periods["position"].astype(np.int64)
    totals = table.running["position"].astype(np.int64)
    if not len(totals):
        return None, 0
    first = int(before.min(initial=-sample.settings.anticipation))
    widths = np.full((totals[-1] + 1 - first, 2), np.nan)
    widths[before - first, 0] = judged.band(table.forecasts, np.ones(len(before)), alpha)
    widths[steps - first, 0] = judged.band(table.periods, np.sqrt(steps + 1), alpha)
    widths[totals - first, 1] = judged.band(table.running, (totals + 1).astype(float), alpha)
    widths[-1, 1] = judged.half_width(alpha)
    return widths, first


def describe(sample: IntervalInput) -> tuple[dict[str, Any], list[Finding]]:
    """The half-width's parts as totals, for the diagnostics, and any warning about them."""
    try:
        judged, alpha = _Judged.of(sample), sample.settings.alpha
    except NoAnswer:
        return {}, []
    if judged.errors is None:
        return {}, []
    whole, own = judged.half_width(alpha), judged.errors.whole.half_width(alpha)
    sampling = min(judged.errors.sampling.half_width(alpha) / own, 1) * whole
    excess = judged.errors.uncapped.half_width(alpha) / own
    figures = {
        "sampling": sampling,
        "shared": float(np.sqrt(whole**2 - sampling**2)),
        "uncapped": excess * whole,
    }
    warnings = []
    # A rule on earlier outcomes leaves just such misses, and so does the visit that adopting takes.
    if excess > tuning.UNCAPPED_WARNING and sample.settings.design not in ("targeted", "self_selected"):
        rule = " If a rule on their earlier outcomes alone picked them, set `design: targeted`."
        advice = "" if sample.settings.design == "randomized" else rule
        warnings.append(
            Finding(
                "drift",
                f"Before the onset the model missed by about {excess:.0f} times what the interval allows for. "
                "The treated units may have been drifting from the donors already, and part of the effect may be "
                f"that drift.{advice}",
            )
        )
    return {"error_parts": figures}, warnings


def augmented_share(parts: pd.DataFrame, rolling: Callable[[float], float], settings: Settings) -> float:
    """The share of `augmented` in `auto`, given the half-width that `rolling` would have without an effect.

    It reads neither `alpha` nor the treated units' outcomes after the onset.
    """
    table = ErrorParts.of(parts, None)
    table.real["clusters"] = np.array([np.nan])
    try:
        own = ErrorModel.of(table, settings).whole.half_width(tuning.BLEND_ALPHA)
    except NoAnswer:
        return 1.0
    return round(1 / (1 + min(rolling(tuning.BLEND_ALPHA) / own, 1e3) ** tuning.PRECISION_POWER), 2)


def _blend(own: Floats, rows: PartRows, alpha: float) -> Floats:
    """Where `rolling` has an answer too: the average of the half-widths, and no more than that of `rolling`."""
    error = RollingError(
        rows["rolling_scale"], rows["rolling_freedom"], rows["rolling_spread"], rows["units"]
    )
    other = error.half_width(alpha)
    share = rows["augmented_share"]
    return np.where(np.isnan(other), own, np.fmin((1 - share) * own + share * other, other))


def _p_value(half_width: Callable[[float], float], total: float) -> float:
    """The level at which the interval reaches zero."""
    low, high = _LOWEST_LOG_P, 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if half_width(np.exp(middle)) >= total else (low, middle)
    return float(np.exp(high))
