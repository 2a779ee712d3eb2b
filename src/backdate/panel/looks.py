"""Where a run stands among the looks that lead up to `decide_at`, and how much of `alpha` it may spend.

The boundary has Haybittle and Peto's shape: one strict level for every interim look, and nearly the usual one for the
last. The shares add up to 1, so `alpha` holds however the looks depend on each other and whichever of them are run.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from backdate.core.findings import Finding

FINAL_SHARE = 0.8
"""At the 95% level it widens the last interval by 5%, and by under 15% even with two degrees of freedom."""


@dataclass(frozen=True)
class Look:
    """There is one look for each period from the first onset to `decide_at`. Without it there is just one."""

    number: int = 1
    looks: int = 1

    @staticmethod
    def of(diagnostics: Mapping[str, Any]) -> Look:
        return Look(**diagnostics.get("look", {}))

    @property
    def interim(self) -> bool:
        return self.number < self.looks

    @property
    def share(self) -> float:
        """Of `alpha`."""
        if self.interim:
            return (1 - FINAL_SHARE) / (self.looks - 1)
        return FINAL_SHARE if self.looks > 1 else 1.0

    def findings(self, due: str) -> Iterator[Finding]:
        if self.interim:
            message = (
                f"This is an interim look, number {self.number:,} of {self.looks:,}: the decision is due at {due}. "
                "The ranges are widened so that they hold over all looks."
            )
            yield Finding("interim_look", message, "note")
