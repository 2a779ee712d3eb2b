"""Choose between the relative effect R and the absolute gap G."""

from __future__ import annotations

import numpy as np

from backdate.core.arrays import Floats
from backdate.core.findings import Finding
from backdate.fitting.fits import UnitFits
from backdate.inference.scales import log_lift
from backdate.settings import Settings

_ENOUGH_ACTIVE_UNITS = 10


def unsafe_denominator(units: UnitFits) -> str | None:
    """Say why a ratio to these units' total outcome would mislead, if it would."""
    total = units.outcome_sum.sum()
    if total <= 0:
        return "the treated units' outcome totals zero or less, so a ratio to it would flip or lose the effect's sign"
    if total < units.size.sum() / 2:
        return "positive and negative outcomes nearly cancel, so a ratio to their total is unstable"
    if (units.outcome_sum > 0).sum() < min(len(units) / 2, _ENOUGH_ACTIVE_UNITS):
        return "few treated units have any outcome, so a ratio to their total is unstable"
    return None


def small_outcome(units: UnitFits, donor_medians: list[Floats]) -> float:
    """The 5th percentile of all units' median pre-period outcomes. No more than 5% of them lie below it."""
    medians = np.sort(np.concatenate([units.pre_median, *donor_medians]))
    return float(min(np.quantile(medians, 0.05), medians[len(medians) // 20]))


def choose_metric(settings: Settings, units: UnitFits, small: float) -> tuple[str, list[Finding]]:
    """Return "relative" or "absolute", and any warning that goes with the choice."""
    if settings.logged:
        return "absolute", []
    asked, why = settings.metric, unsafe_denominator(units)
    if asked == "relative" and why:
        return asked, [
            Finding("relative_misleads", f"The relative effect may mislead: {why}. Use `metric: absolute`.")
        ]
    if asked != "auto":
        return asked, []
    if not why and np.median(units.pre_median) < small:
        why = "the treated units are among the smallest 5% of all units, so a ratio to their outcome is unstable"
    if why:
        return "absolute", [
            Finding(
                "absolute_metric",
                f"The effect is given as an absolute total and not as a relative one, because {why}.",
            )
        ]
    return "relative", []


def lift(units: UnitFits, settings: Settings) -> float | None:
    """Σ gap / Σ counterfactual, or None where the counterfactual is negative or nearly cancels."""
    if settings.logged:
        return log_lift(float(units.gap_sum.sum()), units.cells)
    counterfactuals = units.outcome_sum - units.gap_sum
    total = counterfactuals.sum()
    return float(units.gap_sum.sum() / total) if total > np.abs(counterfactuals).sum() / 2 else None


def relative_effect(units: UnitFits, metric: str, settings: Settings) -> float | None:
    """R, or None for a log, and where it would flip the effect's sign and nobody asked for it."""
    observed = units.outcome_sum.sum()
    wanted = observed > 0 or (observed < 0 and metric == "relative")
    return float(units.gap_sum.sum() / observed) if wanted and not settings.logged else None
