"""The charts of the optional checks: donors as placebos, and donors left out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from backdate.core.errors import count
from backdate.readout import plots, wording
from backdate.readout.document import Chart, NoChart, Table, shorten
from backdate.readout.plots import Spec
from backdate.results import text

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_MOST_LINES = 60
_MOST_POINTS = 200
_MOST_ROWS = 10


def ranks(result: ResultData) -> Chart:
    if "ranks" not in result.study.checks or result.ranks.empty:
        raise NoChart("It needs `checks: ranks`.")
    gaps, treated = _gaps(result, "ranks"), result.ranks["treated"].astype(bool)
    own, donors = result.ranks["unit"][treated], result.ranks["unit"][~treated]
    drawn = donors.iloc[:: -(-len(donors) // _MOST_LINES) or 1]
    caption = (
        "Each grey line is the gap of a donor, fitted as if it had been treated. A real effect makes the blue "
        "gap grow after the launch by more than the grey ones do, against its size before."
    )
    if len(drawn) < len(donors):
        caption += f" {len(drawn):,} of {count(len(donors), 'donor')} are drawn."
    own = own.head(_MOST_ROWS)
    name = shorten(own.iloc[0], 24) if len(own) == 1 else "Treated units"
    spec = _lines(result, gaps, list(drawn), list(own), name, "Donors")
    return Chart("The gap against those of the donors", caption, spec)


def leave_one_out(result: ResultData) -> Chart:
    if "leave_one_out" not in result.study.checks or _by_weight(result).empty:
        raise NoChart("It needs `checks: leave_one_out`.")
    gaps, heaviest = _gaps(result, "leave_one_out"), _by_weight(result)
    values, show = _effects(result, heaviest)
    caption = (
        f"Each grey line is the gap after a refit without one of {count(len(heaviest), 'donor')}. The effect "
        f"then runs from {text.span(values.min(), values.max(), show)}. That is no interval: it shows how much "
        "hangs on a single donor."
    )
    whole = wording.cohort(result.trajectory)
    gaps = pd.concat([gaps, whole.assign(unit="")[list(gaps)]])
    spec = _lines(result, gaps, list(heaviest["donor"].head(_MOST_LINES)), [""], "All donors", "One left out")
    return Chart("The gap without each donor", caption, spec)


def ranks_table(result: ResultData) -> Table | None:
    """The first ranks, and the treated wherever they come."""
    if "ranks" not in result.study.checks or result.ranks.empty:
        return None
    every = result.ranks.dropna(subset="rank")
    shown = every[(np.arange(len(every)) < _MOST_ROWS // 2) | every["treated"].astype(bool)].head(
        2 * _MOST_ROWS
    )
    rows = [
        [
            shorten(row.unit) + (" (treated)" if row.treated else ""),
            f"{row.rank:,.0f}",
            *map(text.plain, (row.pre_rmspe, row.post_rmspe, row.ratio)),
        ]
        for row in shown.itertuples()
    ]
    note = f"{len(shown)} of {len(every):,} are listed. The gaps are root mean squares."
    return Table([["Unit", "Rank", "Gap before", "Gap after", "Ratio"], *rows], note)


def leave_one_out_table(result: ResultData) -> Table | None:
    if "leave_one_out" not in result.study.checks or _by_weight(result).empty:
        return None
    shown = _by_weight(result).head(_MOST_ROWS)
    values, show = _effects(result, shown)
    rows = [
        [shorten(donor), f"{weight:.1%}", show(value)]
        for donor, weight, value in zip(shown["donor"], shown["weight"], values, strict=True)
    ]
    return Table([["Without", "Its weight", "Lift" if show is text.percent else "Total effect"], *rows])


def _by_weight(result: ResultData) -> pd.DataFrame:
    return result.leave_one_out.dropna(subset="total_effect").sort_values(
        "weight", key=abs, ascending=False, kind="stable"
    )


def _effects(result: ResultData, rows: pd.DataFrame) -> tuple[pd.Series, text.Show]:
    has_lift = text.shown_lift(result) is not None and rows["lift"].notna().all()
    return (rows["lift"], text.percent) if has_lift else (rows["total_effect"], text.amount)


def _gaps(result: ResultData, check: str) -> pd.DataFrame:
    gaps = result._load("check_gaps")
    return gaps.loc[gaps["check"] == check, ["unit", "period_index", "gap"]]


def _lines(result: ResultData, gaps: pd.DataFrame, grey: list[str], blue: list[str], *names: str) -> Spec:
    """The gaps of some units in grey behind those of others in blue; `names` are the blue's and the grey's."""
    periods = wording.cohort(result.trajectory).set_index("period_index")
    x, axis = wording.calendar(periods)
    onset, last = wording.onset_range(result)
    launch = [x[int(periods.index.searchsorted(onset))]] if onset == last else []
    kept = slice(None, None, -(-len(periods) // _MOST_POINTS))
    wide = gaps.pivot(index="period_index", columns="unit", values="gap").reindex(periods.index).iloc[kept]
    data = []
    for units, name, colour, width in (
        (grey, names[1], plots.PALE_GREY, 1),
        (blue, names[0], plots.BLUE, 2.5),
    ):
        for at, unit in enumerate(each for each in units if each in wide):
            line = {"type": "scatter", "mode": "lines", "x": x[kept], "y": plots.numbers(wide[unit])}
            look = {
                "line": {"color": colour, "width": width},
                "name": plots.literal(name),
                "showlegend": at == 0,
            }
            data.append(
                line | look | {"hoverinfo": "text", "hovertext": plots.literal(shorten(unit) or name)}
            )
    y = plots.axis(showgrid=True, nticks=6, separatethousands=True)
    # Donors that no mix of the others can match would flatten the rest.
    own, sizes = wide.filter(blue).abs().max().max(), wide.filter(grey).abs().max()
    if sizes.max() > (limit := 2 * np.nanmax([own, sizes.quantile(0.75)])) > 0:
        y["range"] = [-float(limit), float(limit)]
    shapes = [plots.rule(y=0), *(plots.rule(x=each, dash="dot") for each in launch)]
    return plots.figure(data, axis, y, 330, shapes=shapes, hovermode="closest", **plots.LEGEND)
