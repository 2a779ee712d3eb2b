"""The registry of interval methods. A method maps an `IntervalInput` to `Bounds`, or raises `NoAnswer`."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from backdate.core.arrays import Floats
from backdate.inference.clusters import as_clusters
from backdate.inference.interval import Bounds, Interval, NoAnswer
from backdate.inference.intervals import combined, placebo, rolling
from backdate.inference.rivals import conformal, gaussian, in_space, jackknife, parametric, scpi, subsampling
from backdate.inference.sample import IntervalInput

METHODS: dict[str, Callable[[IntervalInput], Bounds]] = {
    "combined": combined.combined,
    "placebo": placebo.placebo,
    "studentized": placebo.studentized,
    "gaussian": gaussian.gaussian,
    "rolling": rolling.rolling,
    "gaussian_ratio": gaussian.gaussian_ratio,
    "jackknife": jackknife.jackknife,
    "subsampling": subsampling.subsampling,
    "in_space": in_space.in_space,
    "conformal_constant": partial(conformal.conformal, degree=0),
    "conformal_linear": partial(conformal.conformal, degree=1),
    "conformal_quadratic": partial(conformal.conformal, degree=2),
    "parametric": parametric.parametric,
    "scpi": scpi.scpi,
}

BANDS: dict[str, Callable[[IntervalInput], tuple[Floats | None, int]]] = {
    "combined": combined.bands,
    "rolling": lambda sample: (rolling.bands(sample), 0),
}


def interval(method: str, sample: IntervalInput) -> Interval:
    """Apply one method. One that cannot answer gives its reason, so that the others still do."""
    if math.isnan(sample.estimate):
        return Interval(
            method, None, reason="The outcome totals zero, so it has no ratio. Use `metric: absolute`."
        )
    try:
        look = sample.one_look
        bounds = METHODS[method](look) if method in BANDS else _by_clusters(METHODS[method], look)
    except NoAnswer as refusal:
        return Interval(method, sample.estimate, reason=str(refusal))
    low, high = float(bounds.low), float(bounds.high)
    if not math.isfinite(high - low):
        return Interval(method, sample.estimate, reason="The interval is unbounded.")
    p_value = None if bounds.p_value is None else sample.over_looks(bounds.p_value)
    return Interval(method, sample.estimate, low, high, p_value, (high - low) / 2, rough=bounds.rough)


def _by_clusters(method: Callable[[IntervalInput], Bounds], sample: IntervalInput) -> Bounds:
    """Apply a method that takes units as independent. Those in `BANDS` allow for clusters themselves."""
    clusters = as_clusters(sample)
    try:
        return method(clusters)
    except NoAnswer as refusal:
        if clusters is sample:
            raise
        raise NoAnswer(f"With `cluster_by`, each cluster counts as one unit. {refusal}") from None


def event_bands(sample: IntervalInput) -> tuple[Floats | None, int]:
    """Half-widths for each event time (that period, cumulative), and the first of those times.

    They come from the first of the study's intervals that has any, or else from the windows, if those were fitted.
    Only those of `combined` allow for clusters.
    """
    if sample.settings.cluster_by:
        return combined.bands(sample)
    return BANDS[next((name for name in sample.settings.intervals if name in BANDS), "rolling")](sample)
