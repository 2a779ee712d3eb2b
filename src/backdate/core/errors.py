"""The errors a user can act on, and the helpers that word them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence

from backdate.core.masking import without_password


class InputError(ValueError):
    """The data, the settings or the destination is wrong. The message names the cause and the fix."""

    def __init__(self, message: str = "") -> None:
        super().__init__(without_password(message))


class SetupError(InputError):
    """Something the run needs, such as Java, a jar or an optional package, is missing."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the closest choice, or "" when none is close."""
    folded = {choice.strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def some(names: Sequence[object], limit: int = 3) -> str:
    """Quote the first few names and count the rest: "'a', 'b', 'c' and 4 more"."""
    shown = ", ".join(repr(str(name)) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def count(number: int, noun: str, plural: str | None = None) -> str:
    """Return "1 unit" or "1,200 units"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {plural or noun + 's'}"
