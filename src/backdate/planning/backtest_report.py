"""What a backtest found, in words, figures and charts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from backdate.core.errors import count
from backdate.planning import charts
from backdate.planning.report import Report, rate, share
from backdate.readout.document import Chart, Figure
from backdate.settings import ESTIMATORS, INTERVALS


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Backtest(Report):
    """A row of `table` per estimator and interval. Widths and errors are shares of the cohort's outcome."""

    _kind = "Backtest"

    trials: pd.DataFrame
    """A row per draw, estimator and interval."""
    recommended: tuple[str, str] | None
    """The estimator and interval to use, or None when no pair is calibrated."""

    def _answer(self) -> str:
        """The recommendation, and how the study's own choice fared."""
        rows = {(row.estimator, row.method): row for row in self.table.itertuples()}
        own, best = (self.settings.estimator, self.settings.intervals[0]), self.recommended
        lead = rows[best] if best else self
        setting = (
            f"{lead.draws:,} pretend launches of {count(lead.cohort_size, 'unit')} over "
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
                f"{rows[best].answered:,} that it could judge, {aim}.{_bias(rows[best])} "
                "Do not rely on a significant result: "
                "find donors more like the cohort, add history, or run an experiment."
            )
        answer = (
            f"Use the {best[0]} estimator with the {best[1]} interval. In {setting} it raised a false "
            f"alarm in {rows[best].false_positive_rate:.1%}, {aim}, and its interval was typically "
            f"{_widths(rows[best])}."
        )
        if not INTERVALS[best[1]].sees_bias:
            answer += (
                " It ignores the model's bias, so it holds only for a cohort chosen like the pretend ones."
            )
        if own != best and own in rows and rows[own].answered:
            answer += (
                f" The study's {' + '.join(own)} raised one in {rows[own].false_positive_rate:.1%}, "
                f"at {_widths(rows[own])}.{_bias(rows[own])}"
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
                "yes, recommended" if (row.estimator, row.method) == best else _calibration(row),
            ]
            for row in self._shown().itertuples()
        ]

    def _shown(self) -> pd.DataFrame:
        """The table with its estimators in the manual's order."""
        order = {name: at for at, name in enumerate(ESTIMATORS)}
        return self.table.sort_values("estimator", key=lambda names: names.map(order), kind="stable")

    def _top(self) -> tuple[str, list[Figure]]:
        if (best := self.recommended) is None:
            return "No method is reliable on these data", []
        row = next(row for row in self.table.itertuples() if (row.estimator, row.method) == best)
        return f"Use {row.estimator} with the {row.method} interval", [
            Figure(
                "False alarms",
                f"{row.false_positive_rate:.1%}",
                f"The aim is {100 * self.settings.alpha:g}% or less",
            ),
            Figure("Typical interval", f"±{share(row.half_width)}", "Of the cohort's outcome"),
            Figure("Typical error", share(row.rmse), "Of the cohort's outcome"),
        ]

    def _charts(self) -> dict[str, Chart]:
        table, best = self._shown(), self.recommended
        return {
            "false_alarms": charts.false_alarms(table, best, self.settings.alpha),
            "widths": charts.widths(table, best),
            "errors": charts.errors(table),
        }


def _calibration(row: Any) -> str:
    if row.biased:
        return f"no, {share(abs(row.bias))} too {'high' if row.bias > 0 else 'low'}"
    return "yes" if row.calibrated else "no"


def _bias(row: Any) -> str:
    if not row.biased:
        return ""
    return f" Its estimates are biased: on average {share(abs(row.bias))} too {'high' if row.bias > 0 else 'low'}."


def _widths(row: Any) -> str:
    lifted = share(row.half_width_with_lift)
    return f"±{share(row.half_width)}" + (f" (±{lifted} with a lift to find)" if lifted else "")
