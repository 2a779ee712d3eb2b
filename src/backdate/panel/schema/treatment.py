"""Who is treated and from when, whichever of the four ways says so."""

from __future__ import annotations

import re
from collections.abc import Collection

from backdate.core.errors import some
from backdate.core.findings import Finding
from backdate.panel.schema.periods import Timeline
from backdate.parsing.text import BLANKS

ON, OFF, UNSTATED = 1, 0, -1
_ON_WORDS = ("true", "yes", "y", "t", "on", "x", "treated", "treatment", "wahr", "ja", "vrai", "oui")
_OFF_WORDS = ("false", "no", "n", "f", "off", "untreated", "control", "falsch", "nein", "faux", "non")
NEVER_WORDS = (*BLANKS, "never", "inf", "infinity", "no", "false", "untreated", "control")
_ZERO = re.compile(r"0+([.,]0*)?")


def read_flags(texts: Collection[str], column: str) -> tuple[dict[str, int], list[Finding]]:
    """Map a treated column's values to ON, OFF or UNSTATED. Where nothing else is off, a blank is."""
    flags = {}
    for text in texts:
        if text.lower() in _ON_WORDS or re.fullmatch(r"0*1([.,]0*)?", text):
            flags[text] = ON
        elif text.lower() in _OFF_WORDS or _ZERO.fullmatch(text):
            flags[text] = OFF
    blank = UNSTATED if OFF in flags.values() else OFF
    flags |= {text: blank for text in texts if text.lower() in BLANKS}
    if not (others := sorted(set(texts) - set(flags))):
        return flags, []
    message = (
        f"Column {column!r} must hold 0/1, yes/no or true/false, but has {some(others)}. "
        "Correct it. Use `onset_column` only if these are first treated periods, not groups or doses."
    )
    return flags, [Finding.error(message)]


def read_onsets(
    texts: Collection[str], timeline: Timeline, what: str, *, never_allowed: bool, in_panel: bool = False
) -> tuple[dict[str, float], list[Finding]]:
    """Map onsets to keys. Those that mean "never" are absent."""
    stated = sorted(text for text in texts if not (never_allowed and text.lower() in NEVER_WORDS))
    clock, problems = timeline.clock.for_onsets(stated, what, in_panel=in_panel)
    first = timeline.periods.labels[0]
    if never_allowed and any(map(_ZERO.fullmatch, stated)) and (clock.dated or timeline.starts[0] > 0):
        stated = [text for text in stated if not _ZERO.fullmatch(text)]
        if not clock.dated and timeline.starts[0] <= timeline.ends[0] - timeline.starts[0]:
            message = (
                f"{what} has 0, which is read as never treated, since the periods start at {first}. "
                "If those units were treated before the panel begins, `exclude` them."
            )
            problems.append(Finding("onset_zero", message))
    keys = {text: key for text in stated if (key := clock.key(text)) is not None}
    if unreadable := [text for text in stated if text not in keys]:
        message = (
            f"{what} has {some(unreadable)}, which cannot be read as a time like the panel's {first}. "
            f"Give the first treated period{', or a blank for never' if never_allowed else ''}."
        )
        problems.append(Finding.error(message))
    return keys, problems
