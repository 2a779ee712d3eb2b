"""Tell an output that refuses a write from a fault in the program, whichever library reports it."""

from __future__ import annotations

import re

_MAKE_ROOM = "Free some space there and try again. The next prune clears what a failed attempt left."
_ALLOW = "Make it writable, or choose another `output`."
_GRANT = "Every identity that writes to a schema needs USE SCHEMA, CREATE TABLE, SELECT and MODIFY on it."

_NO_ROOM = {"No space left on device|Disk quota exceeded|File too large|database or disk is full": _MAKE_ROOM}
_NO_RIGHT = {
    "Read-only file system|Permission denied|Operation not permitted": _ALLOW,
    "AccessDenied|403 Forbidden": "Give these credentials the right to write there, or choose another `output`.",
    r"(?:PERMISSION_DENIED|INSUFFICIENT_PERMISSIONS)\b.*": _GRANT,
}


def refusal(error: BaseException, rights: bool = True) -> tuple[str, str] | None:
    """The cause and the fix, if the error tells of a full disk or, with `rights`, of a missing right."""
    for pattern, fix in (_NO_ROOM | _NO_RIGHT if rights else _NO_ROOM).items():
        if found := re.search(pattern, str(error)):
            return found[0].rstrip(". "), fix
    return refusal(error.__cause__, rights) if error.__cause__ else None
