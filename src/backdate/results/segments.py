"""Segments and their contrasts as the terminal and the readout show them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from backdate.fitting.totals import ALL
from backdate.inference.interval import Interval
from backdate.inference.scales import Scales
from backdate.inference.verdict import decide
from backdate.results import text

if TYPE_CHECKING:
    from backdate.results.data import ResultData


def segment_name(segment: str) -> str:
    return segment.replace("=", ": ", 1)


def segment_rows(result: ResultData) -> pd.DataFrame:
    """Each segment under the headline method, on the scale that the answer leads with where it has one.

    The columns are those of `segments`, and `name`, `is_lift`, `value`, `least`, `most`, and in words
    `effect` and `range`.
    """
    rows = result.segments[(result.segments["segment"] != ALL) & result.segments["headline"].astype(bool)]
    if rows["verdict"].isna().any():
        rows = _completed(result, rows)
    is_lift = (rows["lift"] > -1) & (rows["metric"] == result.metric) & (text.shown_lift(result) is not None)
    value, least, most = (
        rows[lift].where(is_lift, rows[total]).astype(float)
        for lift, total in (("lift", "total_effect"), ("lift_low", "total_low"), ("lift_high", "total_high"))
    )
    shows = [text.percent if each else text.amount for each in is_lift]
    return rows.assign(
        name=[segment_name(each) for each in rows["segment"]],
        is_lift=is_lift,
        value=value,
        least=least,
        most=most,
        effect=[show(each) for show, each in zip(shows, value, strict=True)],
        range=[
            text.span(low, high, show) + (" (rough)" if rough is True else "")
            for low, high, show, rough in zip(least, most, shows, rows["rough"].tolist(), strict=True)
        ],
    )


def _completed(result: ResultData, rows: pd.DataFrame) -> pd.DataFrame:
    """Add the verdicts and the bounds on other scales, which a run of format 1 did not store."""
    observed = result.event_study.query("event_time >= 0").groupby("segment")["observed"].sum()
    every = result.segments.astype(object).where(result.segments.notna(), None).groupby("segment")
    added = []
    for name in rows["segment"]:
        own = every.get_group(name).set_index("method")
        intervals = {
            row.Index: Interval(row.Index, row.estimate, row.low, row.high) for row in own.itertuples()
        }
        row, found = own.loc[result.interval.method], intervals[result.interval.method]
        scales = Scales(
            row["total_effect"], row["lift"], observed[name], 0, row["metric"] == "relative", False
        )
        adjusted, flipped = (
            own["adjusted_p_value"].dropna().to_dict(),
            scales.relative and scales.observed < 0,
        )
        total, lift = scales.total(found), scales.as_lift(found)
        label = decide(intervals, found.method, adjusted, result.study.alpha, flipped).label
        added.append((label, total.low, total.high, lift.low, lift.high))
    columns = ["verdict", "total_low", "total_high", "lift_low", "lift_high"]
    return rows.assign(**pd.DataFrame(added, rows.index, columns))


def winners(result: ResultData) -> list[str]:
    """For each column of `segment_by`, a sentence on which of its segments did best."""
    return [
        _winner(str(column), pairs) for column, pairs in result.contrasts.groupby("segment_by", sort=False)
    ]


def _winner(column: str, pairs: pd.DataFrame) -> str:
    if pairs["adjusted_p_value"].isna().all():
        return f"The segments of {column} cannot be compared. {pairs['reason'].iloc[0]}"
    wins, rivals = pairs["winner"].value_counts(), len({*pairs["segment"], *pairs["other"]}) - 1
    if wins.empty:
        return f"No segment of {column} clearly did better than another."
    best = str(wins.index[0]).partition("=")[2]
    if wins.iloc[0] == rivals:
        return (
            f"By {column}, {best!r} won: its lift is clearly above {'the' if rivals == 1 else 'every'} other."
        )
    return (
        f"By {column} there is no outright winner, but {wins.sum():,} of {len(pairs):,} pairs clearly differ."
    )
