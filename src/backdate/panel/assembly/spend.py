"""Each unit's spend, and how much of its campaign's spend and periods the effect leaves out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.panel.assembly.exposure import Exposure
from backdate.panel.assembly.rates import amounts_grid
from backdate.panel.assembly.unit_attributes import Group, stated_ends
from backdate.panel.model import BUDGET, NEVER, SPEND

LEFT_OUT = "left_out:"
"""Followed by a cause: the column of the campaign's periods that the effect lacks for that cause."""

_NO_END = 10_000
"""An end this many periods away, such as 9999-12-31, stands for none."""


def spend_by_unit(
    group: Group, slots: NDArray[np.int32], exposure: Exposure, observed: Bools, stops: Ints
) -> dict[str, NDArray]:
    """Columns for the census. Without a column for `spend`, only those that count periods.

    `measured_periods` are those of the unit's campaign that count in the effect, and the `LEFT_OUT` columns count
    the others. `spend` is what the effect is set against. `spend_unmeasured` is the rest of the campaign's, and
    `spend_outside` was paid just before it or after it.
    """
    settings, timeline, width = group.rules.settings, group.rules.timeline, observed.shape[1]
    period, begun = np.arange(width), exposure.begun[:, None]
    running = (period >= begun) & (period < exposure.ends[:, None])
    counted = observed & (period >= begun) & (period < stops[:, None])
    stated_end = stated_ends(group)
    left_out = {
        "horizon": (running & (period >= stops[:, None])).sum(axis=1),
        "skipped": _within(timeline.skipped, exposure.stated, stated_end, timeline.slack),
        "onset": (running & counted & (period < exposure.onsets[:, None])).sum(axis=1),
        "missing": (running & ~observed & (period < stops[:, None])).sum(axis=1)
        + _within(timeline.absent, exposure.stated, stated_end, timeline.slack),
    }
    if SPEND not in group.rows.amounts:
        left_out["to_come"] = _still_to_come(group, stated_end, exposure.onsets)
    columns: dict[str, NDArray] = {f"{LEFT_OUT}{cause}": periods for cause, periods in left_out.items()}
    columns["measured_periods"] = (running & counted & (period >= exposure.onsets[:, None])).sum(axis=1)
    if SPEND not in group.rows.amounts:
        if budgets := group.rows.labels.get(BUDGET):
            amounts = np.array([float(text or "nan") for text in budgets.texts])
            columns[SPEND] = np.zeros(len(stops))
            columns[SPEND][group.units] = amounts[budgets.codes]
            group.flaws.note("no_budget", np.isnan(columns[SPEND]) & (exposure.onsets != NEVER))
            columns[SPEND] = np.nan_to_num(columns[SPEND])
        return columns

    grid, first_slots = amounts_grid(group, SPEND, slots), timeline.first_slots
    spend = np.add.reduceat(np.nan_to_num(grid), first_slots, axis=1)
    before = period < begun - settings.anticipation
    group.flaws.note("spend_elsewhere", ((spend != 0) & before).any(axis=1))
    if settings.missing != "zero":
        blank = np.logical_or.reduceat(np.isnan(grid), first_slots, axis=1) & counted
        labels = group.rules.periods.labels
        group.flaws.note("no_spend", blank.sum(axis=1), lambda unit: labels[blank[unit].argmax()])
    in_campaign, past_campaign = _in_dropped_periods(group, slots, exposure.stated, stated_end)
    return columns | {
        SPEND: spend.sum(axis=1, where=counted),
        "spend_unmeasured": spend.sum(axis=1, where=running & ~counted) + in_campaign,
        "spend_outside": spend.sum(axis=1, where=~(before | running | counted)) + past_campaign,
        "spend_added": ((spend > 0) & counted).any(axis=1),
        "spend_cut": ((spend < 0) & counted).any(axis=1),
    }


def _within(spans: Sequence[tuple[float, float]], starts: Floats, stops: Floats, slack: float) -> Ints:
    """How many of some sorted spans each unit's campaign touches."""
    firsts, ends = np.reshape(spans, (-1, 2)).T
    return (np.searchsorted(firsts, stops + slack) - np.searchsorted(ends, starts + slack, "right")).clip(0)


def _still_to_come(group: Group, stated_end: Floats, onsets: Ints) -> Ints:
    """The periods from the panel's last to the campaign's end or, without one, to the horizon or the decision."""
    timeline, horizon = group.rules.timeline, group.rules.settings.horizon
    step = np.median(timeline.ends - timeline.starts)
    ahead = np.ceil((stated_end + timeline.slack - timeline.ends[-1]) / step)
    if horizon:
        ahead = np.where(ahead < _NO_END, ahead, onsets + float(horizon) - len(timeline.ends))
    ahead = np.where(ahead < _NO_END, ahead, timeline.until_due or 0)
    return np.where((ahead > 0) & (ahead < _NO_END), ahead, 0).astype(np.int64)


def _in_dropped_periods(
    group: Group, slots: NDArray[np.int32], stated: Floats, stated_end: Floats
) -> tuple[NDArray, NDArray]:
    """Each unit's spend at times that are skipped or have no outcome for anyone: in its campaign, and after."""
    timeline, rows = group.rules.timeline, np.flatnonzero(slots < 0)
    units, keys = group.units[rows], group.keys[group.rows.labels["time"].codes[rows]]
    last = min(max([timeline.ends[-1], *(end for _, end in timeline.skipped)]), timeline.cutoff)
    values = group.numbers(SPEND)
    assert values is not None
    values = np.nan_to_num(values[rows], posinf=0, neginf=0)
    paid, running = (keys >= stated[units] - timeline.slack) & (keys < last), keys < stated_end[units]
    within, after = (np.bincount(units, values * (paid & part), len(stated)) for part in (running, ~running))
    return within, after
