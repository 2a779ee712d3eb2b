"""Say where the spend and the effect do not cover the same periods, so that their ratio is not the return."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.panel.assembly.spend import LEFT_OUT
from backdate.panel.census import Status
from backdate.panel.model import SPEND
from backdate.panel.question import delay
from backdate.panel.schema.rules import Rules

_CAUSES = {
    "horizon": "the `horizon`",
    "skipped": "`skip_periods`",
    "onset": "the onset period of `design: self_selected`",
    "missing": "missing outcomes",
    "to_come": "periods that are still to come",
}
_IN_PROPORTION = 0.1
"""By how much the spend per measured period may differ from that of the whole campaign."""


def about_spend(units: pd.DataFrame, rules: Rules) -> Iterator[Finding]:
    """`units` is the census, with each unit's final status."""
    treated = units[units["status"] == Status.TREATED]
    if "measured_periods" not in units or treated.empty:
        return
    if SPEND in treated and (error := _unusable(treated, rules.columns[SPEND])):
        yield Finding.error(error)
        return
    lacking = {
        cause: n for name, cause in _CAUSES.items() if (n := int(np.sum(treated.get(LEFT_OUT + name, 0))))
    }
    measured = int(treated["measured_periods"].sum())
    periods = measured + sum(lacking.values())
    effect = f"the effect leaves out {periods - measured:,} of the campaign's {count(periods, 'unit-period')}"
    if measured < periods:
        effect += f" ({_share(1 - measured / periods)}, through {' and '.join(lacking)})"
    if "spend_outside" not in treated:
        if measured < periods:
            yield Finding(
                "spend_unmatched",
                f"All of the `spend` counts, but {effect}. So the return is not the campaign's, and there is no "
                "verdict on break-even. Name a column with each period's spend, count the whole campaign or, if it "
                "was over sooner, give its `end`.",
            )
        return

    counted, unmeasured, outside = (
        math.fsum(treated[name]) for name in (SPEND, "spend_unmeasured", "spend_outside")
    )
    whole, left = counted + unmeasured + outside, unmeasured + outside
    spend = f"The return leaves out {abs(left):,.2f} of the treated units' `spend` of {abs(whole):,.2f}"
    uneven = (
        abs(counted * periods - (counted + unmeasured) * measured) > _IN_PROPORTION * abs(counted) * periods
    )
    if outside or uneven or delay(rules.settings):
        paid = (
            f", of which {abs(outside):,.2f} was paid in the `anticipation` or after the end"
            if outside
            else ""
        )
        yield Finding(
            "spend_unmatched",
            f"{spend}{paid}, and {effect}. They do not cover the same periods, so there is no verdict on "
            "break-even. Put each amount in the period that it paid for, or give the whole cost as a number and "
            "count the whole campaign.",
        )
    elif measured < periods:
        yield Finding(
            "spend_in_part", f"{spend}, and {effect}. It is the return of the periods that count.", "note"
        )
    others = units[units["status"].between(Status.ALWAYS_TREATED, Status.NO_DONORS)]
    if lost := math.fsum(others[[SPEND, "spend_unmeasured", "spend_outside"]].sum(axis=1)):
        yield Finding(
            "spend_in_part",
            f"The return leaves out both the effect and the `spend`, {abs(lost):,.2f}, of "
            f"{count(len(others), 'treated unit')} that could not be measured.",
            "note",
        )


def _unusable(treated: pd.DataFrame, column: str) -> str | None:
    added, cut = treated.get("spend_added", treated[SPEND] > 0), treated.get("spend_cut", treated[SPEND] < 0)
    if added.any() and cut.any():
        return (
            f"Column {column!r} of `spend` has positive amounts, as for {treated['unit'][added].min()!r}, and "
            f"negative ones, as for {treated['unit'][cut].min()!r}. A negative spend is money saved by a cut. Study a "
            "cut apart from a rise, and take refunds off the amounts that they belong to."
        )
    if not treated[SPEND].any():
        return (
            f"Column {column!r} of `spend` is zero or blank in all the periods that count. "
            "Check it, or give the campaign's cost as a number."
        )
    return None


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
