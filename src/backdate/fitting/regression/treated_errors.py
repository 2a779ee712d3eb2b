"""The treated units' side of the error: their gaps and spread in each window, and their summed features."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.fitting.plan import Plan
from backdate.fitting.regression.features import Series
from backdate.fitting.regression.layout import Key
from backdate.fitting.regression.learn import Scorer
from backdate.fitting.regression.predict import Prediction, predict, real_fits
from backdate.fitting.regression.survey import last_seen
from backdate.fitting.sums import Additive, GapSums, Groups, Tally
from backdate.fitting.totals import ALL
from backdate.fitting.windows import Schedule
from backdate.panel.model import CLUSTER, Units


@dataclass(frozen=True)
class ErrorSums(GapSums):
    """A unit's size is its |counterfactual|. The other sums are those of `parts.FIGURES`."""

    observed_size: Floats
    borrowed: Floats
    scale: Floats
    scale_scale: Floats


class Span(NamedTuple):
    """The periods in which some units' gaps from one regression count towards one window."""

    key: Key
    window: int
    """A column of `RegressionLayout.windows`."""
    start: int
    stop: int


@dataclass(frozen=True)
class TreatedSums(Additive):
    windows: Tally[str]
    """By segment: `ErrorSums` for the columns of `RegressionLayout.windows`."""
    steps: ErrorSums
    """(That period alone, all so far) × the periods of the real window."""
    features: Tally[Span]
    """By span and then segment: the units' features, each times what a gap of 1 in every period adds up to."""
    clusters: Groups
    """By segment and cluster: the real window's `ErrorSums`."""
    last_seen: Tally[tuple[int, int]]
    """By onset and stop: the number of units, and of those that are last observed before their window's end."""


def treated_sums(treated: Units, scorer: Scorer) -> TreatedSums:
    """Sum over the units that get a real fit."""
    plan, series, schedule = (
        scorer.layout.plan,
        Series(treated, scorer.feature_map),
        scorer.layout.windows(treated),
    )
    amounts = series.seen * np.nan_to_num(treated.weights.T)
    names, members = _segments(treated.attributes, plan)

    fitted, steps = np.zeros(len(treated), dtype=bool), ErrorSums.zeros(2, plan.longest_window)
    for each in real_fits(series, scorer, schedule):
        fitted[each.rows] = each.sound
        steps += _by_step(each, *_counted(each, series, amounts, schedule, scorer.feature_map.unit), scorer)

    figures, features = ErrorSums.zeros(schedule.cuts.shape[1], len(treated)), Tally[Span]()
    schedule.cuts[~fitted] = 0
    for each in predict(series, scorer, schedule, [0], 1 + len(scorer.layout.window_shifts)):
        rows, model = each.rows, each.model
        start, stops = int(schedule.starts[rows[0], each.column]), schedule.stops[rows, each.column]
        exposure, gap, outcome = _counted(each, series, amounts, schedule, scorer.feature_map.unit)
        exposure, gap, size, total = (
            values.sum(axis=0) for values in (exposure, gap, np.abs(outcome), outcome)
        )
        scale = model.frame.scale(each.design)
        typical = model.window_errors[stops - start - 1, model.group(scale)]
        figures[each.column, rows] = _figures(exposure, gap, size, total, scale, typical, scorer)
        for stop in set(stops.tolist()):
            weights = members[:, rows] * (exposure * (stops == stop))
            if len(present := np.flatnonzero(weights.any(axis=1))):
                sums = zip(names[present], weights[present] @ each.design.features.T, strict=True)
                features[Span(model.frame.key, each.column, start, stop)] = Tally(sums)

    by_segment = figures.map(lambda values: members @ values.T)
    return TreatedSums(
        windows=Tally({name: by_segment[at] for at, name in enumerate(names)}),
        steps=steps,
        features=features,
        clusters=_by_cluster(treated.attributes, names, members * fitted, figures[0]),
        last_seen=_leavers(treated, scorer.layout.plan),
    )


def _segments(attributes: pd.DataFrame, plan: Plan) -> tuple[np.ndarray, Floats]:
    """The segments' names, and segments × units with 1 for a member."""
    segments = {ALL: np.arange(len(attributes))} | dict(plan.segments_of(attributes))
    members = np.zeros((len(segments), len(attributes)))
    for at, rows in enumerate(segments.values()):
        members[at, rows] = 1
    return np.array(list(segments), dtype=object), members


def _counted(
    each: Prediction, series: Series, amounts: Floats, schedule: Schedule, unit: float
) -> tuple[Floats, Floats, Floats]:
    """Periods of the window × rows, zero where they do not count: exposure, gap and outcome, as amounts."""
    rows, cut = each.rows, each.model.frame.key.cut
    start, stops = schedule.starts[rows[0], each.column], schedule.stops[rows, each.column] * each.sound
    stop = max(stops.max(), start + 1)
    exposure = amounts[start:stop, rows] * (np.arange(start, stop)[:, None] < stops)
    return (
        exposure,
        exposure * each.gaps[start - cut : stop - cut],
        exposure * series.values[start:stop, rows] * unit,
    )


def _figures(
    exposure: Floats,
    gap: Floats,
    size: Floats,
    outcome: Floats,
    scale: Floats,
    typical: Floats,
    scorer: Scorer,
) -> ErrorSums:
    """For each unit by itself. `typical` is the mean square of like donors' errors over scale."""
    scale = scale * scorer.feature_map.unit * exposure
    size, expected = (scorer.layout.plan.link.base(each, exposure) for each in (size, np.abs(outcome - gap)))
    return ErrorSums(
        units=(exposure > 0).astype(float),
        gap=gap,
        size=expected,
        gap_gap=gap**2,
        gap_size=gap * expected,
        size_size=expected**2,
        observed_size=size,
        borrowed=typical * scale**2,
        scale=scale,
        scale_scale=scale**2,
    )


def _by_step(each: Prediction, exposure: Floats, gap: Floats, outcome: Floats, scorer: Scorer) -> ErrorSums:
    model, lead = each.model, scorer.layout.plan.anticipation
    scale = model.frame.scale(each.design)
    group = model.group(scale)
    alone = (exposure, gap, np.abs(outcome), outcome)
    exposed, gaps, sizes, outcomes = np.cumsum(alone, axis=1)
    # A unit's running total stays in the cohort's after its own window ends.
    step = np.arange(scorer.layout.plan.longest_window)
    held = np.minimum(step, len(gap) - 1)
    latest = np.maximum.accumulate((exposure > 0) * step[: len(gap), None])
    so_far = _figures(exposed, gaps, sizes, outcomes, scale, model.window_errors[latest, group], scorer)
    single = _figures(*alone, scale, model.period_errors[lead : lead + len(gap), group], scorer)
    sums = ErrorSums.zeros(2, len(step))
    sums[0, : len(gap)] = single.map(lambda values: values.sum(axis=1))
    sums[1] = so_far.map(lambda values: values.sum(axis=1)[held])
    return sums


def _by_cluster(attributes: pd.DataFrame, names: np.ndarray, members: Floats, by_unit: ErrorSums) -> Groups:
    if CLUSTER not in attributes:
        return Groups()
    segment, unit = np.nonzero(members)
    return Groups.of(
        np.column_stack([*vars(by_unit[unit]).values()]),
        names[segment],
        attributes[CLUSTER].to_numpy(object)[unit],
    )


def _leavers(treated: Units, plan: Plan) -> Tally[tuple[int, int]]:
    counts = Tally[tuple[int, int]]()
    spans: Ints = np.c_[treated.onsets, plan.stops(treated)]
    last = last_seen(treated.outcomes)
    for onset, stop in set(map(tuple, spans.tolist())):
        own = last[(spans == (onset, stop)).all(axis=1)]
        counts[onset, stop] = np.array([len(own), (own < stop - 1).sum()])
    return counts
