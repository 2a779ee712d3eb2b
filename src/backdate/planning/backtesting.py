"""The backtest: how often each estimator and interval finds an effect where there was none."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.errors import count
from backdate.panel.model import Panel
from backdate.planning import options
from backdate.planning.cohorts import Design
from backdate.planning.history import MAX_DONORS, untreated_history
from backdate.planning.rates import effective_draws, false_positives
from backdate.planning.report import Report, design_notes, rate, share
from backdate.planning.trials import UNEVENNESS, Row, fit, judge, plant, run_all, uneven_shares
from backdate.results import text
from backdate.runtime.progress import Progress
from backdate.settings import ESTIMATORS, Settings

_TIE = 1.1

_MOST_SDID_WORK = 300_000
"""Units × donors × periods up to which sdid is tried unasked. It takes some 15 times as long as the others."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Backtest(Report):
    """A row of `table` per estimator and interval. Widths and errors are shares of the cohort's outcome."""

    trials: pd.DataFrame
    """A row per draw, estimator and interval."""
    recommended: tuple[str, str] | None
    """The estimator and interval to use, or None when no pair is calibrated."""

    @property
    def answer(self) -> str:
        """The recommendation, and how the study's own choice fared."""
        rows = {(row.estimator, row.method): row for row in self.table.itertuples()}
        own, best = (self.settings.estimator, self.settings.intervals[0]), self.recommended
        setting = (
            f"{self.draws:,} pretend launches of {count(self.cohort_size, 'unit')} over "
            f"{count(self.duration, 'period')} with no effect"
        )
        aim = f"where {100 * self.settings.alpha:g}% is the aim"
        if best is None:
            if not self.table["answered"].any():
                return f"No method gave an interval in {setting}. {self.table['reason'].iloc[0]}"
            best = min(rows, key=lambda pair: (-rows[pair].answered, rows[pair].false_positive_rate))
            return (
                f"No estimator and interval is calibrated on these data. In {setting} the best, "
                f"{' + '.join(best)}, raised a false alarm in {rows[best].false_positive_rate:.1%} of the "
                f"{rows[best].answered:,} that it could judge, {aim}. Do not rely on a significant result: "
                "find donors more like the cohort, add history, or run an experiment."
            )
        answer = (
            f"Use the {best[0]} estimator with the {best[1]} interval. In {setting} it raised a false "
            f"alarm in {rows[best].false_positive_rate:.1%}, {aim}, and its interval was typically "
            f"{_widths(rows[best])}."
        )
        if best[1] not in text.BIAS_AWARE:
            answer += (
                " It ignores the model's bias, so it holds only for a cohort chosen like the pretend ones."
            )
        if own != best and own in rows and rows[own].answered:
            answer += (
                f" The study's {' + '.join(own)} raised one in {rows[own].false_positive_rate:.1%}, "
                f"at {_widths(rows[own])}."
            )
        return answer

    def to_dict(self) -> dict[str, Any]:
        """Every member but `trials`, ready for JSON."""
        best = self.recommended
        return super().to_dict() | {"recommended": best and {"estimator": best[0], "interval": best[1]}}

    def _rows(self) -> list[list[str]]:
        best = self.recommended
        return [
            [
                "estimator",
                "interval",
                "false alarms (95% range)",
                "half-width",
                "with a lift",
                "error",
                "calibrated",
            ]
        ] + [
            [
                row.estimator,
                row.method,
                rate(row),
                share(row.half_width),
                share(row.half_width_with_lift),
                share(row.rmse),
                "yes, recommended"
                if (row.estimator, row.method) == best
                else "yes"
                if row.calibrated
                else "no",
            ]
            for row in self.table.itertuples()
        ]


def backtest(
    panel: Panel,
    settings: Settings,
    progress: Progress,
    *,
    draws: int = 200,
    estimators: Sequence[str] | str | None = None,
    cohort_size: int | None = None,
    duration: int | None = None,
    planned: Sequence[str] = (),
    max_donors: int = MAX_DONORS,
) -> Backtest:
    """Judge `draws` pretend launches with each of `estimators` and each of the study's intervals.

    The launches imitate the real cohort, or the `planned` units, unless `cohort_size` or `duration` says
    otherwise. Only untreated outcomes are read.
    """
    draws = options.draws("draws", draws)
    names = options.several(
        "estimators",
        [name for name, traits in ESTIMATORS.items() if traits.simplex] if estimators is None else estimators,
        options.estimator,
    )
    cohort_size = None if cohort_size is None else options.positive("cohort_size", cohort_size)
    duration = None if duration is None else options.positive("duration", duration)
    history = untreated_history(
        panel,
        settings.seed,
        options.units("planned", planned),
        options.positive("max_donors", max_donors),
        cohort_size or 0,
    )
    design = Design.outline(history, settings.horizon, cohort_size, duration).dated()
    notes, work = [], design.size * int(history.serves.sum()) * history.n_periods
    if estimators is None and settings.estimator != "sdid" and work > _MOST_SDID_WORK:
        names.remove("sdid")
        notes.append(
            "The sdid estimator is left out, being slow at this size. Name it in `estimators` to try it."
        )
    variants = [
        replace(
            settings,
            estimator=name,
            ridge=settings.ridge if name == "augmented" else None,
            horizon=design.horizon,
        )
        for name in names
    ]
    jobs = [
        partial(_draw, design, variants, panel.overview.periods.labels, number) for number in range(draws)
    ]
    trials = run_all(jobs, "Fitting pretend launches", progress)

    pairs = trials.groupby(["estimator", "method"], sort=False)
    table = pd.DataFrame(
        {"estimator": estimator, "method": method} | false_positives(rows, settings.alpha) | _errors(rows)
        for (estimator, method), rows in pairs
    )
    reached = round(trials["units"].median())
    best = _recommend(table, settings, shrunk=2 * reached < (cohort_size or history.cohort_size))
    return Backtest(
        settings=settings,
        draws=trials["draw"].nunique(),
        cohort_size=reached,
        duration=design.duration,
        table=table,
        trials=trials,
        recommended=best,
        notes=(
            *design_notes(design, reached, cohort_size is not None, draws),
            *_notes(trials, table, draws),
            *notes,
        ),
    )


def _widths(row: Any) -> str:
    lifted = share(row.half_width_with_lift)
    return f"±{share(row.half_width)}" + f" (±{lifted} with a lift to find)" * bool(lifted)


def _recommend(table: pd.DataFrame, settings: Settings, shrunk: bool) -> tuple[str, str] | None:
    """Calibration first, then allowing for the model's bias, then width.

    The width is that under a lift: the placebo interval is often the narrowest until there is one to find.
    Only `rolling` keeps its calibration as a cohort grows, so it goes first when the pretend ones are much
    smaller than the real one. Among widths that nearly tie, the study's own pair stays; failing that, the
    fewest false alarms win.
    """
    pairs = table[table["calibrated"]]
    if pairs.empty:
        return None
    for preferred in (text.BIAS_AWARE, ["rolling"] * shrunk):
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
    launch = design.draw(number, variants[0].seed)
    samples = [sample for settings in variants if (sample := fit(launch, settings))]
    judged = [list(judge(sample, sample.units.size.sum())) for sample in samples]
    # One lift for all pairs, of about the size that it takes to be found.
    lift = 2 * np.nan_to_num(pd.Series([row["half_width"] for rows in judged for row in rows]).median())
    about, rows = {"draw": number, "onset": labels[launch.onset], "stretch": launch.stretch}, []
    for sample, without in zip(samples, judged, strict=True):
        lifted = plant(launch, sample, lift * uneven_shares(sample, UNEVENNESS, number))
        for row, widened in zip(without, judge(lifted, sample.units.size.sum()), strict=True):
            estimator = {"estimator": sample.settings.estimator}
            rows.append(about | estimator | row | {"half_width_with_lift": widened["half_width"]})
    return rows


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
