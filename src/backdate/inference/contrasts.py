"""Which segment did better: the difference in lift of each pair.

Segments draw on the same donors, so their errors are not independent. The difference between their gaps in
each backdated window has what they share already cancelled. Whatever of it the spread of the units does not
explain is added to that spread. With `cluster_by` the error is measured across clusters too, and the wider stands.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from backdate.fitting import tuning
from backdate.fitting.sums import residuals
from backdate.inference.clusters import as_clusters, cluster_labels
from backdate.inference.interval import NoAnswer
from backdate.inference.intervals.rolling import Cohort, quantile, window_weights
from backdate.inference.sample import IntervalInput
from backdate.inference.scales import Scales
from backdate.inference.segments import holm
from backdate.panel.model import CLUSTER

MAX_COMPARED = 30
"""Segments of one column. Their pairs grow with the square."""

_ROUNDING = 1e-9


def contrasts_table(
    whole: IntervalInput, segments: Mapping[str, Mapping[str, IntervalInput]]
) -> pd.DataFrame:
    """A row per pair of segments of one column. P-values are Holm-adjusted over that column's pairs."""
    rows: list[dict[str, Any]] = []
    for column, samples in segments.items():
        if len(samples) > MAX_COMPARED:
            reason = f"It has {len(samples):,} segments, and at most {MAX_COMPARED} are compared. Use a coarser column."
            rows.append({"segment_by": column, "reason": reason})
            continue
        pairs: list[dict[str, Any]] = [
            {"segment_by": column, "segment": one, "other": other}
            | _contrast(samples[one], samples[other], whole)
            for one, other in combinations(samples, 2)
        ]
        tested = [pair for pair in pairs if "p_value" in pair]
        for pair, adjusted in zip(tested, holm(np.array([pair["p_value"] for pair in tested])), strict=True):
            pair["adjusted_p_value"] = adjusted
            if adjusted <= whole.settings.alpha:
                pair["winner"] = pair["segment" if pair["difference"] > 0 else "other"]
        rows += pairs
    return pd.DataFrame(rows)


def _contrast(one: IntervalInput, other: IntervalInput, whole: IntervalInput) -> dict[str, Any]:
    from scipy.special import stdtr

    if one.scales.lift is None or other.scales.lift is None or min(one.scales.lift, other.scales.lift) <= -1:
        return {"reason": "One of them has no lift: its outcome or counterfactual is not clearly positive."}
    difference = one.scales.lift - other.scales.lift
    try:
        errors = [_error(one, other, Cohort.of(whole)), *_clustered_error(one, other)]
    except NoAnswer as refusal:
        return {"difference": difference, "reason": str(refusal)}
    half_width = max(quantile(freedom, whole.one_look.settings.alpha) * error for error, freedom in errors)
    p_value = max(2 * stdtr(freedom, -abs(difference) / error) for error, freedom in errors)
    return {
        "difference": difference,
        "low": difference - half_width,
        "high": difference + half_width,
        "p_value": whole.over_looks(p_value),
    }


def _error(one: IntervalInput, other: IntervalInput, cohort: Cohort) -> tuple[float, float]:
    """The standard error of the difference in lift, and its degrees of freedom."""
    shifts = one.windows.shifts
    used = (one.windows.sums.size[1:] > 0) & (other.windows.sums.size[1:] > 0)
    if (
        fitted := int((used & (shifts >= cohort.length * tuning.SHORTEST_WINDOW)).sum())
    ) < tuning.MIN_WINDOWS:
        raise NoAnswer(
            f"There is too little history: it needs {tuning.MIN_WINDOWS} backdated windows with an outcome in both "
            f"segments, and has {fitted}. Supply earlier periods or set a shorter `horizon`."
        )
    weights, window_freedom = window_weights(shifts[used], cohort.length, cohort.history)
    missed, explained = np.zeros(len(weights)), np.zeros(len(weights))
    variances, freedoms = [], []
    for sign, sample in ((1, one), (-1, other)):
        scales, real, past = sample.scales, sample.windows.sums[0], sample.windows.sums[1:][used]
        slope = _slope(scales)
        carried = slope * sample.link.base(scales.base, float(real.size)) / past.size
        missed += sign * carried * past.gap
        if real.units >= tuning.MIN_UNITS_FOR_SPREAD:
            variances.append(slope**2 * real.spread)
            freedoms.append(real.units - 1)
            explained += carried**2 * past.spread
    shared = max(np.average(missed**2 - explained, weights=weights), _ROUNDING**2)
    parts, freedom = np.array([*variances, shared]), np.array([*freedoms, window_freedom])
    return float(np.sqrt(parts.sum())), float(parts.sum() ** 2 / (parts**2 / freedom).sum())


def _clustered_error(one: IntervalInput, other: IntervalInput) -> Iterator[tuple[float, float]]:
    """The same with clusters as the units. What a cluster gives to both segments cancels."""
    if cluster_labels(one) is None:
        return
    sides = [as_clusters(each) for each in (one, other)]
    labels = [each.units.attributes[CLUSTER].to_numpy() for each in sides]
    if (clusters := len({*labels[0], *labels[1]})) == 1:
        return
    if min(map(len, labels)) == 1:
        raise NoAnswer(
            "One of them lies in a single cluster of `cluster_by`, so the segment cannot be told from the cluster."
        )
    parts, freedoms = [], []
    for side, names in zip(sides, labels, strict=True):
        shares = side.expected / side.expected.sum()  # a large cluster pulls the common lift to its own
        errors = residuals(side.units.gap_sum, side.expected) / np.sqrt(np.maximum(1 - shares, _ROUNDING))
        parts.append(pd.Series(_slope(side.scales) * errors, names))
        freedoms.append(max(1 / (shares @ shares) - 1, 1))
    variances = np.array([max(part @ part, _ROUNDING**2) for part in parts])
    freedom = min(variances.sum() ** 2 / (variances**2 / freedoms).sum(), clusters - 1)
    yield max(float(np.linalg.norm(parts[0].sub(parts[1], fill_value=0))), _ROUNDING), float(freedom)


def _slope(scales: Scales) -> float:
    """Of the lift, against the total gap."""
    return (1 + (scales.lift or 0)) / scales.base
