"""Intervals for the whole cohort and for each segment, from the same fits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.core.errors import count, some
from backdate.core.findings import Finding
from backdate.fitting.totals import ALL
from backdate.inference.interval import Interval
from backdate.inference.methods import interval
from backdate.inference.metric import unsafe_denominator
from backdate.inference.sample import IntervalInput, Windows, parts_of
from backdate.inference.sensitivity import drift_explains
from backdate.inference.verdict import decide
from backdate.panel.model import segment_column


def intervals_table(
    whole: IntervalInput,
    intervals: Mapping[str, Interval],
    segments: Mapping[str, Mapping[str, IntervalInput]],
    withheld: bool,
) -> tuple[pd.DataFrame, list[Finding]]:
    """A row per segment and method, and warnings. Each method's p-values are Holm-adjusted over the segments."""
    samples = {ALL: whole} | {name: sample for each in segments.values() for name, sample in each.items()}
    found = {
        name: intervals if name == ALL else {method: interval(method, sample) for method in intervals}
        for name, sample in samples.items()
    }
    table = pd.DataFrame([row for name in samples for row in _rows(name, samples[name], found[name])])
    table = table.astype({"p_value": float}).assign(adjusted_p_value=np.nan, verdict=None)
    for method in intervals:
        family = (table["method"] == method) & (table["segment"] != ALL) & table["p_value"].notna()
        table.loc[family, "adjusted_p_value"] = holm(table.loc[family, "p_value"].to_numpy())

    headline, alpha = whole.settings.intervals[0], whole.settings.alpha
    adjusted = table["adjusted_p_value"].to_numpy().reshape(len(samples), len(intervals))
    labels, disputed = [], defaultdict(list)
    drifting = [
        name for name in samples if not withheld and drift_explains(samples[name], found[name][headline])
    ]
    for (name, sample), p_values in zip(samples.items(), adjusted, strict=True):
        by_method = dict(zip(intervals, p_values, strict=True))
        verdict = decide(
            found[name], headline, by_method, alpha, sample.divisor < 0, withheld or name in drifting
        )
        labels.append(verdict.label)
        if name != ALL and verdict.disputed_by:
            disputed[verdict.disputed_by].append(name)
    table.loc[table["headline"], "verdict"] = labels
    unstable = [
        name
        for name, each in samples.items()
        if name != ALL and each.relative and unsafe_denominator(each.units)
    ]
    return table, list(_warnings(unstable, disputed, drifting))


def _warnings(
    unstable: list[str], disputed: Mapping[str, list[str]], drifting: list[str]
) -> Iterator[Finding]:
    if drifting:
        yield Finding(
            "segment_lasting_drift",
            f"A drift from before the onset is enough to explain the effect in {count(len(drifting), 'segment')} "
            f"({some(drifting)}). Treat it as unproven there.",
        )
    if unstable:
        yield Finding(
            "segment_relative_misleads",
            f"The relative effect may mislead, even in its sign, in {count(len(unstable), 'segment')} "
            f"({some(unstable)}), where the outcome totals little or less than zero. Use `metric: absolute`.",
        )
    for method, names in disputed.items():
        yield Finding(
            "segment_unconfirmed",
            f"The {method} interval does not confirm the effect in {count(len(names), 'segment')} "
            f"({some(names)}). Treat it as unproven there: small segments often stand out by chance.",
        )


def holm(p_values: Floats) -> Floats:
    """Holm's step-down adjustment, which holds under any dependence, such as that of shared donors."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1)


def split_segments(
    whole: IntervalInput, windows: Mapping[str, Windows], error_parts: pd.DataFrame | None
) -> dict[str, dict[str, IntervalInput]]:
    """The segments of each `segment_by` column, by name."""
    settings = whole.settings
    segments: dict[str, dict[str, IntervalInput]] = {column: {} for column in settings.segment_by}
    for column, samples in segments.items():
        for value, rows in sorted(whole.units.attributes.groupby(segment_column(column)).indices.items()):
            name, units = f"{column}={value}", whole.units.take(rows)
            relative = whole.relative and not (settings.metric == "auto" and unsafe_denominator(units))
            parts = parts_of(error_parts, name)
            samples[name] = IntervalInput(
                units, windows[name], settings, relative, error_parts=parts, share=whole.share
            )
    return segments


def _rows(segment: str, sample: IntervalInput, intervals: Mapping[str, Interval]) -> list[dict[str, object]]:
    scales, rows = sample.scales, []
    shared = {
        "segment": segment,
        "metric": "relative" if sample.relative else "absolute",
        "n_treated": sample.units.n_treated,
        "total_effect": scales.total_effect,
        "lift": scales.lift,
    }
    for method, answer in intervals.items():
        total, lift = scales.total(answer), scales.as_lift(answer)
        bounds = {
            "total_low": total.low,
            "total_high": total.high,
            "lift_low": lift.low,
            "lift_high": lift.high,
        }
        rows.append(shared | asdict(answer) | bounds | {"headline": method == sample.settings.intervals[0]})
    return rows
