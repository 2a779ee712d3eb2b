"""The lift by dose, as the terminal and the readout word it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from backdate.inference.verdict import CONFIRMED, NO_TREND, UNJUDGED
from backdate.results import text

if TYPE_CHECKING:
    from backdate.results.data import ResultData


def band(row: Any) -> str:
    """A band's doses: "10", or "5 to 12.5"."""
    return " to ".join(dict.fromkeys(map(text.plain, (row.least_dose, row.most_dose))))


def rows(result: ResultData) -> list[list[str]]:
    """The bands in words, under a heading."""
    return [[str(result.study.dose), "Units", "Lift", f"{text.level(result.study.alpha)} range"]] + [
        [
            band(row),
            f"{row.n_treated:,}",
            "none" if math.isnan(row.lift) else text.percent(row.lift),
            text.span(row.lift_low, row.lift_high, text.percent),
        ]
        for row in result.dose_response.itertuples()
    ]


def trend(result: ResultData) -> str:
    """Whether the lift grows with the dose, and by how much for a round step that the doses span."""
    table, name = result.dose_response, result.study.dose
    row = table.iloc[0]
    if row["trend"] == UNJUDGED:
        return f"Whether the lift changes with {name} cannot be judged. {row['trend_reason']}"
    step = 10.0 ** math.floor(math.log10(table["most_dose"].max() - table["least_dose"].min()))

    def points(slope: float) -> str:
        return text.percent(slope * step)[:-1]

    size = (
        f"{points(row['slope'])} points of lift for each {text.plain(step)} more "
        f"({text.level(result.study.alpha)} interval {text.span(row['slope_low'], row['slope_high'], points)}, "
        f"{text.p_equals(row['trend_p_value'])})"
    )
    if row["trend"] == NO_TREND:
        return f"The lift shows no clear trend with {name}: {size}."
    moves = "rises" if row["slope"] > 0 else "falls"
    if row["trend"] not in CONFIRMED:
        return f"It is unproven that the lift {moves} with {name}: {size}."
    return (
        f"The lift {moves} with {name}: {size}. Unless chance set the doses, "
        "the units that got more may also be those that respond differently."
    )
