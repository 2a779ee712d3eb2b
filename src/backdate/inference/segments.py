"""Intervals for the whole cohort and for each segment, from the same fits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.core.errors import count, some
from backdate.fitting.totals import ALL
from backdate.inference.interval import Interval
from backdate.inference.methods import interval
from backdate.inference.metric import lift, unsafe_denominator
from backdate.inference.sample import IntervalInput, Windows
from backdate.panel.model import segment_column


def intervals_table(
    whole: IntervalInput, intervals: Mapping[str, Interval], windows: Mapping[str, Windows]
) -> tuple[pd.DataFrame, list[str]]:
    """A row per segment and method, and warnings. Each method's p-values are Holm-adjusted over the segments."""
    rows, unstable = _rows(ALL, whole, intervals), []
    for name, sample in _segments(whole, windows):
        if sample.relative and unsafe_denominator(sample.units):
            unstable.append(name)
        rows += _rows(name, sample, {method: interval(method, sample) for method in intervals})
    table = pd.DataFrame(rows).astype({"p_value": float})
    table["adjusted_p_value"] = np.nan
    for method in intervals:
        family = (table["method"] == method) & (table["segment"] != ALL) & table["p_value"].notna()
        table.loc[family, "adjusted_p_value"] = holm(table.loc[family, "p_value"].to_numpy())
    return table, list(_warnings(table, unstable, whole.settings.alpha))


def _warnings(table: pd.DataFrame, unstable: list[str], alpha: float) -> Iterator[str]:
    if unstable:
        yield (
            f"The relative effect may mislead, even in its sign, in {count(len(unstable), 'segment')} "
            f"({some(unstable)}), where the outcome totals little or less than zero. Use `metric: absolute`."
        )
    found = table["segment"][table["headline"] & (table["adjusted_p_value"] <= alpha)]
    denied = table["segment"][(table["method"] == "rolling") & (table["adjusted_p_value"] > alpha)]
    if disputed := found[found.isin(denied)].tolist():
        yield (
            f"The rolling interval does not confirm the effect in {count(len(disputed), 'segment')} "
            f"({some(disputed)}). Treat it as unproven there: small segments often stand out by chance."
        )


def holm(p_values: Floats) -> Floats:
    """Holm's step-down adjustment, which holds under any dependence, such as that of shared donors."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1)


def _segments(whole: IntervalInput, windows: Mapping[str, Windows]) -> Iterator[tuple[str, IntervalInput]]:
    settings = whole.settings
    for column in settings.segment_by:
        for value, rows in sorted(whole.units.attributes.groupby(segment_column(column)).indices.items()):
            name, units = f"{column}={value}", whole.units.take(rows)
            relative = whole.relative and not (settings.metric == "auto" and unsafe_denominator(units))
            yield name, IntervalInput(units, windows[name], settings, relative)


def _rows(segment: str, sample: IntervalInput, intervals: Mapping[str, Interval]) -> list[dict[str, object]]:
    shared = {
        "segment": segment,
        "metric": "relative" if sample.relative else "absolute",
        "n_treated": len(sample.units),
        "total_effect": float(sample.units.gap_sum.sum()),
        "lift": lift(sample.units),
    }
    headline = sample.settings.intervals[0]
    return [
        shared | asdict(answer) | {"headline": method == headline} for method, answer in intervals.items()
    ]
