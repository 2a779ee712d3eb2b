"""Apply a pool's regressions to a block of its treated units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting import tuning
from backdate.fitting.fits import FitOutput
from backdate.fitting.reduce import fail, reduce_paths
from backdate.fitting.regression.features import Predictors, Series
from backdate.fitting.regression.layout import Key
from backdate.fitting.regression.learn import Scorer
from backdate.fitting.regression.ridge import Model
from backdate.fitting.windows import Schedule, forecast_schedule
from backdate.panel.model import MIN_HISTORY, Units
from backdate.solver.paths import Paths


@dataclass(frozen=True)
class Prediction:
    """One regression's answer for one column of a schedule. Arrays are periods from its cut on × `rows`."""

    model: Model
    column: int
    rows: Ints
    everyone: Predictors
    """Of the whole block."""
    gaps: Floats
    """Zero where the unit lacks the period."""
    sound: Bools
    """By row: whether the unit has any history, and enough donors in each period that it has up to its stop."""

    @cached_property
    def design(self) -> Predictors:
        return self.everyone if len(self.rows) == len(self.everyone.level) else self.everyone.take(self.rows)


def predict(
    series: Series, scorer: Scorer, schedule: Schedule, real: list[int], forecasts: int
) -> Iterator[Prediction]:
    """The fits of `schedule` that have a regression.

    Those in the columns `real` use the real fit's donors, and the one-period forecasts begin at column `forecasts`.
    """
    exact, coarse = scorer.layout.reaches(schedule.cuts[:, 0], schedule.stops[:, 0])
    reaches = np.repeat(coarse[:, None], schedule.cuts.shape[1], axis=1)
    reaches[:, real] = exact[:, None]
    single = np.zeros(reaches.shape[1], dtype=np.int64)
    single[forecasts : forecasts + tuning.FORECASTS] = 1
    codes = ((schedule.cuts * (len(series.values) + 1) + reaches) * 2 + single).T
    order = np.argsort(codes, axis=None, kind="stable")
    (columns, units), codes = np.divmod(order, codes.shape[1]), codes.ravel()[order]
    edges = np.flatnonzero(np.diff(codes, prepend=-1, append=-1) | np.diff(columns, prepend=-1, append=-1))
    latest = None
    for first, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        rows, column = units[first:stop], int(columns[first])
        key = Key(int(schedule.cuts[rows[0], column]), int(reaches[rows[0], column]), bool(single[column]))
        if (model := scorer.models.get(key)) is None:
            continue
        if model is not latest:  # for all units at once, since each column asks for others
            latest, design, periods = (
                model,
                model.frame.design(series),
                slice(key.cut, model.frame.extent.stop),
            )
            seen, known = series.seen[periods], model.knows(design)
            gaps = series.values[periods] - design.level - model.coefficients @ design.features
            gaps *= seen * scorer.feature_map.unit
            thin = np.flatnonzero(model.donors < tuning.MIN_DONORS_PER_PERIOD)
        sound = known[rows]
        if len(thin):
            sound &= ~(seen[thin][:, rows] & (key.cut + thin[:, None] < schedule.stops[rows, column])).any(
                axis=0
            )
        yield Prediction(
            model, column, rows, design, gaps if len(rows) == len(known) else gaps[:, rows], sound
        )


def paths_of(treated: Units, scorer: Scorer) -> tuple[Paths, Schedule]:
    """The plan's fits. Before its cut, a fit's gap is the error of a forecast made from earlier periods only."""
    layout, plan = scorer.layout, scorer.layout.plan
    schedule, series = plan.schedule(treated), Series(treated, scorer.feature_map)
    count, period = schedule.cuts.shape[1], np.arange(plan.n_periods)
    if plan.has_end:
        schedule.stops[:, -1] = np.maximum(
            layout.last_periods(schedule.cuts[:, 0], schedule.stops[:, 0]), schedule.stops[:, 0]
        )
    pairs = zip(
        vars(schedule).values(),
        vars(forecast_schedule(schedule.cuts[:, 0], plan.latest_onset)).values(),
        strict=True,
    )
    both = Schedule(*(np.hstack(pair) for pair in pairs))

    gaps, forecast = np.zeros((len(treated), count, plan.n_periods)), np.zeros(treated.outcomes.shape)
    certified, penalty = np.zeros((len(treated), count), dtype=bool), np.full(len(treated), np.nan)
    for each in predict(series, scorer, both, [0, count - 1] if plan.has_end else [0], count):
        cut, rows = each.model.frame.key.cut, each.rows
        if each.column < count:
            gaps[rows, each.column, cut : cut + len(each.gaps)] = each.gaps.T
            certified[rows, each.column] = each.sound
        else:
            stops = both.stops[rows, each.column] * each.sound
            if (stop := stops.max()) > cut:
                forecast[rows, cut:stop] += each.gaps[: stop - cut].T * (period[cut:stop] < stops[:, None])
        if each.column == 0:
            penalty[rows] = each.model.penalty
    np.copyto(gaps, forecast[:, None], where=period < schedule.cuts[:, :, None])
    if not series.complete:
        np.copyto(gaps, np.nan, where=~series.seen.T[:, None])
    none = np.arange(0)
    return Paths(gaps, certified, none, none, np.empty(0), np.full(len(treated), np.nan), penalty), schedule


def reduce(treated: Units, paths: Paths, schedule: Schedule, scorer: Scorer) -> FitOutput:
    """`reduce_paths`, for fits that can fail only for want of donors."""
    cuts = schedule.cuts * paths.certified
    cuts[:, 0] = schedule.cuts[:, 0]
    fits = reduce_paths(treated, paths, replace(schedule, cuts=cuts), scorer.layout.plan, scorer.donor_range)
    if fits.failures:
        history = (~np.isnan(treated.outcomes) & (np.arange(treated.outcomes.shape[1]) < cuts[:, :1])).sum(
            axis=1
        )
        failed, new = ~paths.certified[:, 0], history < np.minimum(cuts[:, 0], MIN_HISTORY)
        last = treated.onsets >= scorer.layout.plan.reach
        causes = {"last_to_start": last, "short_history": new & ~last, "few_donors": ~new & ~last}
        fits.failures = [fail(treated.take(failed & rows), status) for status, rows in causes.items()]
    return fits


def real_fits(series: Series, scorer: Scorer, schedule: Schedule) -> Iterator[Prediction]:
    return predict(series, scorer, Schedule(*(fits[:, :1] for fits in vars(schedule).values())), [0], 1)


def fittable(treated: Units, scorer: Scorer) -> Bools:
    """Which units have enough donors for their real fit."""
    fitted = np.zeros(len(treated), dtype=bool)
    for each in real_fits(Series(treated, scorer.feature_map), scorer, scorer.layout.plan.schedule(treated)):
        fitted[each.rows] = each.sound
    return fitted
