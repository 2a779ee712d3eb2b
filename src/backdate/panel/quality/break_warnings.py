"""Tell the breaks that are faults of the data from those that are the panel's nature, and word the first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.panel.census import Census, FlawCount, Status
from backdate.panel.model import END, NEVER, counting_stops
from backdate.panel.quality.breaks import NEGATIVE, SCALE, ZEROS
from backdate.panel.schema.rules import Rules

_SHOWN = 5
_MANY = 20


def about_breaks(census: Census, rules: Rules) -> Iterator[Finding]:
    if census.breaks.empty:
        return
    settings, labels, units = rules.settings, rules.periods.labels, census.units
    used = units[units["status"].isin([Status.TREATED, Status.DONOR])]
    treated = used[used["onset"] != NEVER]
    stops = counting_stops(
        treated["onset"].to_numpy(), treated[END].to_numpy(), settings.horizon, settings.cooldown, len(labels)
    )
    breaks = census.breaks[census.breaks["start"] < (stops.max() if len(stops) else len(labels))]
    breaks = breaks.assign(length=breaks["stop"] - breaks["start"], late=breaks["stop"] > used["onset"].min())
    breaks = breaks.sort_values(["treated", "late", "length", "unit"], ascending=[False, False, False, True])
    breaks = _unusual(breaks, census.flaws.get("stray_zeros", FlawCount()), len(used), len(labels))

    def dates(each: Any) -> str:
        first, last = labels[each.start], labels[each.stop - 1]
        others = f" and in {count(each.others, 'other period')}" if each.others else ""
        return (f"in {first}" if each.length == 1 else f"from {first} to {last}") + others

    def scale(each: Any) -> str:
        change = (
            f"{'multiplied' if each.factor > 1 else 'divided'} by {max(each.factor, 1 / each.factor):,.1f}"
        )
        return f"{change} {dates(each)}"

    outcome = rules.columns["outcome"]
    zeros = breaks[breaks["kind"] == ZEROS]
    shared = zeros.groupby(["start", "stop"])["unit"].transform("size") > max(len(used) / 2, 2)
    if shared.any():
        yield Finding(
            "shared_outage",
            f"Column {outcome!r} is zero for {shared.sum():,} of {count(len(used), 'unit')} "
            f"{dates(next(zeros[shared].assign(others=0).itertuples()))}, after steady outcomes. "
            "If that is an outage or a holiday, leave it out with `skip_periods`.",
        )
    if not shared.all():
        blank = "set `missing` to skip and blank" if settings.missing == "zero" else "blank"
        yield Finding(
            "stretch_of_zeros",
            f"Column {outcome!r} is zero for a stretch, as in a closure or an outage, for "
            f"{_listed(zeros[~shared], dates)}. The zeros count as real outcomes, so they distort the effect. "
            "Leave such a donor out with `exclude`. "
            f"For a treated unit, {blank} those cells, and it is measured on its other periods.",
        )
    if len(below := breaks[breaks["kind"] == NEGATIVE]):
        yield Finding(
            "turns_negative",
            f"Column {outcome!r} turns negative amid steady outcomes for {_listed(below, dates)}. If that is a code "
            "for no data or a changed sign, it distorts the effect: correct those cells, or `exclude` the unit.",
        )
    if len(jumps := breaks[breaks["kind"] == SCALE]):
        yield Finding(
            "changes_scale",
            f"Column {outcome!r} suddenly changes scale for {_listed(jumps, scale)}. If a currency, a unit of "
            "measure or a boundary changed, that distorts the effect: convert those outcomes, or `exclude` the unit.",
        )


def _unusual(breaks: pd.DataFrame, strays: FlawCount, units: int, periods: int) -> pd.DataFrame:
    """Leave out what is normal in this panel: customers buy now and then, and come and go at any time."""
    zeros, scale = breaks["kind"] == ZEROS, breaks["kind"] == SCALE
    alike = breaks.groupby(["kind", "start", "stop"])["unit"].transform("size")
    sparse = strays.units > max(units / 5, _SHOWN) and strays.cases > 0.02 * units * periods
    if sparse:
        # Where zeros are everywhere, only a change of scale that many units share stands out.
        rare = strays.units < units / 2 and strays.cases < 0.1 * units * periods
        return breaks[
            (rare & (breaks["length"] > 3)) | (scale & (alike > _SHOWN) & (alike > scale.sum() / 4))
        ]
    turnover = zeros & ((breaks["start"] == 0) | (breaks["stop"] == periods))
    if turnover.sum() <= max(_MANY, units / 50):
        return breaks
    return breaks[~turnover | (alike > turnover.sum() / 4)]


def _listed(breaks: pd.DataFrame, detail: Callable[[Any], str]) -> str:
    examples = tuple(
        (each.unit, f"{'treated' if each.treated else 'donor'}, {detail(each)}")
        for each in breaks.head(_SHOWN).itertuples()
    )
    return f"{count(len(breaks), 'unit')}: {FlawCount(len(breaks), examples=examples)}"
