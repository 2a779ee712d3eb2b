"""Carry an interval from the metric's scale to totals, lifts and money."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backdate.inference.interval import Interval


@dataclass(frozen=True)
class Scales:
    """What it takes to convert the effect of a cohort or a segment."""

    total_effect: float
    lift: float | None
    observed: float
    cells: int
    relative: bool
    logged: bool

    @property
    def base(self) -> float:
        """What the total effect is a share of."""
        return self.cells if self.logged else self.observed - self.total_effect

    def total(self, found: Interval) -> Interval:
        """In the outcome's units, summed over units and periods."""
        if found.low is None or found.high is None:
            return replace(found, estimate=self.total_effect)
        scale = self.observed if self.relative else 1.0
        return _with(found, self.total_effect, *sorted((found.low * scale, found.high * scale)))

    def as_lift(self, found: Interval) -> Interval:
        """Over what would have happened. A total that leaves none of that has no lift, so that end is open."""
        if self.lift is None or not (self.logged or self.observed > 0):
            reason = (
                "The outcome or its counterfactual is not clearly positive, so only the total has a range."
            )
            return Interval(found.method, self.lift, reason=found.reason or reason)
        total = self.total(found)
        low, high = self._lift_at(total.low), self._lift_at(total.high)
        if high is None and not found.reason:
            found = replace(
                found, reason="The effect may be all of the outcome, so the lift has no upper end."
            )
        return _with(found, self.lift, low, high)

    def _lift_at(self, total: float | None) -> float | None:
        if total is None:
            return None
        if self.logged:
            return log_lift(total, self.cells)
        return total / (self.observed - total) if total < self.observed else None


def log_lift(total: float, cells: int) -> float | None:
    """exp(mean gap) − 1, or None where that overflows."""
    return float(np.expm1(total / cells)) if total / cells < 700 else None


def return_on_spend(total: Interval, spend: float) -> Interval:
    """Effect over spend. For a cut both are negative: the outcome that was lost, over the money saved."""
    ends = (total.low, total.high) if spend > 0 else (total.high, total.low)
    return _with(total, *(None if end is None else end / spend for end in (total.estimate, *ends)))


def cost_per_outcome(total: Interval, spend: float) -> Interval:
    """Spend over effect. An effect of zero, or against the spend, has no cost per outcome, so that end is open."""
    ends = (total.high, total.low) if spend > 0 else (total.low, total.high)
    estimate, low, high = (
        spend / end if end is not None and end * spend > 0 else None for end in (total.estimate, *ends)
    )
    if high is None and not total.reason:
        none = "zero or less" if spend > 0 else "zero or more"
        open_end = f"The effect may be {none}, so the cost has no upper end."
        total = replace(total, reason=open_end if low else f"The whole range of the effect is {none}.")
    return _with(total, estimate, low, high)


def _with(found: Interval, estimate: float | None, low: float | None, high: float | None) -> Interval:
    half_width = None if low is None or high is None else (high - low) / 2
    return replace(found, estimate=estimate, low=low, high=high, critical_value=half_width)
