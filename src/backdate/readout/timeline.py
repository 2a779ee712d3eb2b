"""The charts over time: on the calendar for a common onset, and in event time for staggered ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from backdate.core.errors import count
from backdate.readout import plots, wording
from backdate.readout.document import Chart
from backdate.readout.plots import BLUE, ORANGE, Spec
from backdate.results import text

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_MOST_POINTS = 800
_VEIL = "rgba(255,255,255,0.8)"


@dataclass(frozen=True)
class _Series:
    """The cohort's event study, with columns `x` and `when` for the axis and the tooltips."""

    rows: pd.DataFrame
    axis: Spec
    note: str

    @staticmethod
    def of(result: ResultData, since_onset: bool = False, balanced: bool = False) -> _Series:
        """`balanced` keeps to the event times that nearly all units of a staggered cohort reach."""
        rows = wording.cohort(result.event_study).sort_values("event_time")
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

        if first < last:
            when = [
                f"{count(abs(t), period)} {'before' if t < 0 else 'after'}" if t else f"Launch {period}"
                for t in time
            ]
            axis = plots.axis(
                f"{period.title()}s since each unit's launch", tickformat="d", dtick=_whole_step(time)
            )
            return _Series(rows.assign(x=time, when=when), axis, "".join(notes))
        periods = wording.cohort(result.trajectory).set_index("period_index").loc[first + time]
        x, axis = _calendar(periods)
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

    def band(self, low: pd.Series, high: pd.Series) -> list[Spec]:
        """A filled shape for each unbroken stretch that has a band; a lone period gets a thick stroke."""
        shapes, known = [], low.notna()
        for _, x in self.rows["x"][known].groupby((~known).cumsum()):
            edge = plots.numbers([*low[x.index], *high[x.index][::-1]])
            shape = {"type": "scatter", "mode": "lines", "x": x.to_list() + x.to_list()[::-1], "y": edge}
            line = {"color": plots.PALE_BLUE, "width": 0 if len(x) > 1 else 14}
            shapes.append(
                shape | {"fill": "toself", "fillcolor": plots.PALE_BLUE, "line": line, "hoverinfo": "skip"}
            )
        return shapes

    def figure(self, data: list[Spec], height: int, zero: bool, labels: tuple[Spec, ...] = ()) -> Spec:
        shapes, after = [plots.rule(y=0)] * zero, self.rows["x"][self.rows["event_time"] >= 0].to_list()
        if len(after) < len(self.rows):
            shapes.append(plots.rule(x=after[0], dash="dot"))
            anchor = "center" if 0.15 < len(after) / len(self.rows) < 0.85 else "right"
            labels += (plots.label("Launch", after[0], 1, yref="paper", yanchor="bottom", xanchor=anchor),)
        y = plots.axis(showgrid=True, nticks=6, separatethousands=True)
        return plots.figure(
            data, self.axis, y, height, hovermode="x", shapes=shapes, annotations=list(labels)
        )


def trajectory(result: ResultData) -> Chart:
    series = _Series.of(result, balanced=True)
    rows = series.rows
    observed, expected = rows["observed"] / rows["units"], rows["counterfactual"] / rows["units"]
    tips = plots.tips(
        [when, f"Observed: {wording.level(y)}", f"Without the launch: {wording.level(y0)}", _units(result, n)]
        for when, y, y0, n in zip(rows["when"], observed, expected, rows["units"], strict=True)
    )
    # Each label clears both lines over the stretch that it spans.
    tail = pd.concat([observed, expected], axis=1).iloc[-max(len(rows) // 6, 2) :].to_numpy()
    names = [("Observed", BLUE), ("Without the launch", ORANGE)][:: 1 if result.total_effect >= 0 else -1]
    labels = tuple(
        plots.label(name, 1, float(y), colour, xref="paper", xanchor="right", yanchor=side, bgcolor=_VEIL)
        for (name, colour), y, side in zip(names, (tail.max(), tail.min()), ("bottom", "top"), strict=True)
    )
    data = [series.line(expected, ORANGE, "dash"), series.line(observed, BLUE) | tips]
    return Chart(
        "What happened, and what would have happened",
        f"{_per_unit(result, f'The solid line is {wording.outcome(result)}')}. The dashed line is the "
        f"counterfactual: what untreated units suggest it would have been. Before the launch the two should "
        f"agree.{series.note}",
        series.figure(data, 340, False, labels),
    )


def gap(result: ResultData) -> Chart:
    series = _Series.of(result)
    columns = series.rows[["gap", "gap_low", "gap_high"]].div(series.rows["units"], axis=0)
    what = _per_unit(result, f"Observed {wording.outcome(result)} minus the counterfactual")
    period = wording.period(result)
    return _banded(result, series, columns, f"The gap, {period} by {period}", what)


def cumulative(result: ResultData) -> Chart:
    series = _Series.of(result, since_onset=True)
    columns = series.rows[["cumulative_gap", "cumulative_low", "cumulative_high"]]
    total = text.amount(result.total_effect)
    what = f"The total effect on {wording.outcome(result)} so far, which ends at {total}"
    return _banded(result, series, columns, "The effect, added up since the launch", what)


def _banded(result: ResultData, series: _Series, columns: pd.DataFrame, title: str, what: str) -> Chart:
    rows, level = series.rows, text.level(result.study.alpha)
    value, low, high = (columns[name] for name in columns)
    tips = plots.tips(
        [
            when,
            text.amount(y),
            "" if np.isnan(a) else f"{level}: {wording.span(a, b, 'absolute')}",
            _units(result, n),
        ]
        for when, y, a, b, n in zip(rows["when"], value, low, high, rows["units"], strict=True)
    )
    band = f"The band is the {level} range of the rolling check at each point."
    if low.isna().all():
        band = "There is no band, because that takes the rolling interval and enough history for it."
    elif low[rows["event_time"] >= 0].isna().any():
        band += " It stops where history is too short."
    data = [*series.band(low, high), series.line(value, BLUE) | tips]
    return Chart(title, f"{what}. {band}{series.note}", series.figure(data, 260, True))


def _calendar(periods: pd.DataFrame) -> tuple[list[Any], Spec]:
    if periods["date"].notna().all() and periods["date"].is_unique:
        return [str(date)[:10] for date in periods["date"]], plots.axis(type="date")
    values = pd.to_numeric(periods["period"], errors="coerce").astype(float)
    # Numbers such as 202412 and 202501 are periods in a row, but not evenly spaced.
    if values.notna().all() and np.allclose(np.diff(np.diff(values) / np.diff(periods.index)), 0, atol=1e-3):
        whole: Spec = {"dtick": _whole_step(values)} if (values % 1 == 0).all() else {}
        return values.to_list(), plots.axis(tickformat="~f", **whole)
    ticks = periods["period"].iloc[len(periods) // 8 :: max(len(periods) // 4, 1)]
    axis = plots.axis(tickvals=ticks.index.to_list(), ticktext=[plots.literal(tick) for tick in ticks])
    return periods.index.to_list(), axis


def _whole_step(values: pd.Series) -> int | None:
    """A tick at every whole number of a short axis, where plotly would put them at halves."""
    return 1 if values.max() - values.min() <= 8 else None


def _per_unit(result: ResultData, what: str) -> str:
    return what if result.n_treated == 1 else f"{what}, for the average treated unit"


def _units(result: ResultData, units: int) -> str:
    return count(units, "unit") if result.n_treated > 1 else ""
