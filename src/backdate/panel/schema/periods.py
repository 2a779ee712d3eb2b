"""The panel's periods, and where each row's time and each onset falls among them.

Rows land in slots, one for each time that is kept. With `frequency`, runs of slots are summed to periods.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backdate.core import limits
from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.errors import InputError, count, some
from backdate.core.findings import Finding
from backdate.panel.model import NEVER, Periods
from backdate.parsing.clock import Clock
from backdate.parsing.summer_time import never_comes
from backdate.parsing.text import as_text
from backdate.parsing.time_column import read_times
from backdate.parsing.time_step import DAY, Spacing, calendar_spans, spacing_of
from backdate.settings import Settings

_MOMENT = 0.01
"""Longer than any slack, and shorter than any period."""
_SEVERAL_OFFSETS = (
    "Column {column!r} has several UTC offsets, so its rows are added up by local day, and a missing or "
    "repeated row within a day goes unnoticed. Sum to days first if that can happen."
)


@dataclass(frozen=True)
class Timeline:
    clock: Clock
    periods: Periods
    starts: Floats
    ends: Floats
    """Each period covers the keys from its start up to, but without, its end."""
    slots: Floats
    """The key of each slot."""
    positions: Floats
    """Each slot's place on an axis with even steps, for interpolation."""
    first_slots: Ints
    """The first slot of each period."""
    cutoff: float
    """Rows from this key on are ignored."""
    events: bool
    """Whether rows are events at odd times of day, which are added up into daily slots."""
    averaged: bool
    """Whether a day's events are averaged instead."""
    misread: bool = False
    """Whether an error says that the times cannot be taken as they were read."""
    skipped: tuple[tuple[float, float], ...] = ()
    """The start and end of each period that `skip_periods` leaves out."""
    absent: tuple[tuple[float, float], ...] = ()
    """The same for each period in which no unit has an outcome."""
    until_due: int | None = None
    """With `decide_at`: how many periods are still to come, that one included."""

    @property
    def lacks_years(self) -> bool:
        """Whether the times could be the days, weeks or months of any year."""
        return self.clock.yearless or (not self.clock.dated and 0 <= self.slots[0] <= self.slots[-1] <= 366)

    @property
    def slack(self) -> float:
        """Decimal years are often rounded: 2012.08 means February."""
        return 0.0 if self.clock.dated else min(0.05 * float((self.ends - self.starts).min()), 0.005)

    @property
    def before_last(self) -> str:
        """The `as_of` that leaves out the last period."""
        return self.clock.label(self.slots[self.first_slots[-1] - 1])

    def slot_of(self, keys: Floats) -> Ints:
        """Return each key's slot, or -1 for a time that is NaN or not kept."""
        wanted = keys // DAY * DAY if self.events else keys
        slots = np.searchsorted(self.slots, wanted).clip(max=len(self.slots) - 1)
        return np.where((self.slots[slots] == wanted) & (keys < self.cutoff), slots, -1)

    def locate(self, onsets: Floats) -> tuple[Ints, Bools]:
        """Return the first period that each onset touches, and whether it falls between periods.

        A period that is treated in part counts as treated, so no treated day is ever trained on.
        """
        slack = self.slack
        periods = np.searchsorted(self.ends, onsets + slack, "right")
        started = (periods < len(self.ends)) & (onsets < self.cutoff + slack)
        at = periods.clip(max=len(self.ends) - 1)
        exact = (abs(onsets - self.starts[at]) <= slack) | (onsets == self.slots[self.first_slots[at]])
        return np.where(started, periods, NEVER), started & ~exact & (periods > 0)


def build_timeline(
    times: Collection[str], observed: Collection[str], column: str, settings: Settings, *, joined: bool
) -> tuple[Timeline, dict[str, float], list[Finding]]:
    """Lay out the periods from the distinct times and those that have an outcome. Also return their keys."""
    texts = sorted(times)
    if not texts:
        raise InputError(
            f"Column {column!r} is blank in every row that names a unit. Check `time` and `unit`."
        )
    clock, keys, problems = read_times(
        texts, column, settings.time_format, summed=bool(settings.frequency), joined=joined
    )
    misread = any(problem.severity == "error" for problem in problems)
    if unreadable := [text for text in texts if text not in keys]:
        message = (
            f"Column {column!r} has times that cannot be read{' like the others' if keys else ''}: "
            f"{some(unreadable)}. Correct them, or set `time_format`, such as %d/%m/%Y, if they include the year."
        )
        if not keys:
            raise InputError(message)
        problems.append(Finding.error(message))

    cutoff, doubts = _cutoff(clock, "as_of", settings.as_of, min(keys.values()))
    due, more = _cutoff(clock, "decide_at", settings.decide_at, min(keys.values()))
    problems += doubts + more
    if settings.frequency and np.isfinite(due):
        due = calendar_spans(np.nextafter([due], -np.inf), settings.frequency)[1][0]
    if overdue := any(due <= keys.get(text, np.inf) < cutoff for text in observed):
        message = (
            f"The decision was due at {as_text(settings.decide_at)}, so later rows are ignored and this answer is "
            "final. To measure them too, remove `decide_at`."
        )
        problems.append(Finding("decision_past", message, "note"))
    cutoff = min(cutoff, due)
    listed = np.unique([key for key in keys.values() if key < cutoff])
    slots = np.unique([keys[text] for text in observed if keys.get(text, np.inf) < cutoff])
    if not len(slots):
        raise InputError(f"The outcome {settings.outcome!r} is blank in every row. Check `outcome`.")
    events = averaged = False
    if settings.frequency and clock.grain == "instant":
        regular = _are_regular(listed, settings)
        events = not regular or len(clock.offsets) > 1
        averaged = not regular and settings.duplicates == "mean"
        if regular and events:
            rhythm = spacing_of(listed, dated=True)
            slots = _whole_periods(slots, rhythm, clock, column, settings.frequency, problems)
            listed = listed[(listed >= slots[0]) & (listed <= slots[-1])]
            problems.append(Finding("several_utc_offsets", _SEVERAL_OFFSETS.format(column=column)))
    if events:
        listed, slots = np.unique(listed // DAY * DAY), np.unique(slots // DAY * DAY)
    spacing = spacing_of(listed, dated=clock.dated)
    blank = np.setdiff1d(listed, slots)
    absent = np.union1d(blank, spacing.holes(listed))
    if clock.grain == "instant" and not clock.utc and never_comes(absent).all():
        absent = absent[:0]
    problems += _absent_for_everyone(absent, bool(len(blank)), clock, settings)

    if settings.frequency and settings.duplicates == "mean" and (settings.frequency != "day" or not averaged):
        what = "days" if averaged else "times"
        message = (
            f"`duplicates: mean` averages the rows of one {what[:-1]}, and `frequency` then adds up the {what} of "
            f"each {settings.frequency}. For means by {settings.frequency}, name a column of ones as `denominator`."
        )
        problems.append(Finding("means_added_up", message))
    if settings.frequency:
        slots = _whole_periods(slots, spacing, clock, column, settings.frequency, problems)
        starts, first_slots = np.unique(calendar_spans(slots, settings.frequency)[0], return_index=True)
        limits.check_periods(len(starts))
        ends = calendar_spans(starts, settings.frequency)[1]
        labels = tuple(np.datetime_as_string(starts.astype(np.int64).astype("M8[s]"), "D").tolist())
    else:
        limits.check_periods(len(slots))
        (starts, ends), first_slots = spacing.spans(slots), np.arange(len(slots))
        labels = tuple(map(clock.label, slots))
    dates = tuple(pd.DatetimeIndex((starts * 1e6).astype(np.int64).astype("M8[us]"))) if clock.dated else None
    periods = Periods(labels, dates)
    timeline = Timeline(
        clock,
        periods,
        starts,
        ends,
        slots,
        spacing.axis(slots),
        first_slots,
        cutoff,
        events,
        averaged,
        misread,
        absent=()
        if settings.frequency
        else tuple((key, key + _MOMENT) for key in absent[absent < slots[-1]]),
    )
    if np.isfinite(due):
        timeline = replace(timeline, until_due=0 if overdue else _periods_until(due, timeline))
    return timeline, keys, problems


def _periods_until(due: float, timeline: Timeline) -> int:
    """How many periods after the last one begin before the key `due`."""
    spacing = spacing_of(timeline.starts, dated=timeline.clock.dated)
    last, bound = spacing.axis(np.array([timeline.starts[-1], np.nextafter(due, -np.inf) + timeline.slack]))
    return int((bound - last) // spacing.step)


def _cutoff(clock: Clock, setting: str, period: object, first: float) -> tuple[float, list[Finding]]:
    if period is None:
        return np.inf, []
    text = as_text(period)
    clock, doubts = clock.for_onsets([text], f"`{setting}`")
    if doubts:
        return np.inf, doubts
    if (cutoff := clock.key_after(text)) is None:
        message = f"`{setting}` is {text!r}, which is not a time like {clock.label(first)}. Correct it."
    elif cutoff <= first:
        message = f"`{setting}` is {text}, before the first period, {clock.label(first)}. Move it later."
    else:
        return cutoff, []
    return np.inf, [Finding.error(message)]


def _are_regular(keys: Floats, settings: Settings) -> bool:
    """Tell readings at a fixed interval within the day from transactions, whose stamps may be rounded."""
    spacing = spacing_of(keys, dated=True)
    if not 60 <= spacing.step < DAY or (np.diff(keys) % spacing.step).any():
        return False
    holes = spacing.holes(keys)
    if spacing.step == 60 and len(holes) and settings.missing in ("skip", "zero"):
        return False  # A busy chain has a sale in nearly every minute.
    return 10 * len(np.unique(np.searchsorted(keys, holes))) <= len(keys)


def _absent_for_everyone(absent: Floats, listed: bool, clock: Clock, settings: Settings) -> list[Finding]:
    """`listed` says that some of these times have rows, all of them blank."""
    if not len(absent):
        return []
    shown = ", ".join(map(clock.label, absent[:3])) + (
        f" and {len(absent) - 3:,} more" if len(absent) > 3 else ""
    )
    effect = (
        f"The sums by {settings.frequency} lack them"
        if settings.frequency
        else "They are skipped, and count neither in the effect nor towards `horizon`"
    )
    fatal = settings.missing == "error" and listed
    message = f"Periods missing for every unit: {shown}. {effect}. Supply their outcomes if they exist."
    return [Finding("periods_missing", message, "error" if fatal else "warning")]


def _whole_periods(
    slots: Floats, spacing: Spacing, clock: Clock, column: str, frequency: str, problems: list[Finding]
) -> Floats:
    """Drop a first or last period that the rows cover only in part: its sum would look like a slump."""
    if not clock.dated:
        raise InputError(
            f"`frequency` needs dates, but column {column!r} holds periods such as {clock.label(slots[0])}. "
            "Remove `frequency`, or supply dates."
        )
    starts, ends = calendar_spans(slots, frequency)
    if spacing.step * (28 * DAY if spacing.monthly else 1) > (ends - starts).max():
        raise InputError(
            f"The times in column {column!r} are more than a {frequency} apart, so they cannot be summed to "
            f"{frequency}s. Remove `frequency`, or choose a longer one."
        )
    if not spacing.monthly and spacing.step >= 7 * DAY and frequency != "week":
        message = (
            f"Rows {spacing.step / DAY:g} days apart count wholly in the {frequency} of their date, so the sums "
            "cover unequal spans and may hold days after an onset. Remove `frequency`, or supply daily rows."
        )
        problems.append(Finding("unequal_spans", message))
    keep = np.ones(len(slots), bool)
    for which, edge, bound in (("first", 0, starts[0]), ("last", -1, ends[-1])):
        if spacing.continues(slots, bound):
            part = starts == starts[edge]
            keep &= ~part
            message = (
                f"The {which} {frequency} is incomplete and is left out: it has only "
                f"{count(int(part.sum()), 'time')}, from {clock.label(slots[part][0])} to "
                f"{clock.label(slots[part][-1])}."
            )
            problems.append(Finding("partial_period_left_out", message))
    if not keep.any():
        raise InputError(f"The rows cover no whole {frequency}. Choose a shorter `frequency`.")
    return slots[keep]
