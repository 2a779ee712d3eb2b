"""Notice an outcome that is a rate, in a study that would add it up as if it were an amount."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from backdate.core.arrays import Bools, Floats
from backdate.core.findings import Finding
from backdate.panel.census import Census, Flaws
from backdate.panel.schema.rules import Rules

_RATE_NAME = re.compile(
    r"%|(?<![a-z])(rate|ratio|share|pct|percent(age)?|conversion|cvr|ctr|aov|avg|average)(?![a-z])"
)


def note_rates(grid: Floats, used: Bools, rules: Rules, flaws: Flaws) -> None:
    if rules.settings.denominator or rules.settings.logged:
        return
    flaws.note(
        "beyond_rates", used & ((np.fmin.reduce(grid, axis=1) < 0) | (np.fmax.reduce(grid, axis=1) > 1))
    )
    if "beyond_rates" not in flaws.tallies or _named_like_a_rate(rules):
        flaws.note("not_counts", used & (grid % 1 > 0.001).any(axis=1))


def about_rates(census: Census, rules: Rules) -> Iterator[Finding]:
    if "not_counts" in census.flaws and ("beyond_rates" not in census.flaws or _named_like_a_rate(rules)):
        summed = (
            f", and `frequency` adds its values up by {rules.settings.frequency}"
            if rules.settings.frequency
            else ""
        )
        yield Finding(
            "looks_like_a_rate",
            f"Column {rules.columns['outcome']!r} looks like a rate. Each unit and period counts alike, however "
            f"small{summed}, so the lift may be far from that of the total. For that, make the amount the `outcome`, "
            "such as orders, and name what it is divided by as `denominator`, such as visits.",
        )


def _named_like_a_rate(rules: Rules) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", rules.columns["outcome"]).lower()
    return bool(_RATE_NAME.search(words)) and not re.search(
        "value|revenue|count", words.replace("order_value", "")
    )
