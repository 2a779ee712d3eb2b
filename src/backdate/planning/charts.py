"""The charts of a backtest and of a power analysis, drawn from their tables."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from backdate.core.errors import count
from backdate.planning.report import rate, share
from backdate.readout import plots
from backdate.readout.document import Chart
from backdate.readout.plots import BLUE, GREY, INK, ORANGE, Row
from backdate.results import text

Pair = tuple[str, str]

_STYLES = [
    (BLUE, "solid", "circle"),
    (ORANGE, "dash", "square"),
    (INK, "dot", "diamond"),
    (GREY, "dashdot", "x"),
]


def _pair(best: Pair | None, row: Any, value: float, shown: str, low: float, high: float) -> Row:
    name = f"{row.estimator} + {row.method}" + (" ★" if (row.estimator, row.method) == best else "")
    tip = [f"False alarms: {rate(row)}", (f"Half-width: {share(row.half_width)}" if row.answered else "")]
    return Row(name, value, shown, tip, low, high, BLUE if row.calibrated else ORANGE, row.calibrated)


def false_alarms(table: pd.DataFrame, best: Pair | None, alpha: float) -> Chart:
    rows = [
        _pair(
            best,
            row,
            row.false_positive_rate,
            rate(row).partition(" (")[0],
            row.false_positive_low,
            row.false_positive_high,
        )
        for row in table.itertuples()
    ]
    return Chart(
        "How often each method finds an effect that is not there",
        "Nothing was launched in these trials, so every finding is a false alarm. Lines are 95% Monte Carlo "
        "ranges. A hollow orange dot marks a method that is not calibrated, and ★ the recommended one.",
        plots.ranges(rows, plots.axis("False alarms", percent=True), alpha, f"Aim {100 * alpha:g}%"),
    )


def widths(table: pd.DataFrame, best: Pair | None) -> Chart:
    answered = table[table["answered"] > 0]
    rows = [
        _pair(
            best,
            row,
            row.half_width,
            f"±{share(row.half_width)} → {share(row.half_width_with_lift) or 'none'}",
            row.half_width - 1.96 * row.half_width_error,
            row.half_width + 1.96 * row.half_width_error,
        )
        for row in answered.sort_values(["calibrated", "half_width"], ascending=[False, True]).itertuples()
    ]
    return Chart(
        "How wide each interval is",
        "Narrower is better, but only among the calibrated methods, which have a filled blue dot. "
        "The dot is the width with no effect, and the figure after the arrow the width when there is one.",
        plots.ranges(rows, plots.axis("Median half-width, as a share of the outcome", percent=True), 0, ""),
    )


def errors(table: pd.DataFrame) -> Chart:
    rows = [
        Row(
            row.estimator,
            row.rmse,
            share(row.rmse),
            [f"Root mean square error: {share(row.rmse)}", f"Mean error: {text.percent(row.bias)}"],
            row.rmse - 1.96 * row.rmse_error,
            row.rmse + 1.96 * row.rmse_error,
        )
        for row in table.drop_duplicates("estimator").itertuples()
    ]
    return Chart(
        "How far each estimator misses",
        "The true effect was zero, so all that an estimator found is error.",
        plots.ranges(rows, plots.axis("Typical error, as a share of the outcome", percent=True), 0, ""),
    )


def power_curves(
    cells: pd.DataFrame, curves: pd.DataFrame, varied: str, main: tuple[int, int], target: float, who: str
) -> Chart:
    """Power against the lift, a line for each value of `varied`, with the other at the `main` design's.

    `cells` and `curves` are one method's rows, and `main` is a duration and a cohort size.
    """
    duration, size = main
    if varied == "duration":
        distance = (cells["cohort_size"] - size).abs()
        cells, noun = cells.loc[distance.groupby(cells["duration"]).idxmin()], "period"
        title, held = "duration", f"about {count(size, 'unit')}"
    else:
        cells, noun = cells[cells["duration"] == duration], "unit"
        title, held = "cohort size", count(duration, "period")
    reach = 1.5 * cells["detectable_lift"].abs().fillna(math.inf).max()

    data = []
    for at, cell in enumerate(cells.itertuples()):
        curve = curves.merge(cells.loc[[cell.Index], ["duration", "cohort_size", "method"]])
        curve = curve[curve["lift"].abs().shift(fill_value=0) < reach]  # up to the first point past it
        colour, dash, symbol = _STYLES[at % len(_STYLES)]
        name = count(getattr(cell, varied), noun)
        tips = (
            [
                f"{name}, lift {text.percent(point.lift)}" if point.lift else f"{name}, no effect",
                f"Found in {point.power:.0%} ({point.power_low:.0%} to {point.power_high:.0%})",
            ]
            for point in curve.itertuples()
        )
        trace = {"type": "scatter", "mode": "lines+markers", "name": name, "cliponaxis": False}
        trace |= {"x": plots.numbers(curve["lift"]), "y": plots.numbers(curve["power"])}
        trace |= {
            "line": {"color": colour, "dash": dash, "width": 2},
            "marker": {"symbol": symbol, "size": 6},
        }
        data.append(trace | plots.tips(tips))
    goal = plots.label(f"Target {target:.0%}", 1, target, xref="paper", xanchor="right", yanchor="top")
    return Chart(
        f"The chance of finding a lift by {title}: {who}",
        f"For {held}. The point at zero is the rate of false alarms.",
        plots.figure(
            data,
            plots.axis("True lift", percent=True),
            plots.axis(percent=True, showgrid=True, range=[0, 1.03]),
            320,
            showlegend=True,
            legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "font": {"color": INK}},
            shapes=[plots.rule(y=target, dash="dot")],
            annotations=[goal],
        ),
    )
