"""The charts over time: on the calendar for a common onset, and in event time for staggered ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from backdate.core.errors import count
from backdate.fitting.totals import PHASES
from backdate.readout import plots, wording
from backdate.readout.document import Chart, shorten
from backdate.readout.plots import BLUE, GREY, INK, ORANGE, Spec
from backdate.results import text
from backdate.settings.methods import INTERVALS

if TYPE_CHECKING:
    from backdate.inference.interval import Interval
    from backdate.results.data import ResultData

_MOST_POINTS = 800
_VEIL = "rgba(255,255,255,0.8)"
_OTHER_BAND = "rgba(93,104,120,0.2)"
_SHADES = {PHASES[0]: plots.SHADE, PHASES[2]: "rgba(11,92,173,0.05)", PHASES[3]: plots.SHADE}


@dataclass(frozen=True)
class _Series:
    """The cohort's event study, with columns `x` and `when` for the axis and the tooltips, and `phase`."""

    rows: pd.DataFrame
    axis: Spec
    note: str

    @staticmethod
    def of(result: ResultData, since_onset: bool = False, balanced: bool = False) -> _Series:
        """`balanced` keeps to the event times that nearly all units of a staggered cohort reach."""
        rows = _with_phases(result, wording.cohort(result.event_study).sort_values("event_time"))
        if since_onset:
            rows = rows[rows["cumulative_gap"].notna()]
        time = rows["event_time"]
        # Long before the onset only the latest cohorts have history, and they would pass for the whole.
        common = time[2 * rows["units"] >= result.n_treated].min()
        rows = rows[time >= (0 if since_onset else np.fmin(common, -1))]
        (first, last), notes = wording.onset_range(result), []
        period = wording.period(result)
        if balanced and first < last:
            # Otherwise the average would jump where a cohort drops out, and look like an effect.
            full = rows["units"] >= 0.9 * rows["units"].groupby(rows["event_time"] >= 0).max().min()
            if not full.all():
                rows = rows[full]
                notes.append(f" Only the {period}s that nearly all units reach are drawn.")
        if (step := -(-len(rows) // _MOST_POINTS)) > 1:
            time = rows["event_time"]
            rows = rows[(time % step == 0) | (time == time[time >= 0].min()) | (time == time.max())]
            notes.append(f" One {period} in {step} is drawn.")
        time = rows["event_time"]
        if (fewest := rows["units"].min()) < result.n_treated:
            notes.append(f" Some {period}s cover only {fewest:,} of the {result.n_treated:,} units.")

        if shaded := [wording.PHASES[phase].lower() for phase in _SHADES if (rows["phase"] == phase).any()]:
            notes.append(f" Shaded: {', then '.join(shaded)}.")

        if first < last:
            when = [
                f"{count(abs(t), period)} {'before' if t < 0 else 'after'}" if t else f"Launch {period}"
                for t in time
            ]
            axis = plots.axis(
                f"{period.title()}s since each unit's launch", tickformat="d", dtick=wording.whole_step(time)
            )
            return _Series(rows.assign(x=time, when=when), axis, "".join(notes))
        periods = wording.cohort(result.trajectory)
        if len(later := wording.phases(result)):
            periods = pd.concat([periods, later]).drop_duplicates("period_index")
        periods = periods.set_index("period_index").loc[first + time]
        x, axis = wording.calendar(periods)
        return _Series(rows.assign(x=x, when=periods["period"].to_list()), axis, "".join(notes))

    def line(self, values: pd.Series, colour: str, dash: str = "solid") -> Spec:
        return {
            "type": "scatter",
            "mode": "lines+markers" if len(values) <= 12 else "lines",
            "x": self.rows["x"].to_list(),
            "y": plots.numbers(values),
            "line": {"color": colour, "width": 2, "dash": dash},
            "hoverinfo": "skip",
        }

    def band(self, low: pd.Series, high: pd.Series, headline: bool) -> list[Spec]:
        """A filled shape for each unbroken stretch that has a band; a lone period gets a thick stroke."""
        shapes, known, colour = [], low.notna(), plots.PALE_BLUE if headline else _OTHER_BAND
        for _, x in self.rows["x"][known].groupby((~known).cumsum()):
            edge = plots.numbers([*low[x.index], *high[x.index][::-1]])
            shape = {"type": "scatter", "mode": "lines", "x": x.to_list() + x.to_list()[::-1], "y": edge}
            line = {"color": colour, "width": 0 if len(x) > 1 else 14}
            look = {"fill": "toself", "fillcolor": colour, "line": line, "hoverinfo": "skip"}
            shapes.append(shape | look)
        return shapes

    def figure(
        self, data: list[Spec], height: int, zero: bool, labels: tuple[Spec, ...] = (), percent: bool = False
    ) -> Spec:
        x = self.rows["x"].to_list()
        shapes, after = (
            ([plots.rule(y=0)] if zero else []),
            self.rows["x"][self.rows["event_time"] >= 0].to_list(),
        )
        if len(after) < len(x):
            shapes.append(plots.rule(x=after[0], dash="dot"))
            anchor = "center" if 0.15 < len(after) / len(x) < 0.85 else "right"
            labels += (plots.label("Launch", after[0], 1, yref="paper", yanchor="bottom", xanchor=anchor),)
        for phase, shade in _SHADES.items():
            if len(at := np.flatnonzero(self.rows["phase"] == phase)):
                start, stop = min(at[0], max(len(x) - 2, 0)), min(at[-1] + 1, len(x) - 1)
                shapes.append(plots.zone(x[start], x[stop], shade))
                if stop - start >= len(x) / 15:  # room for a label on a phone; the note names every phase
                    placing: Spec = {
                        "yref": "paper",
                        "xanchor": "left",
                        "yanchor": "bottom",
                        "textangle": -90,
                    }
                    labels += (plots.label(wording.PHASES[phase], x[start], 0, **placing),)
        y = plots.axis(percent=percent, showgrid=True, nticks=6, separatethousands=True)
        return plots.figure(
            data, self.axis, y, height, hovermode="x", shapes=shapes, annotations=list(labels)
        )


def _with_phases(result: ResultData, event: pd.DataFrame) -> pd.DataFrame:
    """Name the phase that most units are in, and with a common onset go on past the periods that count."""
    (first, last), phases = wording.onset_range(result), wording.phases(result)
    if first < last or phases.empty:
        anticipating = event["event_time"].between(-result.study.anticipation, -1)
        return event.assign(phase=np.where(anticipating, PHASES[0], ""))
    phases = phases.assign(event_time=phases["period_index"] - first)
    later = phases[phases["event_time"] > event["event_time"].max()]
    rows = pd.concat(
        [event, later[["event_time", "units", "denominator", "observed", "counterfactual", "gap"]]],
        ignore_index=True,
    )
    commonest = phases.sort_values("units", kind="stable").groupby("event_time")["phase"].last()
    return rows.assign(phase=rows["event_time"].map(commonest))


def trajectory(result: ResultData) -> Chart:
    series = _Series.of(result, balanced=True)
    rows = series.rows
    observed, expected = (rows[name] / _base(result, rows) for name in ("observed", "counterfactual"))
    tips = plots.tips(
        [when, f"Observed: {text.plain(y)}", f"Without the launch: {text.plain(y0)}", _units(result, n)]
        for when, y, y0, n in zip(rows["when"], observed, expected, rows["units"], strict=True)
    )
    data = [
        series.line(expected, ORANGE, "dash") | {"name": "Without the launch"},
        series.line(observed, BLUE) | tips | {"name": "Observed"},
    ]
    figure = series.figure(data, 360, False)
    legend = {"orientation": "h", "x": 0, "yref": "container", "y": 1, "traceorder": "reversed"}
    figure["layout"] |= {"showlegend": True, "legend": legend}
    figure["layout"]["margin"]["t"] = 52
    return Chart(
        "What happened, and what would have happened",
        f"{_per_unit(result, f'The solid line is {_drawn(result)}')}. The dashed line is the "
        f"counterfactual: what untreated units suggest it would have been. Before the launch the two "
        f"should agree{_but_for_the_choice(result)}.{series.note}",
        figure,
    )


def gap(result: ResultData) -> Chart:
    series, period = _Series.of(result), wording.period(result)
    columns = series.rows[["gap", "gap_low", "gap_high"]].div(_base(result, series.rows), axis=0)
    what = _per_unit(result, f"Observed {_drawn(result)} minus the counterfactual")
    if result.study.logged:
        columns, what = np.expm1(columns), f"The lift in each {period}"
    return _banded(result, series, columns, f"The gap, {period} by {period}", what)


def cumulative(result: ResultData) -> Chart:
    series = _Series.of(result, since_onset=True)
    columns = series.rows[["cumulative_gap", "cumulative_low", "cumulative_high"]]
    if result.study.logged:
        counted = wording.cohort(result.event_study).query("event_time >= 0").set_index("event_time")
        cells = series.rows["event_time"].map(counted["units"].cumsum())
        what = f"The lift in {shorten(text.measured(result))} so far"
        columns = np.expm1(columns.div(cells, axis=0))
        return _banded(result, series, columns, "The effect since the launch", what, result.lift_interval)
    what = f"The total effect on {wording.outcome(result)} so far"
    return _banded(
        result, series, columns, "The effect, added up since the launch", what, result.total_interval
    )


def _banded(
    result: ResultData,
    series: _Series,
    columns: pd.DataFrame,
    title: str,
    what: str,
    end: Interval | None = None,
) -> Chart:
    """A line in its band. `end` is the headline on the line's scale, to be drawn at the last point."""
    rows, level = series.rows, text.level(result.study.alpha)
    show = text.percent if result.study.logged else text.amount
    value, low, high = (columns[name] for name in columns)
    method = next((name for name in result.intervals if INTERVALS[name].sees_shared_error), None)
    if method is None:
        low = high = low * np.nan
    headline = method == result.interval.method
    band = f"{level} range" if headline else f"{method} check, not the answer's range"
    tips = plots.tips(
        [when, show(y), "" if np.isnan(a) else f"{band}: {text.span(a, b, show)}", _units(result, n)]
        for when, y, a, b, n in zip(rows["when"], value, low, high, rows["units"], strict=True)
    )
    data, caption, keys = series.band(low, high, headline), f"{what}.", []
    if end and end.estimate is not None:
        caption = f"{what}, which ends at {show(end.estimate)}."
    if end and end.low is not None and end.high is not None:
        name = f"{('rough ' if end.rough else '')}{level} range"
        caption += f" The bar there is the answer's {name}, {text.span(end.low, end.high, show)}."
        marker = {"symbol": "line-ew", "size": 10, "line": {"color": INK, "width": 2}}
        bar = {
            "type": "scatter",
            "mode": "lines+markers",
            "x": rows["x"].to_list()[-1:] * 2,
            "marker": marker,
        }
        data.append(bar | {"y": [end.low, end.high], "line": {"color": INK, "width": 2}, "hoverinfo": "skip"})
    if low.notna().any():
        if headline:
            caption += f" The band is the {level} range at each point."
        else:
            caption += f" The grey band comes from another method, the {method} check, and is not the answer's range."
            keys = [
                plots.label(
                    "Grey: not the answer's range",
                    0.01,
                    1,
                    GREY,
                    xref="paper",
                    yref="paper",
                    xanchor="left",
                    yanchor="top",
                    bgcolor=_VEIL,
                )
            ]
        if low[rows["event_time"] < 0].notna().any():
            caption += " Before the launch it comes from backdated fits, and should mostly hold zero"
            caption += f"{_but_for_the_choice(result)}."
        if low[(rows["event_time"] >= 0) & rows["cumulative_gap"].notna()].isna().any():
            caption += " It stops where history is too short."
    data.append(series.line(value, BLUE) | tips)
    figure = series.figure(data, 260, True, tuple(keys), bool(result.study.logged))
    return Chart(title, caption + series.note, figure)


def _base(result: ResultData, rows: pd.DataFrame) -> pd.Series:
    """What turns the cohort's sums into a rate, or into the figures of its average unit."""
    return rows["denominator"].where(rows["denominator"] > 0) if result.study.denominator else rows["units"]


def _drawn(result: ResultData) -> str:
    return shorten(text.measured(result)) if result.study.denominator else wording.outcome(result)


def _but_for_the_choice(result: ResultData) -> str:
    return {
        "self_selected": ", except in the last period, in which the units chose to start and which is not counted",
        "targeted": ", except for the trace of the rule that picked the units",
    }.get(result.study.design, "")


def _per_unit(result: ResultData, what: str) -> str:
    return (
        what if result.n_treated == 1 or result.study.denominator else f"{what}, for the average treated unit"
    )


def _units(result: ResultData, units: int) -> str:
    return count(units, "unit") if result.n_treated > 1 else ""
