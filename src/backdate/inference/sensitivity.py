"""How much hidden drift would erase a finding, and how much lasting drift the time before the onset shows.

Picking units on their recent outcomes leaves misses in the backdated windows that fade further back, and end at the
onset. A trait that the history shows only in part leaves misses that do neither, and these pass for an effect.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backdate.core.findings import Finding
from backdate.fitting import tuning
from backdate.inference.interval import Interval
from backdate.inference.intervals.combined.rows import ErrorParts
from backdate.inference.sample import IntervalInput
from backdate.settings.combinations import KNOWN_CHOICE


@dataclass(frozen=True)
class Sensitivity:
    """Two lifts to compare. Where `history` reaches `breakdown`, the verdict is withheld."""

    breakdown: float | None
    """The least hidden lift that would bring the interval to zero: its end nearest to zero, and 0 if it holds zero.
    None without an interval for the lift."""
    history: float | None
    """The lasting drift that earlier windows show, beyond what the interval allows for. It is often 0.
    None where it is not measured: for the simplex estimators, a short history, `randomized` and `targeted`."""

    def __getitem__(self, name: str) -> float | None:
        """Read it as its entry in `to_dict()` is read."""
        value: float | None = vars(self)[name]
        return value


def breakdown(found: Interval) -> float | None:
    """The end of an interval that is nearest to zero, or 0 if it holds zero. Its upper end may be open."""
    return None if found.low is None else max(found.low, 0.0) + min(found.high or 0.0, 0.0)


def lasting_drift(sample: IntervalInput, headline: Interval) -> float | None:
    """See `Sensitivity.history`."""
    from scipy.special import ndtri

    margin = sample.scales.total(headline).critical_value
    if sample.error_parts is None or sample.settings.design in KNOWN_CHOICE or margin is None:
        return None
    parts = ErrorParts.of(sample.error_parts, sample)
    windows = parts.windows
    far = (1 - windows["position"] / windows["history"] <= tuning.LASTING_HISTORY) & (windows["expected"] > 0)
    if not far.any():
        return None
    windows = windows.where(far)
    allowed = -ndtri(sample.settings.alpha / 2)
    if (
        parts.real.only("by_odds") != 1
    ):  # the interval has then widened for these windows, and holds that much
        allowed = max(allowed, margin / np.sqrt(parts.real.variance[0]))
    missed, noise = (
        windows["gap"] / windows["expected"],
        np.mean(np.sqrt(windows.variance) / windows["expected"]),
    )
    low, high = np.quantile(missed, [1 - tuning.LASTING_SHARE, tuning.LASTING_SHARE])
    drift = float(max(low - allowed * noise, 0) + min(high + allowed * noise, 0))
    return sample.link.lift(drift)


def drift_explains(sample: IntervalInput, headline: Interval) -> bool:
    """Whether the lasting drift is enough to erase what the headline finds."""
    least = breakdown(sample.scales.as_lift(headline))
    if least is None and (total := breakdown(sample.scales.total(headline))):
        least = total / (sample.expected.sum() or 1)
    return bool(least and (lasting_drift(sample, headline) or 0) / least >= 1)


def about_drift(sample: IntervalInput, headline: Interval) -> Iterator[Finding]:
    if drift_explains(sample, headline):
        yield Finding(
            "lasting_drift",
            "Before the onset the treated units were already drifting from their prediction, by enough to "
            f"explain the effect (at least {lasting_drift(sample, headline):+.1%} over a window). If a trait such as "
            "plan or region sets them apart, add it to `covariates`. If the company picked them by a rule on "
            "their earlier outcomes and nothing else, the drift ends at the onset: set `design: targeted`.",
            "critical",
        )
