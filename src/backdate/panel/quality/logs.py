"""Notice an outcome that is a log and not declared as one, or the reverse."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from backdate.core.arrays import Bools, Floats
from backdate.core.findings import Finding
from backdate.panel.census import Census, Flaws
from backdate.panel.schema.rules import Rules

_LARGEST_LOG = 35  # of about 10¹⁵
_LOG_NAME = re.compile(
    r"^(ln|l[_.]|log(?!in|on|off|out|o$|o[_s ]|ist))|(?<![a-z])(ln|log\d*|logs|logged)(?![a-z])"
)


def note_logs(grid: Floats, used: Bools, rules: Rules, flaws: Flaws) -> None:
    if rules.settings.logged or _named_like_a_log(rules):
        flaws.note("large_for_logs", used & (np.abs(grid) > _LARGEST_LOG).any(axis=1))
        flaws.note("fractions", used & (grid % 1 > 0).any(axis=1))


def about_logs(census: Census, rules: Rules) -> Iterator[Finding]:
    column, large = rules.columns["outcome"], census.flaws.get("large_for_logs")
    if rules.settings.logged and large:
        yield Finding(
            "too_large_for_a_log",
            f"`logged` is set, but {column!r} is too large to be a log for {large}, so the lift may be far off. "
            "Remove `logged` unless the column is a natural log.",
        )
    elif _named_like_a_log(rules) and not large and "fractions" in census.flaws:
        yield Finding(
            "looks_like_a_log",
            f"Column {column!r} looks like a log, and a percentage of a log is not the lift. "
            "Set `logged: true` if it is a natural log, or `logged: false` if it is no log.",
        )


def _named_like_a_log(rules: Rules) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", rules.columns["outcome"]).lower()
    return rules.settings.logged is None and bool(_LOG_NAME.search(words))
