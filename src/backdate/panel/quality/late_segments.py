"""Notice a `segment_by` column that was decided after the onset, and so sorts the units by their outcomes."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Floats, Ints
from backdate.core.findings import Finding
from backdate.panel.census import Census, Status
from backdate.panel.model import segment_column
from backdate.panel.schema.rules import Rules

_RESPONSE = re.compile(
    r"\b(redeem(ed|ers?)?|redemptions?|clicked|clickers?|converted|converters?|responded|responders?|activated"
    r"|claimed|churned|retained|opted (in|out)|(un)?subscribed to|opened (the )?e?mail|e?mail opened|took up|uptake"
    r"|complied|compliers?|(used|accepted) (the )?(coupon|offer|voucher|code)"
    r"|(coupon|offer|voucher|code) (used|accepted))\b"
)
_EARLIER = re.compile(
    r"\b(before|pre|prior|past|prev|previous|previously|last|ever|earlier|baseline|\d{4})\b"
)
_NO = ("false", "no", "n", "0", "(blank)")
_YES = ("true", "yes", "y", "1", "x")
_FEWEST = 7
"""Units that would have to change sides by chance, which they do once in a thousand times."""


def activity(grid: Floats, onsets: Ints, stops: Ints, rules: Rules) -> dict[str, NDArray]:
    """Which units have no outcome but zeros in their window, and in as many periods before it.

    `level` is the sum of a unit's outcomes before anyone's onset.
    """
    period, active = np.arange(grid.shape[1]), np.abs(grid) > 0
    starts, stops = onsets[:, None], stops[:, None]
    return {
        "level": np.nansum(grid[:, : 3 * rules.early_periods - 2], axis=1),
        "idle_after": ~(active & (period >= starts) & (period < stops)).any(axis=1),
        "idle_before": ~(active & (period < starts) & (starts - period <= stops - starts)).any(axis=1),
    }


def about_late_segments(census: Census, rules: Rules) -> Iterator[Finding]:
    units = census.units
    for i, name in enumerate(rules.settings.segment_by):
        if f"segment_{i}" not in rules.columns:
            continue
        treated, column = units[units["status"] == Status.TREATED], segment_column(name)
        if treated[column].nunique() < 2:
            continue
        untreated = units[units["status"] == Status.DONOR]
        sign = _by_activity(treated, column) or _by_name(name, treated[column])
        if sign := sign or _by_donors(treated, untreated, column):
            yield Finding(
                "segment_decided_late",
                f"Column {name!r} of `segment_by` may have been decided after the onset: {sign}. Such a segment "
                "picks its units by what they did, so it shows an effect even if the launch had none. The overall "
                "effect stands. Quote these segments only if each unit's value was fixed before its onset.",
            )


def _by_activity(treated: pd.DataFrame, column: str) -> str | None:
    idle = treated.groupby(column)[["idle_before", "idle_after"]].sum().join(treated[column].value_counts())
    elsewhere = idle["idle_after"].sum() - idle["idle_after"]
    others = len(treated) - idle["count"]
    # The counts that the segment would have, had it changed as the other treated units did.
    idle_ones = (
        idle["idle_before"] * elsewhere / (idle["idle_before"].sum() - idle["idle_before"]).clip(lower=1)
    )
    expected = np.minimum(idle_ones, idle["idle_before"])
    if len(found := idle.index[(idle["idle_after"] == 0) & (expected >= _FEWEST)]):
        return f"every unit with {found[0]!r} has an outcome after its onset, though many had none before it"
    gone = (idle["idle_after"] == idle["count"]) & (idle["count"] - idle["idle_before"] >= _FEWEST)
    if len(found := idle.index[gone & (2 * elsewhere < others)]):
        return f"no unit with {found[0]!r} has an outcome after its onset, though many had one before it"
    return None


def _by_name(name: str, values: pd.Series) -> str | None:
    for text in (name, *sorted(values.unique())):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[_.-]", " ", f"{name} {text}").lower()
        if _RESPONSE.search(words) and not _EARLIER.search(words):
            return f"{text!r} reads like a response to the launch"
    return None


def _by_donors(treated: pd.DataFrame, untreated: pd.DataFrame, column: str) -> str | None:
    """A yes that only some treated units have, and no untreated one of their size, is usually one that they gave."""
    values = {value.lower(): value for value in treated[column].unique()}
    yes, no = values.keys() & set(_YES), values.keys() & set(_NO)
    if (
        not yes
        or len(yes | no) < len(values)
        or not {value.lower() for value in untreated[column].unique()} <= no
    ):
        return None
    levels = treated["level"][treated[column].isin([values[word] for word in yes])]
    if untreated["level"].between(*levels.quantile([0.25, 0.75])).sum() < _FEWEST:
        return None
    return "it is true for some treated units, and for no untreated one"
