"""The phases of a campaign, on past its end, so that sales pulled forward can be seen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from backdate.core.errors import count
from backdate.fitting.totals import PHASES
from backdate.readout import plots, wording
from backdate.readout.document import Chart, NoChart, Table
from backdate.results import text

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_COLOURS = dict(zip(PHASES, (plots.PALE_GREY, plots.BLUE, plots.LIGHT_BLUE, plots.ORANGE), strict=True))
_PATTERNS = dict(zip(PHASES, (".", "", "", "/"), strict=True))
_MOST_BARS = 200


def chart(result: ResultData) -> Chart:
    rows, period = wording.phases(result), wording.period(result)
    if rows["phase"].nunique() < 2:
        raise NoChart("It needs `anticipation`, or an end with periods after it.")
    periods = rows.drop_duplicates("period_index").set_index("period_index").sort_index()
    x, axis = wording.calendar(periods)
    # A bar stands at the first of the periods that it sums.
    step = -(-len(periods) // _MOST_BARS)
    rows = rows.assign(bar=periods.index.get_indexer(rows["period_index"]) // step * step)
    data = []
    for phase in PHASES:
        sums = rows[rows["phase"] == phase].groupby("bar")[["gap", "units"]].sum()
        if sums.empty:
            continue
        gaps = np.expm1(sums["gap"] / sums["units"]) if result.study.logged else sums["gap"]
        show = text.percent if result.study.logged else text.amount
        tips = (
            [periods["period"].iloc[at], f"{wording.PHASES[phase]}: {show(gap)}"] for at, gap in gaps.items()
        )
        bars = {"type": "bar", "name": wording.PHASES[phase], "x": [x[at] for at in gaps.index]}
        marker = {"color": _COLOURS[phase], "pattern": {"shape": _PATTERNS[phase], "solidity": 0.7}}
        data.append(bars | {"y": plots.numbers(gaps), "marker": marker} | plots.tips(tips))
    y = plots.axis(percent=bool(result.study.logged), showgrid=True, nticks=6, separatethousands=True)
    spec = plots.figure(data, axis, y, 290, shapes=[plots.rule(y=0)], **plots.LEGEND)
    spec["layout"]["barmode"] = "group" if result.study.logged else "relative"
    each = f"each {period}" if step == 1 else f"every {count(step, period)}"
    caption = (
        f"The gap of all treated units in {each}. Bars that turn against the effect after the campaign suggest "
        "that it moved the outcome in time, and added less than it seems."
    )
    return Chart("The gap in each phase", caption, spec)


def table(result: ResultData) -> Table | None:
    rows = wording.phases(result)
    if rows["phase"].nunique() < 2:
        return None
    logged, has_lift = bool(result.study.logged), text.shown_lift(result) is not None
    lines = [["Phase", "Counted", *(["Lift"] if has_lift else []), *([] if logged else ["Total"]), "From"]]
    for phase in PHASES:
        if (part := rows[rows["phase"] == phase]).empty:
            continue
        gap, base = part["gap"].sum(), part["counterfactual"].sum()
        lift = np.expm1(gap / part["units"].sum()) if logged else gap / base if base > 0 else None
        figures = (["none" if lift is None else text.percent(lift)] if has_lift else []) + (
            [] if logged else [text.amount(gap)]
        )
        counted = "no" if phase in (PHASES[0], PHASES[-1]) else "yes"
        lines.append([wording.PHASES[phase], counted, *figures, part["period"].iloc[0]])
    return Table(lines)
