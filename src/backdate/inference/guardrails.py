"""Whether an outcome stayed within its worst acceptable lift."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from backdate.inference.interval import Interval
from backdate.inference.verdict import decide

BROKEN, OPEN, HELD = STATES = ("broken", "open", "held")
"""The worst first."""


def judge(
    lifts: Mapping[str, Interval], headline: str, limit: float, withheld: bool
) -> tuple[str, str | None]:
    """The guardrail's state, and why it is open if its bounds do not show that.

    It is the usual verdict with the limit in place of zero, so what would withhold a yes leaves it open.
    `lifts` are each method's one-sided bounds, and the sign of `limit` says which way is bad.
    """
    verdict = decide({name: _from(limit, each) for name, each in lifts.items()}, headline, withheld=withheld)
    if verdict.confirmed:
        return HELD if (verdict.label == "Rise") == (limit < 0) else BROKEN, None
    if not verdict.possible:
        return OPEN, lifts[headline].reason if lifts[headline].low is None else None
    if verdict.disputed_by:
        doubt = f"the {verdict.disputed_by} check does not confirm that"
    else:
        doubt = "a warning puts them in doubt" if withheld else "they rest on too little evidence"
    return OPEN, f"Both bounds lie on one side of the limit, but {doubt}."


def _from(limit: float, lift: Interval) -> Interval:
    if lift.low is None:
        return lift
    return replace(lift, low=lift.low - limit, high=math.inf if lift.high is None else lift.high - limit)
