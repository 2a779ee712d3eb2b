"""Who was exposed when: each unit's stated onset and end, placed among the periods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.panel.assembly.unit_attributes import Group, stated_ends, stated_onsets
from backdate.panel.model import NEVER
from backdate.panel.question import delay
from backdate.panel.schema.campaign_dates import periods_before
from backdate.panel.schema.rules import Rules


class Exposure(NamedTuple):
    stated: Floats
    """The key of each unit's onset, or infinity for never."""
    begun: Ints
    """The period that holds it, or `NEVER`."""
    onsets: Ints
    """The first period that counts, or `NEVER` if the panel has none."""
    ends: Ints
    """The first period after the campaign, or `NEVER`."""


def exposure_of(group: Group) -> Exposure:
    rules, flaws, timeline = group.rules, group.flaws, group.rules.timeline
    stated_end = stated_ends(group)
    ends = periods_before(stated_end, timeline)
    stated = stated_onsets(group, ends)
    onsets, between = timeline.locate(stated)
    label = timeline.clock.label
    skipped = np.searchsorted(np.ravel(timeline.skipped), stated + timeline.slack, "right") % 2 == 1
    for kind, moved in (("between", between & ~skipped), ("skipped_onset", between & skipped)):
        flaws.note(
            kind, moved, lambda at: f"{label(stated[at])} counts from {rules.periods.labels[onsets[at]]}"
        )
    ends = np.where(onsets == NEVER, NEVER, ends)
    backwards = np.isfinite(stated) & (
        (stated_end + timeline.slack <= stated) | ((ends <= onsets) & (ends < NEVER))
    )
    flaws.note("end_before_onset", backwards, lambda at: f"onset {label(stated[at])}")
    counted = counted_from(onsets, rules)
    return Exposure(stated, onsets, counted, np.where(counted == NEVER, NEVER, ends))


def counted_from(begun: Ints, rules: Rules) -> Ints:
    """The first periods that count. A unit treated from the first period or before has no history either way."""
    counted = np.where(begun > 0, begun + delay(rules.settings), 0)
    return np.where(counted < len(rules.periods), counted, NEVER)
