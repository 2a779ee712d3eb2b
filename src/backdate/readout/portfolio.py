"""The page of a study with `launches`: the total, the launches by rank, when each ran, and their overlap."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from backdate.core.errors import count
from backdate.inference.verdict import CONFIRMED
from backdate.readout import details, dose, opening, plots
from backdate.readout.document import Chart, NoChart, Table, render, shorten
from backdate.results import launches, outcomes, text, trust
from backdate.results.answer import answer

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_MOST_ROWS = 40
_MOST_TICKS = 5
_NAME = 22
_ROW_HEIGHT = 22
_NOTABLE_OVERLAP = 0.01
_MOST_LABELLED = 10


def page(result: ResultData, charts: dict[str, Chart]) -> str:
    periods, remarks = result.trajectory["period"], launches.remarks(result)
    reasons = [["Launch", "Why"], *([shorten(names, 300), reason] for names, reason in remarks)]
    return render(
        "portfolio.html",
        title=opening.headline(result),
        result=result,
        scope=[
            text.launches(result),
            count(result.n_treated, "treated unit"),
            f"measured from {periods.iloc[0]} to {periods.iloc[-1]}",
        ],
        figures=opening.figures(result),
        trust=trust.trust(result),
        assumptions=trust.assumptions(result),
        hidden_drift=trust.hidden_drift(result),
        answer=answer(result),
        next_steps=trust.next_steps(result),
        charts=charts,
        several=result.diagnostics["launches"] > 1,
        share=launches.SHARE,
        table=Table([[shorten(row[0]), *row[1:]] for row in launches.rows(result)], launches.VERDICTS),
        reasons=Table(reasons, prose=True) if remarks else None,
        outcomes=Table(rows) if (rows := outcomes.table(result)) else None,
        outcome_remarks=list(outcomes.remarks(result)),
        **dose.section(result),
        settings=details.settings(result.study),
    )


def ranking(result: ResultData) -> Chart:
    table, logged = launches.ranked(result), bool(result.study.logged)
    shown = table.loc[table["total_effect"].abs().nlargest(_MOST_ROWS).index.sort_values()]
    name, show = ("lift", text.percent) if logged else ("total", text.amount)
    rows = []
    for each in shown.sort_values("lift" if logged else "total_effect", ascending=False).to_dict("records"):
        value, low, high = (
            each["lift" if logged else "total_effect"],
            each[f"{name}_low"],
            each[f"{name}_high"],
        )
        lift = "" if logged or math.isnan(each["lift"]) else f" ({text.percent(each['lift'])})"
        tip = [
            f"{show(value)}{lift}",
            text.span(low, high, show),
            count(each["n_treated"], "unit"),
            each["verdict"],
        ]
        firm = each["verdict"] in CONFIRMED
        colour = plots.GREY if not firm else plots.BLUE if value > 0 else plots.ORANGE
        rows.append(plots.Row(each["launch"], value, tip[0], tip, low, high, colour, firm))
    axis = plots.axis(
        "Lift" if logged else f"Total effect on {shorten(result.study.outcome, 24)}", percent=logged
    )
    caption = (
        f"Each launch's effect with its {text.level(result.study.alpha)} range, allowing for the others. "
        "A filled dot is a confirmed rise or fall."
    )
    if len(shown) < len(table):
        caption += f" These are the {len(shown)} largest of {len(table):,}."
    return Chart("What each launch did", caption, plots.ranges(rows, axis))


def calendar(result: ResultData) -> Chart:
    running, names = result._load("launch_periods"), _names(result)
    labels = running.drop_duplicates("period_index").set_index("period_index")["period"].sort_index()
    table = result.launches.set_index("launch")
    counted = table["total_effect"].notna() | table["part_of"].notna()
    bars: dict[str, list[Any]] = {"base": [], "x": [], "y": [], "colour": [], "tip": []}
    for at, name in enumerate(names):
        own = running[running["launch"] == name]
        for _, run in own.groupby((own["period_index"].diff() != 1).cumsum()):
            span = f"{run['period'].iloc[0]} to {run['period'].iloc[-1]}"
            colour = plots.BLUE if counted[name] else plots.PALE_GREY
            tip = [shorten(name), span, f"Up to {count(int(run['units'].max()), 'unit')}"]
            for key, value in zip(
                bars, (int(run["period_index"].iloc[0]), len(run), at, colour, tip), strict=True
            ):
                bars[key].append(value)
    trace = {"type": "bar", "orientation": "h", "width": 0.6, "marker": {"color": bars.pop("colour")}}
    trace |= plots.tips(bars.pop("tip")) | bars
    wanted = np.linspace(labels.index[0], labels.index[-1], _MOST_TICKS + 2)[:-1].round()
    ticks = labels.iloc[np.unique(labels.index.searchsorted(wanted))]
    x = plots.axis(tickvals=ticks.index.tolist(), ticktext=list(map(plots.literal, ticks)), showgrid=True)
    spec = plots.figure([trace], x, _by_name(names), 70 + _ROW_HEIGHT * len(names))
    caption = "The periods in which some unit was under each launch, cooldown included."
    if not counted[names].all():
        caption += " Grey launches are not measured."
    return Chart("When each launch ran", caption, spec)


def overlap(result: ResultData) -> Chart:
    pairs = result._load("launch_overlap")
    pairs = pairs[pairs["share"] >= _NOTABLE_OVERLAP]
    names = [name for name in _names(result) if name in {*pairs["launch"], *pairs["other"]}]
    if not names:
        raise NoChart("No two launches ran on the same units at the same time.")
    shares = pairs.pivot(index="launch", columns="other", values="share").reindex(index=names, columns=names)
    tips = [
        [
            ""
            if math.isnan(share)
            else plots.literal(f"{share:.0%} of {shorten(name)} also had {shorten(other)}")
            for other, share in row.items()
        ]
        for name, row in shares.iterrows()
    ]
    trace = {
        "type": "heatmap",
        "z": [plots.numbers(row) for row in shares.to_numpy()],
        "zmin": 0,
        "zmax": 1,
        "xgap": 2,
        "ygap": 2,
        "colorscale": [[0, "#e3edf8"], [1, plots.BLUE]],
        "colorbar": {"tickformat": ".0%", "thickness": 10, "outlinewidth": 0},
        "hoverinfo": "text",
        "hovertext": tips,
        "hoverongaps": False,
    }
    few = len(names) <= _MOST_LABELLED
    cells = [
        plots.label(f"{share:.0%}", x, y, "#fff" if share > 0.55 else plots.INK)
        for (y, x), share in np.ndenumerate(shares.to_numpy())
        if few and not math.isnan(share)
    ]
    x = {name: value for name, value in _by_name(names).items() if name != "range"}
    height = 130 + _ROW_HEIGHT * len(names) * (2 if few else 1)
    spec = plots.figure([trace], x | {"tickangle": -45}, _by_name(names), height, annotations=cells)
    caption = (
        "Of the units of the launch in each row, the share that were under the launch in each column at the same "
        "time. The more two launches overlap, the wider both their ranges."
    )
    return Chart("How the launches overlap", caption, spec)


def _names(result: ResultData) -> list[str]:
    """The largest launches that ran within the panel, in order of onset."""
    table: pd.DataFrame = result.launches
    ran = table[table["launch"].isin(result._load("launch_periods")["launch"])]
    return list(ran.loc[ran["n_treated"].nlargest(_MOST_ROWS).index.sort_values(), "launch"])


def _by_name(names: list[str]) -> plots.Spec:
    labels = [plots.literal(shorten(name, _NAME)) for name in names]
    return plots.axis(tickvals=list(range(len(names))), ticktext=labels, range=[len(names) - 0.5, -0.5])


CHARTS: dict[str, Callable[[ResultData], Chart]] = {
    "launches": ranking,
    "calendar": calendar,
    "overlap": overlap,
    "dose_response": dose.chart,
}
