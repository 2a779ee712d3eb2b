"""The charts of a result, by name."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from backdate.core.errors import count
from backdate.readout import plots, timeline, wording
from backdate.readout.document import Chart, NoChart
from backdate.readout.plots import BLUE, GREY, Row, Spec
from backdate.results import text

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_MOST_SEGMENTS = 16
_MOST_BARS = 10


def placebo(result: ResultData) -> Chart:
    draws, estimate = result.placebo_draws[np.isfinite(result.placebo_draws)], result.interval.estimate
    if not len(draws) or estimate is None:
        raise NoChart("It needs an answer from the placebo or the studentized interval.")
    show = partial(text.effect, metric=result.metric)
    mark = f"Estimate {show(estimate)}"
    spec = plots.histogram(draws, _effect_axis(result), estimate, mark, show, "Placebos", plots.PALE_GREY)
    caption = (
        f"The grey bars are {len(draws):,} placebo effects: what the same model finds when the launch "
        "date is moved back. Their windows include the real one, so a real effect pulls them its way."
    )
    if (found := result.intervals.get("placebo")) and (limit := found.critical_value):
        zone = {
            "type": "rect",
            "yref": "paper",
            "x0": -limit,
            "x1": limit,
            "y0": 0,
            "y1": 1,
            "layer": "below",
        }
        spec["layout"]["shapes"].append(zone | {"fillcolor": "rgba(93,104,120,0.09)", "line": {"width": 0}})
        caption += (
            f" The shaded zone holds {text.level(result.study.alpha)} of them, and the estimate lies "
            f"{'outside' if found.significant else 'inside'} it."
        )
    return Chart("The estimate against the model's own errors", caption, spec)


def intervals(result: ResultData) -> Chart:
    rows = [
        Row(
            name + " (headline)" * (name == result.interval.method),
            found.estimate,
            wording.span(found.low, found.high, result.metric),
            [
                f"Estimate: {text.effect(found.estimate, result.metric)}",
                wording.span(found.low, found.high, result.metric),
                "" if found.p_value is None else f"p: {text.p_value(found.p_value)}",
            ],
            found.low,
            found.high,
            BLUE if name in text.BIAS_AWARE else GREY,
            name in text.BIAS_AWARE,
        )
        for name, found in result.intervals.items()
        if found.estimate is not None and found.low is not None and found.high is not None
    ]
    if not rows:
        raise NoChart("No method gave an interval.")
    level = text.level(result.study.alpha)
    caption = f"Each line is a {level} interval. One that crosses zero cannot rule out no effect."
    if not all(row.filled for row in rows):
        caption += " Grey ones, with a hollow dot, do not measure the model's bias and can be too narrow."
    return Chart("The intervals side by side", caption, plots.ranges(rows, _effect_axis(result)))


def segments(result: ResultData) -> Chart:
    every = wording.segments(result)
    comparable = every[(every["metric"] == result.metric) & every["estimate"].notna()]
    if comparable.empty:
        raise NoChart("It needs `segment_by`, and a segment with an effect on the study's metric.")
    shown = comparable.nlargest(_MOST_SEGMENTS, "n_treated").sort_index()
    rows = [
        Row(
            row.name,
            row.estimate,
            wording.effect(row.estimate, row.metric),
            [
                f"{wording.effect(row.estimate, row.metric)} over {count(row.n_treated, 'unit')}",
                wording.span(row.low, row.high, row.metric),
                ""
                if math.isnan(row.adjusted_p_value)
                else f"Adjusted p: {text.p_value(row.adjusted_p_value)}",
            ],
            row.low,
            row.high,
            BLUE if row.clear else GREY,
            row.clear,
        )
        for row in shown.itertuples()
    ]
    caption = (
        f"Each segment's effect and range. A filled blue dot marks a clear effect: one too large to be the "
        f"luckiest of {count(len(every), 'segment')}"
        f"{', and not doubted by the rolling check' if 'rolling' in result.intervals else ''}. "
        "Segments whose lines overlap may not differ."
    )
    if len(shown) < len(every):
        caption += f" The chart shows the {len(shown)} largest on this scale, and the table shows all."
    return Chart("The effect by segment", caption, plots.ranges(rows, _effect_axis(result)))


def unit_effects(result: ResultData) -> Chart:
    units, relative = wording.fitted_units(result), result.metric == "relative"
    caption = (
        f"The estimate is above zero for {(units['gap_sum'] > 0).sum():,} of {count(len(units), 'unit')}. "
    )
    caption += "A single unit's estimate is far noisier than the total, so some of this spread is chance."
    axis = plots.axis(wording.scale(result), relative)
    if relative and (unscaled := int((units["outcome_sum"] <= 0).sum())):
        units = units[units["outcome_sum"] > 0]
        caption += f" Not drawn: {count(unscaled, 'unit')} without a positive total."
    if units.empty:
        raise NoChart("No unit has a positive total to take a share of. Use `metric: absolute`.")
    values = units["gap_sum"] / units["outcome_sum"] if relative else units["gap_sum"]
    show = partial(text.effect, metric=result.metric)
    if len(units) <= _MOST_BARS:
        ranked = values.sort_values(ascending=False)
        spec = plots.bars([Row(units["unit"][at], value, show(value)) for at, value in ranked.items()], axis)
    else:
        median = float(values.median())
        mark = f"Middle unit {show(median)}"
        spec = plots.histogram(values.to_numpy(), axis, median, mark, show, "Units", "#9dbede")
    return Chart("How the effect varies across units", caption, spec)


def donors(result: ResultData) -> Chart:
    top = result.diagnostics.get("top_donors", [])[:_MOST_BARS]
    if not top:
        raise NoChart("The run records no donor weights.")
    rows = [Row(each["donor"], each["share"], f"{each['share']:.1%}") for each in top]
    caption = (
        f"The counterfactual is a weighted mix of untreated units, the donors. Of {result.n_donors:,} "
        f"available, {result.diagnostics['donors_used']:,} got weight. "
        f"Those shown carry {sum(row.value for row in rows):.0%} of it."
    )
    if result.study.estimator == "augmented":
        caption += " The augmented estimator's correction draws on all donors and is not shown."
    return Chart("The top donors", caption, plots.bars(rows, plots.axis("Share of all weight", percent=True)))


def backdating(result: ResultData) -> Chart:
    shifts = [row for row in result.diagnostics.get("a2_by_shift", []) if row["pre_rmse_ratio"] is not None]
    if len(shifts) < 2:
        raise NoChart("It needs two backdated fits with a measurable error.")
    shifts, period = shifts[:: -(-len(shifts) // 200)], wording.period(result)
    trace = {
        "type": "scatter",
        "mode": "lines+markers",
        "x": [0, *(row["shift"] for row in shifts)],
        "y": plots.numbers([1, *(row["pre_rmse_ratio"] for row in shifts)]),
        "line": {"color": BLUE, "width": 2},
        "marker": {"size": 5},
    }
    tips = [["The real launch date"]] + [
        [
            f"Moved back {count(row['shift'], period)}, for {count(row['units'], 'unit')}",
            f"Fit error: {row['pre_rmse_ratio']:.2f} times the real one",
            f"Mean gap per {period}: {text.amount(row['mean_gap'])}",
        ]
        for row in shifts
    ]
    x = plots.axis(f"{period.title()}s moved back", dtick=1 if len(shifts) <= 8 else None)
    y = plots.axis(showgrid=True, rangemode="tozero", ticksuffix="×", nticks=5)
    return Chart(
        "Do the backdated fits resemble the real one?",
        "Their error before the launch, as a multiple of the real fit's. Near 1× they stand in for it well. "
        "Far below, the older history was easier to match than the recent.",
        plots.figure(
            [trace | plots.tips(tips)], x, y, 220, hovermode="x", shapes=[plots.rule(y=1, dash="dot")]
        ),
    )


def _effect_axis(result: ResultData) -> Spec:
    return plots.axis(wording.scale(result), result.metric == "relative")


CHARTS: dict[str, Callable[[ResultData], Chart]] = {
    "trajectory": timeline.trajectory,
    "gap": timeline.gap,
    "cumulative": timeline.cumulative,
    "placebo": placebo,
    "intervals": intervals,
    "segments": segments,
    "unit_effects": unit_effects,
    "donors": donors,
    "backdating": backdating,
}
