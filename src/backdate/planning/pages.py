"""The pages and charts of a backtest and of a power analysis."""

from __future__ import annotations

import math
from typing import Any

from backdate.core.errors import count
from backdate.planning import Backtest, Power
from backdate.planning.report import Report, rate, share
from backdate.readout import details, plots
from backdate.readout.document import Chart, Table, named, render, shorten
from backdate.readout.plots import BLUE, GREY, INK, ORANGE, Row
from backdate.readout.verdict import Figure
from backdate.results import text

_STYLES = [
    (BLUE, "solid", "circle"),
    (ORANGE, "dash", "square"),
    (INK, "dot", "diamond"),
    (GREY, "dashdot", "x"),
]


def page(report: Report) -> str:
    title, figures = _backtest_top(report) if isinstance(report, Backtest) else _power_top(report)
    heading, *rows = report._rows()
    return render(
        "planning.html",
        title=title,
        kind=type(report).__name__,
        report=report,
        scope=[
            f"Outcome: {shorten(report.settings.outcome)}",
            f"{report.draws:,} pretend launches on untreated data",
            f"{count(report.cohort_size, 'unit')} over {count(report.duration, 'period')}",
        ],
        figures=figures,
        charts=_charts(report),
        table=Table([[name.capitalize() for name in heading], *rows]),
        settings=details.settings(report.settings),
    )


def chart(report: Report, name: str | None) -> Chart:
    charts = _charts(report)
    return named(name or next(iter(charts)), charts)


def _charts(report: Any) -> dict[str, Chart]:
    if isinstance(report, Backtest):
        return {"false_alarms": _false_alarms(report), "widths": _widths(report), "errors": _errors(report)}
    return {
        varied + f"_{method}" * bool(at): _curves(report, method, varied)
        for at, method in enumerate(report.table["method"].unique())
        for varied in ("duration", "cohort_size")
    }


def _backtest_top(report: Backtest) -> tuple[str, list[Figure]]:
    if (best := report.recommended) is None:
        return "No method is reliable on these data", []
    row = next(row for row in report.table.itertuples() if (row.estimator, row.method) == best)
    return f"Use {row.estimator} with the {row.method} interval", [
        Figure(
            "False alarms",
            f"{row.false_positive_rate:.1%}",
            f"The aim is {100 * report.settings.alpha:g}% or less",
        ),
        Figure("Typical interval", f"±{share(row.half_width)}", "Of the cohort's outcome"),
        Figure("Typical error", share(row.rmse), "Of the cohort's outcome"),
    ]


def _power_top(report: Any) -> tuple[str, list[Figure]]:
    rows = report._main()
    figures = [
        Figure(
            f"Detectable by {row.method}",
            "none" if math.isnan(row.detectable_lift) else text.percent(row.detectable_lift),
            f"False alarms {rate(row)}" if row.answered else "No interval",
        )
        for row in rows
    ]
    honest = [row for row in rows if row.calibrated and not math.isnan(row.detectable_lift)]
    if honest:
        return _detectable(honest[0]), figures
    return "No lift can be detected reliably with this design", figures


def _detectable(row: Any) -> str:
    change = "lift" if row.detectable_lift > 0 else "fall"
    return f"The {row.method} interval can detect a {change} of about {share(abs(row.detectable_lift))}"


def _pair(report: Backtest, row: Any, value: float, shown: str, low: float, high: float) -> Row:
    name = f"{row.estimator} + {row.method}" + " ★" * ((row.estimator, row.method) == report.recommended)
    tip = [f"False alarms: {rate(row)}", f"Half-width: {share(row.half_width)}" * bool(row.answered)]
    return Row(name, value, shown, tip, low, high, BLUE if row.calibrated else ORANGE, row.calibrated)


def _false_alarms(report: Backtest) -> Chart:
    rows = [
        _pair(
            report,
            row,
            row.false_positive_rate,
            rate(row).partition(" (")[0],
            row.false_positive_low,
            row.false_positive_high,
        )
        for row in report.table.itertuples()
    ]
    alpha = report.settings.alpha
    return Chart(
        "How often each method finds an effect that is not there",
        "Nothing was launched in these trials, so every finding is a false alarm. Lines are 95% Monte Carlo "
        "ranges. A hollow orange dot marks a method that is not calibrated, and ★ the recommended one.",
        plots.ranges(rows, plots.axis("False alarms", percent=True), alpha, f"Aim {100 * alpha:g}%"),
    )


def _widths(report: Backtest) -> Chart:
    answered = report.table[report.table["answered"] > 0]
    rows = [
        _pair(
            report,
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


def _errors(report: Backtest) -> Chart:
    rows = [
        Row(
            row.estimator,
            row.rmse,
            share(row.rmse),
            [f"Root mean square error: {share(row.rmse)}", f"Mean error: {text.percent(row.bias)}"],
            row.rmse - 1.96 * row.rmse_error,
            row.rmse + 1.96 * row.rmse_error,
        )
        for row in report.table.drop_duplicates("estimator").itertuples()
    ]
    return Chart(
        "How far each estimator misses",
        "The true effect was zero, so all that an estimator found is error.",
        plots.ranges(rows, plots.axis("Typical error, as a share of the outcome", percent=True), 0, ""),
    )


def _curves(report: Power, method: str, varied: str) -> Chart:
    """Power against the lift, a line for each value of `varied`, with the other at the main design's."""
    cells = report.table[report.table["method"] == method]
    if varied == "duration":
        distance = (cells["cohort_size"] - report.cohort_size).abs()
        cells, noun = cells.loc[distance.groupby(cells["duration"]).idxmin()], "period"
        title, held = "duration", f"about {count(report.cohort_size, 'unit')}"
    else:
        cells, noun = cells[cells["duration"] == report.duration], "unit"
        title, held = "cohort size", count(report.duration, "period")
    reach = 1.5 * cells["detectable_lift"].abs().fillna(math.inf).max()

    data = []
    for at, cell in enumerate(cells.itertuples()):
        curve = report.curves.merge(cells.loc[[cell.Index], ["duration", "cohort_size", "method"]])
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
    goal = plots.label(
        f"Target {report.target:.0%}", 1, report.target, xref="paper", xanchor="right", yanchor="top"
    )
    return Chart(
        f"The chance of finding a lift by {title}: {method}",
        f"For {held}. The point at zero is the rate of false alarms.",
        plots.figure(
            data,
            plots.axis("True lift", percent=True),
            plots.axis(percent=True, showgrid=True, range=[0, 1.03]),
            320,
            showlegend=True,
            legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "font": {"color": INK}},
            shapes=[plots.rule(y=report.target, dash="dot")],
            annotations=[goal],
        ),
    )
