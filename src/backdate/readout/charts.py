"""The charts of a result, by name."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from backdate.core.errors import count
from backdate.inference.verdict import CONFIRMED
from backdate.readout import campaign, dose, plots, robustness, timeline, wording
from backdate.readout.document import Chart, NoChart, shorten
from backdate.readout.plots import BLUE, GREY, Row
from backdate.results import text
from backdate.results.segments import segment_rows
from backdate.settings.methods import INTERVALS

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
    if result.metric == "relative":
        axis = plots.axis(f"Share of observed {shorten(result.study.outcome, 24)}", percent=True)
    else:
        axis = wording.effect_axis(result, lift=False)
    spec = plots.histogram(draws, axis, estimate, mark, show, "Placebos", plots.PALE_GREY)
    caption = (
        f"The grey bars are {len(draws):,} placebo effects: what the same model finds when the launch "
        "date is moved back. Their windows include the real one, so a real effect pulls them its way."
    )
    if (found := result.intervals.get("placebo")) and (limit := found.critical_value):
        spec["layout"]["shapes"].append(plots.zone(-limit, limit))
        caption += (
            f" The shaded zone holds {text.level(result.study.alpha)} of them, and the estimate lies "
            f"{'outside' if abs(estimate) > limit else 'inside'} it."
        )
    caption += " The scale is the paper's ratio, not the lift." if result.metric == "relative" else ""
    return Chart("The estimate against the model's own errors", caption, spec)


def intervals(result: ResultData) -> Chart:
    rows = []
    for name, interval in result.intervals.items():
        found, show = text.leading(result, interval)
        if found.estimate is None or found.low is None:
            continue
        span, sees_bias = text.span(found.low, found.high, show), INTERVALS[name].sees_bias
        remarks = (["headline"] if interval is result.interval else []) + (
            ["rough"] if interval.rough else []
        )
        rows.append(
            Row(
                name + (f" ({', '.join(remarks)})" if remarks else ""),
                found.estimate,
                span,
                [span, "" if found.p_value is None else f"p: {text.p_value(found.p_value)}"],
                found.low,
                math.inf if found.high is None else found.high,
                BLUE if sees_bias else GREY,
                sees_bias,
            )
        )
    if not rows:
        raise NoChart("No method gave an interval.")
    level = text.level(result.study.alpha)
    caption = f"Each line is a {level} interval. One that crosses zero cannot rule out no effect."
    if not all(row.filled for row in rows):
        caption += " Grey ones, with a hollow dot, do not measure the model's bias and can be too narrow."
    return Chart("The intervals side by side", caption, plots.ranges(rows, wording.effect_axis(result)))


def segments(result: ResultData) -> Chart:
    every = segment_rows(result)
    comparable = every[every["is_lift"] == (text.shown_lift(result) is not None)]
    if comparable.empty:
        raise NoChart("It needs `segment_by`, and a segment with an effect on the study's scale.")
    shown = comparable.nlargest(_MOST_SEGMENTS, "n_treated").sort_index()
    rows = [
        Row(
            row.name,
            row.value,
            row.effect,
            [f"{row.effect} over {count(row.n_treated, 'unit')}", row.range, row.verdict],
            row.least,
            math.inf if math.isnan(row.most) and not math.isnan(row.least) else row.most,
            BLUE if row.verdict in CONFIRMED else GREY,
            row.verdict in CONFIRMED,
        )
        for row in shown.itertuples()
    ]
    caption = (
        f"Each segment's effect and range. A filled blue dot marks a confirmed effect, too large to be the "
        f"luckiest of {count(len(every), 'segment')}."
    )
    if len(shown) < len(every):
        caption += f" The chart shows the {len(shown)} largest on this scale, and the table shows all."
    return Chart("The effect by segment", caption, plots.ranges(rows, wording.effect_axis(result)))


def unit_effects(result: ResultData) -> Chart:
    units = wording.fitted_units(result)
    if result.study.together:
        raise NoChart("With `together`, the units have no effects of their own.")
    values, expected = units["gap_sum"], units["outcome_sum"] - units["gap_sum"]
    caption = (
        f"The estimate is above zero for {(values > 0).sum():,} of {count(len(units), 'unit')}. "
        "A single unit's estimate is far noisier than the total, so some of this spread is chance."
    )
    # Where many units buy nothing, most lifts would be -100% or undefined.
    active = (expected > 0) & (units["outcome_sum"] > 0)
    as_lift = text.shown_lift(result) is not None and bool(result.study.logged or active.mean() >= 0.95)
    if as_lift and result.study.logged:
        values = np.expm1(values / units["periods"])
    elif as_lift:
        values = (values / expected)[active]
        caption += (
            "" if active.all() else f" Not drawn: {count(int((~active).sum()), 'unit')} without a lift."
        )
    axis, show = wording.effect_axis(result, as_lift), text.percent if as_lift else text.amount
    if len(values) <= _MOST_BARS:
        ranked = values.sort_values(ascending=False)
        spec = plots.bars([Row(units["unit"][at], value, show(value)) for at, value in ranked.items()], axis)
    else:
        median = float(values.median())
        mark = f"Middle unit {show(median)}"
        spec = plots.histogram(values.to_numpy(), axis, median, mark, show, "Units", plots.LIGHT_BLUE)
    return Chart("How the effect varies across units", caption, spec)


def donors(result: ResultData) -> Chart:
    top = result.diagnostics.get("top_donors", [])[:_MOST_BARS]
    if not top:
        raise NoChart("The run records no donor weights.")
    rows = [Row(each["donor"], each["share"], text.percent(each["share"]).lstrip("+")) for each in top]
    caption = (
        f"The counterfactual is a weighted mix of untreated units, the donors. Of {result.n_donors:,} "
        f"available, {result.diagnostics['donors_used']:,} got weight."
    )
    if result.study.traits.fits_each_unit:
        caption += f" Those shown carry {sum(row.value for row in rows):.0%} of it."
    else:
        caption += " The weights add up to 100%, and some may be negative."
    if result.study.traits.takes_ridge:
        caption += " The ridge correction draws on all donors and is not shown."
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


CHARTS: dict[str, Callable[[ResultData], Chart]] = {
    "trajectory": timeline.trajectory,
    "gap": timeline.gap,
    "cumulative": timeline.cumulative,
    "phases": campaign.chart,
    "segments": segments,
    "dose_response": dose.chart,
    "unit_effects": unit_effects,
    "ranks": robustness.ranks,
    "leave_one_out": robustness.leave_one_out,
    "donors": donors,
    "intervals": intervals,
    "placebo": placebo,
    "backdating": backdating,
}
