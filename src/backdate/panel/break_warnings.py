"""Tell the breaks that are faults of the data from those that are the panel's nature, and word the first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.errors import count
from backdate.panel.breaks import SCALE, ZEROS
from backdate.panel.census import Census, Status, Tally
from backdate.panel.model import END, NEVER, counting_stops
from backdate.panel.rules import Rules

_SHOWN = 5
_MANY = 20


def about_breaks(census: Census, rules: Rules) -> Iterator[str]:
    if census.breaks.empty:
        return
    settings, labels, units = rules.settings, rules.periods.labels, census.units
    used = units[units["status"].isin([Status.TREATED, Status.DONOR])]
    treated = used[used["onset"] != NEVER]
    stops = counting_stops(
        treated["onset"].to_numpy(), treated[END].to_numpy(), settings.horizon, settings.cooldown, len(labels)
    )
    breaks = census.breaks[census.breaks["start"] < (stops.max() if len(stops) else len(labels))]
    breaks = breaks.assign(length=breaks["stop"] - breaks["start"])
    breaks = breaks.sort_values(["treated", "stop", "length", "unit"], ascending=[False, False, False, True])

    def dates(each: Any) -> str:
        first, last = labels[each.start], labels[each.stop - 1]
        return f"in {first}" if each.length == 1 else f"from {first} to {last}"

    def scale(each: Any) -> str:
        change = f"{'multiplied' if each.factor > 1 else 'divided'} by {max(each.factor, 1 / each.factor):,.1f}"
        return f"{change} {dates(each)}"

    outcome = rules.columns["outcome"]
    zeros = _unusual_zeros(breaks[breaks["kind"] == ZEROS], census, len(used), len(labels))
    shared = zeros.groupby(["start", "stop"])["unit"].transform("size") > max(len(used) / 2, 2)
    if shared.any():
        yield (
            f"Column {outcome!r} is zero for {shared.sum():,} of {count(len(used), 'unit')} "
            f"{dates(next(zeros[shared].itertuples()))}, after steady outcomes. If that is an outage or a "
            "holiday, leave it out with `skip_periods`."
        )
    if not shared.all():
        blank = "set `missing` to skip and blank" if settings.missing == "zero" else "blank"
        yield (
            f"Column {outcome!r} is zero for a stretch, as in a closure or an outage, for {_listed(zeros[~shared], dates)}. "
            "The zeros count as real outcomes, so they distort the effect. Leave such a donor out with `exclude`. "
            f"For a treated unit, {blank} those cells, and it is measured on its other periods."
        )
    if len(jumps := _unusual_jumps(breaks[breaks["kind"] == SCALE], len(used))):
        yield (
            f"Column {outcome!r} suddenly changes scale for {_listed(jumps, scale)}. If a currency, a unit of "
            "measure or a boundary changed, that distorts the effect: convert those outcomes, or `exclude` the unit."
        )


def _unusual_zeros(zeros: pd.DataFrame, census: Census, units: int, periods: int) -> pd.DataFrame:
    """Customers buy now and then, and they come and go at no particular time."""
    strays = census.flaws.get("stray_zeros", Tally())
    if strays.units > units / 2 and strays.cases > 0.02 * units * periods:
        return zeros.iloc[:0]
    turnover = (zeros["start"] == 0) | (zeros["stop"] == periods)
    if turnover.sum() <= max(_MANY, units / 50):
        return zeros
    together = zeros.groupby(["start", "stop"])["unit"].transform("size") > turnover.sum() / 4
    return zeros[~turnover | together]


def _unusual_jumps(jumps: pd.DataFrame, units: int) -> pd.DataFrame:
    """Among thousands of erratic units a few jump by chance, each at its own time and by its own factor."""
    return jumps


def _listed(breaks: pd.DataFrame, detail: Callable[[Any], str]) -> str:
    examples = tuple(
        (each.unit, f"{'treated' if each.treated else 'donor'}, {detail(each)}")
        for each in breaks.head(_SHOWN).itertuples()
    )
    return f"{count(len(breaks), 'unit')}: {Tally(len(breaks), examples=examples)}"
