"""The dates that shape a campaign: its ends, and the periods to leave out."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import compress

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.core.errors import InputError, some
from backdate.core.findings import Finding
from backdate.panel.model import NEVER, Periods
from backdate.panel.schema.periods import Timeline
from backdate.parsing.text import BLANKS

_OPEN_WORDS = (*BLANKS, "never", "ongoing", "inf", "infinity")
_RANGE = re.compile(r"\s*\.\.\s*|\s+to\s+")


def read_ends(
    texts: Collection[str], timeline: Timeline, what: str
) -> tuple[dict[str, float], list[Finding]]:
    """Map each last period to the first key past it. Those that mean "still running" are absent."""
    stated = sorted(text for text in texts if text.lower() not in _OPEN_WORDS)
    clock, problems = timeline.clock.for_onsets(stated, what)
    keys = {text: key for text in stated if (key := clock.key_after(text)) is not None}
    if unreadable := [text for text in stated if text not in keys]:
        message = (
            f"{what} has {some(unreadable)}, which cannot be read as a time like the panel's "
            f"{timeline.periods.labels[0]}. Give the campaign's last period, or a blank while it runs."
        )
        problems.append(Finding.error(message))
    return keys, problems


def periods_before(keys: Floats, timeline: Timeline) -> Ints:
    """How many periods begin before each key; `NEVER` for infinity."""
    return np.where(np.isfinite(keys), np.searchsorted(timeline.starts, keys + timeline.slack), NEVER)


def skipping(timeline: Timeline, texts: Collection[str]) -> Timeline:
    """The timeline without the periods and ranges of `skip_periods`."""
    if not texts:
        return timeline
    spans = {text: _RANGE.split(text.strip(), maxsplit=1) for text in texts}
    clock, doubts = timeline.clock.for_onsets(
        [end for ends in spans.values() for end in ends], "`skip_periods`"
    )
    if errors := [doubt.message for doubt in doubts if doubt.severity == "error"]:
        raise InputError(errors[0])
    labels, slack = timeline.periods.labels, timeline.slack
    kept, named = (
        np.ones(len(labels), bool),
        np.stack([timeline.starts, timeline.slots[timeline.first_slots]]),
    )
    for text, ends in spans.items():
        first, stop = clock.key(ends[0]), clock.key_after(ends[-1])
        if first is None or stop is None or stop <= first:
            raise InputError(
                f"`skip_periods` has {text!r}, which is neither a period like {labels[0]} nor a range like "
                f"{labels[0]}..{labels[-1]}. Correct it."
            )
        skipped = ((named >= first - slack) & (named < stop + slack)).any(axis=0)
        if not skipped.any() and first < timeline.cutoff:  # a backfill need not reach every holiday
            nearest = labels[max(int(np.searchsorted(timeline.starts, first)) - 1, 0)]
            raise InputError(
                f"`skip_periods` has {text!r}, but the panel, from {labels[0]} to {labels[-1]}, has no such "
                f"period. Remove it, or name one as the panel does, such as {nearest}."
            )
        kept &= ~skipped
    if not kept.any():
        raise InputError("`skip_periods` leaves out every period of the panel. Shorten it.")
    sizes, dates = np.diff(timeline.first_slots, append=len(timeline.slots)), timeline.periods.dates
    slots = np.repeat(kept, sizes)
    return replace(
        timeline,
        periods=Periods(tuple(compress(labels, kept)), dates and tuple(compress(dates, kept))),
        starts=timeline.starts[kept],
        ends=timeline.ends[kept],
        slots=timeline.slots[slots],
        positions=timeline.positions[slots],
        first_slots=np.cumsum(sizes[kept]) - sizes[kept],
        skipped=tuple(zip(timeline.starts[~kept], timeline.ends[~kept], strict=True)),
    )
