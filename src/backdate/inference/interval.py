"""What every interval method returns."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Interval:
    """One method's answer, on the scale of the result's `metric` unless the member that holds it names another.

    Where the method cannot answer, `low`, `high`, `p_value` and `critical_value` are None and `reason` says why.
    """

    method: str
    """Its name in `intervals`."""
    estimate: float | None
    """The effect."""
    low: float | None = None
    """The lower end."""
    high: float | None = None
    """The upper end."""
    p_value: float | None = None
    """Two-sided, against no effect."""
    critical_value: float | None = None
    """The half-width: how far from zero the estimate must lie to be significant."""
    reason: str | None = None
    """Why an end is missing."""
    rough: bool = False
    """Whether its placebos are too few to show its level, or do not bear out that it excludes zero."""

    @property
    def significant(self) -> bool | None:
        """Whether the interval excludes zero and is not rough; None without an interval."""
        if self.low is None or self.high is None:
            return None
        return not self.rough and (self.low > 0 or self.high < 0)


@dataclass(frozen=True)
class Bounds:
    """A method's answer before the registry names it."""

    low: float
    high: float
    p_value: float | None
    rough: bool = False

    @staticmethod
    def around(estimate: float, half_width: float, p_value: float | None, rough: bool = False) -> Bounds:
        return Bounds(estimate - half_width, estimate + half_width, p_value, rough)


class NoAnswer(Exception):
    """Raised by a method that cannot answer for this design. The message is the reason, as a sentence."""
