"""The lift against the dose."""

from __future__ import annotations

from typing import TYPE_CHECKING

from backdate.core.errors import count
from backdate.readout import plots
from backdate.readout.document import Chart, NoChart, Table, shorten
from backdate.results import dose, text

if TYPE_CHECKING:
    from backdate.results.data import ResultData


def section(result: ResultData) -> dict[str, Table | str | None]:
    """What doses.html shows."""
    if not result.study.dose:
        return {"doses": None}
    return {"doses": Table(dose.rows(result)), "trend": dose.trend(result)}


def chart(result: ResultData) -> Chart:
    if not result.study.dose or (rows := result.dose_response.dropna(subset="lift")).empty:
        raise NoChart("It needs `dose`, and a band of doses that has a lift.")
    ranges = {
        "array": plots.numbers(rows["lift_high"] - rows["lift"]),
        "arrayminus": plots.numbers(rows["lift"] - rows["lift_low"]),
    }
    trace = {
        "type": "scatter",
        "mode": "markers",
        "x": plots.numbers(rows["dose"]),
        "y": plots.numbers(rows["lift"]),
        "marker": {"size": 10, "color": plots.BLUE},
        "error_y": {"type": "data", "symmetric": False, "color": plots.BLUE, "thickness": 2.5, "width": 0}
        | ranges,
    }
    tips = (
        [
            f"{shorten(result.study.dose)} {dose.band(row)}",
            f"{text.percent(row.lift)} over {count(row.n_treated, 'unit')}",
            text.span(row.lift_low, row.lift_high, text.percent),
        ]
        for row in rows.itertuples()
    )
    y = plots.axis("Lift over no launch", percent=True, showgrid=True, nticks=6, rangemode="tozero")
    spec = plots.figure(
        [trace | plots.tips(tips)],
        plots.axis(shorten(result.study.dose)),
        y,
        shapes=[plots.rule(y=0, dash="dot")],
    )
    caption = (
        f"Each band of doses at its mean, with its {text.level(result.study.alpha)} range. The bands share part of "
        "their error, so a trend can be clear although their ranges overlap."
    )
    return Chart("The lift by dose", caption, spec)
