"""The backtest: how often each estimator and interval finds an effect where there was none."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from backdate.engines.interface import Engine
from backdate.planning import options
from backdate.planning.backtest_report import Backtest
from backdate.planning.cohorts import Design, NoRoom, pretend_settings
from backdate.planning.history import TooFewUnits, untreated_history
from backdate.planning.planting import UNEVENNESS, uneven_lifts, with_lifts
from backdate.planning.rates import clearly_biased, effective_draws, false_positives
from backdate.planning.report import design_notes
from backdate.planning.roster import Roster
from backdate.planning.spend import break_even_lift
from backdate.planning.trials import Row, affordable_draws, fit, judge, run_all
from backdate.runtime.progress import Progress
from backdate.settings import ESTIMATORS, INTERVALS, Need, Settings
from backdate.settings.methods import RECOMMENDED_ESTIMATOR, needs_of

_DRAWS = 200
_TIE = 1.1

_MOST_SLOW_WORK = 300_000
"""Units × donors × periods up to which a slow estimator is tried unasked. It takes some 15 times as long."""


@dataclass(frozen=True)
class _Round:
    """The draws of the estimators that can use the same units: the simplex ones, or the others."""

    design: Design
    trials: pd.DataFrame
    table: pd.DataFrame
    notes: list[str]


def backtest(
    panel: Engine,
    settings: Settings,
    progress: Progress,
    *,
    draws: int | None = None,
    estimators: Sequence[str] | str | None = None,
    cohort_size: int | None = None,
    duration: int | None = None,
    planned: Sequence[str] = (),
    max_donors: int | None = None,
) -> Backtest:
    """Judge pretend launches with each of `estimators` and its intervals. `Study.backtest` has the options.

    The launches imitate the real cohort, or the `planned` units, unless `cohort_size` or `duration` says
    otherwise. Only untreated outcomes are read.
    """
    draws = options.optional(options.draws, "draws", draws)
    cohort_size = options.optional(options.positive, "cohort_size", cohort_size)
    duration = options.optional(options.positive, "duration", duration)
    max_donors = options.optional(options.positive, "max_donors", max_donors)
    planned, names = options.units("planned", planned), _names(estimators)
    unasked = [name for name in names if estimators is None and name != settings.estimator]
    roster, rounds, refusals = Roster.of(panel, settings), [], {}
    for complete in (own := settings.traits.needs_complete_donors, not own):
        if not (kin := [name for name in names if ESTIMATORS[name].needs_complete_donors == complete]):
            continue
        try:
            history = untreated_history(
                roster, settings, planned, max_donors, cohort_size or 0, ESTIMATORS[kin[0]]
            )
            design = Design.outline(history, cohort_size, duration).dated()
            labels = roster.overview.periods.labels
            rounds.append(_run(design, kin, unasked, cohort_size is not None, draws, labels, progress))
        except (TooFewUnits, NoRoom) as refusal:
            refusals[", ".join(kin)] = refusal
    if not rounds:
        raise next(iter(refusals.values()))

    main, table = rounds[0], pd.concat([each.table for each in rounds], ignore_index=True)
    reached = int(main.table["cohort_size"].iloc[0])
    shrunk = 2 * int(table["cohort_size"].min()) < (cohort_size or main.design.history.cohort_size)
    return Backtest(
        settings=settings,
        draws=main.trials["draw"].nunique(),
        cohort_size=reached,
        duration=main.design.duration,
        table=table,
        trials=pd.concat([each.trials for each in rounds], ignore_index=True),
        break_even_lift=break_even_lift(main.design.history, reached, main.design.duration),
        recommended=_recommend(table, settings, shrunk),
        notes=(*_merged_notes(rounds), *(f"Left out {kin}. {why}" for kin, why in refusals.items())),
    )


def reading_settings(settings: Settings, estimators: Sequence[str] | str | None) -> Settings:
    """Those under which to read the panel, so that it keeps incomplete donors if any estimator can use them."""
    tolerant = [name for name in _names(estimators) if not ESTIMATORS[name].needs_complete_donors]
    return _variant(settings, tolerant[0]) if tolerant else settings


def _names(estimators: Sequence[str] | str | None) -> list[str]:
    return options.several("estimators", ESTIMATORS if estimators is None else estimators, options.estimator)


def _variant(settings: Settings, estimator: str) -> Settings:
    """The study under another estimator, with the intervals and the settings that go with that one."""
    traits = ESTIMATORS[estimator]
    named = settings.intervals != settings.traits.intervals
    intervals = [name for name in settings.intervals if named and traits.supports(name)]
    if not intervals or not settings.traits.supports(traits.intervals[0]):
        intervals = [*traits.intervals, *intervals]
    # The pretend launches are drawn as these two say, whichever interval judges them.
    unread = {} if Need.ERROR_PARTS in needs_of(intervals) else {"design": None, "cluster_by": None}
    ridge = settings.ridge if traits.takes_ridge else None
    return settings.replace(estimator=estimator, intervals=intervals, ridge=ridge, checks=None, **unread)


def _run(
    design: Design,
    names: Sequence[str],
    unasked: Sequence[str],
    size_given: bool,
    draws: int | None,
    labels: Sequence[str],
    progress: Progress,
) -> _Round:
    history, settings = design.history, design.history.settings
    large = design.size * int(history.serves.sum()) * history.n_periods > _MOST_SLOW_WORK
    slow = [name for name in unasked if large and name in names and ESTIMATORS[name].slow]
    variants = [
        pretend_settings(_variant(settings, name), design.horizon) for name in names if name not in slow
    ]
    draws = draws or affordable_draws(history, _DRAWS, len(variants))
    jobs = [partial(_draw, design, variants, labels, number) for number in range(draws)]
    trials = run_all(jobs, "Fitting pretend launches", progress)

    reached = round(trials["units"].median())
    table = pd.DataFrame(
        {"estimator": estimator, "method": method} | _figures(rows, settings.alpha)
        for (estimator, method), rows in trials.groupby(["estimator", "method"], sort=False)
    ).assign(draws=trials["draw"].nunique(), cohort_size=reached)
    notes = [*design_notes(design, reached, size_given, draws), *_notes(trials, table, draws)]
    notes += [
        f"The {name} estimator is left out, being slow at this size. Name it in `estimators` to try it."
        for name in slow
    ]
    return _Round(design, trials, table, notes)


def _merged_notes(rounds: Sequence[_Round]) -> Iterator[str]:
    """Each note once. One that holds for only some of the estimators names them."""
    yield from (note for note in rounds[0].notes if all(note in each.notes for each in rounds))
    for each in rounds:
        if own := [note for note in each.notes if not all(note in other.notes for other in rounds)]:
            yield f"For {', '.join(each.table['estimator'].unique())}: {' '.join(own)}"


def _recommend(table: pd.DataFrame, settings: Settings, shrunk: bool) -> tuple[str, str] | None:
    """Calibration first, then `auto`, then allowing for the model's bias, then width.

    The width is that under a lift: the placebo interval is often the narrowest until there is one to find.
    Only a method that sees shared error keeps its calibration as a cohort grows, so those go first when the
    pretend ones are much smaller than the real one. Among widths that nearly tie, the study's own pair stays;
    failing that, the fewest false alarms win.
    """
    pairs = table[table["calibrated"]]
    if pairs.empty:
        return None
    first = (RECOMMENDED_ESTIMATOR, ESTIMATORS[RECOMMENDED_ESTIMATOR].intervals[0])
    if first in zip(pairs["estimator"], pairs["method"], strict=True):
        return first
    aware = [name for name, traits in INTERVALS.items() if traits.sees_bias]
    shared = [name for name, traits in INTERVALS.items() if traits.sees_shared_error]
    for preferred in (aware, shared * shrunk):
        if (among := pairs["method"].isin(preferred)).any():
            pairs = pairs[among]
    width = np.fmax(pairs["half_width"], pairs["half_width_with_lift"])
    ranked = pairs.assign(width=width)[width <= _TIE * width.min()].sort_values(
        ["false_positive_rate", "width"]
    )
    names = list(zip(ranked["estimator"], ranked["method"], strict=True))
    own = (settings.estimator, settings.intervals[0])
    return own if own in names else names[0]


def _draw(design: Design, variants: Sequence[Settings], labels: Sequence[str], number: int) -> list[Row]:
    launch = design.draw(number)
    samples = [sample for settings in variants if (sample := fit(launch, settings))]
    judged = [list(judge(sample, sample.sizes.sum())) for sample in samples]
    # One lift for all pairs, of about the size that it takes to be found.
    lift = 2 * np.nan_to_num(pd.Series([row["half_width"] for rows in judged for row in rows]).median())
    about, rows = {"draw": number, "onset": labels[launch.onset], "stretch": launch.stretch}, []
    for sample, without in zip(samples, judged, strict=True):
        lifted = with_lifts(launch, sample, uneven_lifts(sample, lift, UNEVENNESS, number))
        for row, widened in zip(without, judge(lifted, sample.sizes.sum()), strict=True):
            estimator = {"estimator": sample.settings.estimator}
            rows.append(about | estimator | row | {"half_width_with_lift": widened["half_width"]})
    return rows


def _figures(rows: pd.DataFrame, alpha: float) -> Row:
    """Few false alarms do not make a method calibrated if its estimates are off: a wide interval hides that."""
    figures = false_positives(rows, alpha) | _errors(rows)
    biased = clearly_biased(figures["bias"], figures["bias_error"], figures["half_width"])
    return figures | {"biased": biased, "calibrated": figures["calibrated"] and not biased}


def _errors(rows: pd.DataFrame) -> dict[str, float]:
    """The typical width and error, each with its Monte Carlo standard error."""
    errors, widths = rows["estimate"], rows["half_width"].dropna()
    rmse = math.sqrt((errors**2).mean())

    def standard_error(values: pd.Series) -> float:
        return float(values.std()) / math.sqrt(effective_draws(values, rows["stretch"]))

    # Among n draws the median's rank has a standard error of √n / 2.
    reach = 0.5 / math.sqrt(max(effective_draws(widths.rank(), rows["stretch"]), 1))
    return {
        "half_width": widths.median(),
        "half_width_error": float(np.diff(widths.quantile([0.5 - reach, 0.5 + reach]))[0]) / 2,
        "half_width_with_lift": rows["half_width_with_lift"].dropna().median(),
        "rmse": rmse,
        "rmse_error": standard_error(errors**2) / (2 * rmse) if rmse else 0.0,
        "bias": errors.mean(),
        "bias_error": standard_error(errors),
    }


def _notes(trials: pd.DataFrame, table: pd.DataFrame, asked: int) -> Iterator[str]:
    measured = trials["draw"].nunique()
    if measured < asked:
        yield f"{asked - measured:,} of the {asked:,} launches had no donors or no outcome, and do not count."
    first = trials[trials["estimator"] == trials["estimator"].iloc[0]]
    if (distinct := len(first.drop_duplicates(["onset", "estimate"]))) < 0.75 * measured:
        yield (
            f"Only {distinct:,} of the {measured:,} launches differ, because there are few units and dates "
            "to choose from. The rates are less certain than their ranges suggest."
        )
    for row in table[table["answered"] < measured].drop_duplicates("method").itertuples():
        if isinstance(row.reason, str):
            silent = measured - row.answered
            yield f"No {row.method} interval in {silent:,} of {measured:,} launches. {row.reason}"
