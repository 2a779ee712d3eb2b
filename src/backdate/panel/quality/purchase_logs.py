"""Notice a log of purchases, whose days without a row would blank every week that `frequency` sums."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backdate.core.arrays import Floats
from backdate.core.findings import Finding
from backdate.panel.census import Census, FlawCount, Flaws
from backdate.panel.schema.rules import Rules

_NEARLY_ALL = 0.9


def note_partial_periods(slots: Floats, periods: Floats, rules: Rules, flaws: Flaws) -> None:
    """Count the periods that have a sum, and those that have rows but none. Both grids have a row per unit."""
    if rules.settings.missing == "skip":
        begun = np.logical_or.reduceat(~np.isnan(slots), rules.timeline.first_slots, axis=1)
        flaws.note("begun_periods", begun.sum(axis=1))
        flaws.note("partial_periods", (begun & np.isnan(periods)).sum(axis=1))


def about_partial_periods(census: Census, rules: Rules) -> Iterator[Finding]:
    partial, begun = (
        census.flaws.get(kind, FlawCount()).cases for kind in ("partial_periods", "begun_periods")
    )
    if 2 * partial > begun:
        period = rules.settings.frequency
        yield Finding(
            "periods_lack_rows",
            f"The table looks like a log of purchases: {partial / begun:.0%} of the units' {period}s lack a row for "
            f"some of their times, so they have no sum and count as missing. If no row means no "
            f"{rules.columns['outcome']!r}, set `missing: zero`.",
            "error" if partial > _NEARLY_ALL * begun else "warning",
        )
