"""What every layer says about the data or the model: a sentence, with a stable code and a severity."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

Severity = Literal["note", "warning", "critical", "error"]

_QUOTE_OR_STOP = re.compile(r"""(?<!\w)'[^']*'|"[^"]*"|\.\s""")


@dataclass(frozen=True)
class Finding:
    """Programs go by the code and the severity, and never by the message."""

    code: str
    """It keeps its meaning from release to release, and the manual lists it."""
    message: str
    """The first sentence is what was found, which the readout quotes at its top. The rest is what to do."""
    severity: Severity = "warning"
    """A note is no reason for doubt, a warning calls for care, a critical finding leaves an effect unproven,
    and an error stops the run."""

    @classmethod
    def error(cls, message: str) -> Finding:
        return cls("invalid_input", message, "error")

    @property
    def gist(self) -> str:
        """The first sentence. A full stop inside a quoted name ends nothing."""
        stops = (found.start() + 1 for found in _QUOTE_OR_STOP.finditer(self.message) if found[0][0] == ".")
        return self.message[: next(stops, None)]


@dataclass(frozen=True)
class Problem:
    """A finding as `Study.validate` gives it, where all that does not stop a run is a warning."""

    severity: Literal["error", "warning"]
    message: str
    routine: bool
    """Whether it only reports what the settings asked for, and so is no reason for doubt."""
    code: str

    @classmethod
    def of(cls, finding: Finding) -> Problem:
        severity: Literal["error", "warning"] = "error" if finding.severity == "error" else "warning"
        return cls(severity, finding.message, finding.severity == "note", finding.code)


def uncoded(messages: Iterable[str], routine: Collection[str]) -> list[Finding]:
    """The warnings of a run that was stored before they had codes. It did record which were routine."""
    return [Finding("uncoded", each, "note" if each in routine else "warning") for each in messages]


def withholds(findings: Iterable[Finding]) -> bool:
    """Whether they leave any effect unproven, whatever its intervals say."""
    return any(each.severity == "critical" for each in findings)
