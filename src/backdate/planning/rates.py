"""Rates over draws, with their Monte Carlo error."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import pandas as pd

_Z = NormalDist().inv_cdf(0.975)
_MOSTLY = 0.9
_BIAS_ERRORS = 3
_BIAS_SHARE = 0.25
"""Of the half-width. A bias of this size takes a true 95% interval down to 92%."""


def wilson(rate: float, draws: float) -> tuple[float, float]:
    """The 95% Wilson interval of a share of `draws`, which has width even at 0 and 1."""
    centre, shrink = rate + _Z**2 / (2 * draws), 1 + _Z**2 / draws
    reach = _Z * math.sqrt(rate * (1 - rate) / draws + _Z**2 / (4 * draws**2))
    return max((centre - reach) / shrink, 0.0), min((centre + reach) / shrink, 1.0)


def effective_draws(values: pd.Series, stretches: pd.Series) -> float:
    """How many independent draws the mean of `values` is worth, when those of one stretch move together."""
    deviations = values - values.mean()
    sums = deviations.groupby(stretches).sum()
    apart, together = (deviations**2).sum(), (sums**2).sum() * len(sums) / max(len(sums) - 1, 1)
    return float(len(values) * (apart / together if together > apart else 1))


def rate_with_range(hits: pd.Series, trials: pd.DataFrame) -> tuple[float, float, float]:
    """The share of `hits`, one for some rows of `trials`, with its 95% range.

    Hits that are all alike cannot show how much the draws repeat each other, but their estimates can.
    """
    trials, hits = trials.loc[hits.index], hits.astype(float)
    draws = min(
        effective_draws(hits, trials["stretch"]), effective_draws(trials["estimate"], trials["onset"])
    )
    return float(hits.mean()), *wilson(float(hits.mean()), draws)


def most_false_alarms(alpha: float, draws: int) -> float:
    """The highest rate that chance explains in a one-sided test at 5%."""
    return alpha + NormalDist().inv_cdf(0.95) * math.sqrt(alpha * (1 - alpha) / max(draws, 1))


def clearly_biased(bias: float, error: float, half_width: float) -> bool:
    """Whether a mean estimate with this standard error is too large both for chance and for its interval."""
    return bool(abs(bias) > _BIAS_ERRORS * error and abs(bias) > _BIAS_SHARE * half_width)


def false_positives(trials: pd.DataFrame, alpha: float) -> dict[str, Any]:
    """Summarise one method's draws with no effect.

    It is calibrated if it answers nine draws in ten and its rate is not above `alpha` by more than chance
    explains. The test counts every draw, so that shared shocks excuse nothing.
    """
    signs = trials["sign"].dropna()
    answered = len(signs)
    rate = low = high = limit = math.nan
    if answered:
        rate, low, high = rate_with_range(signs != 0, trials)
        limit = most_false_alarms(alpha, answered)
    reasons = trials["reason"].dropna()
    return {
        "answered": answered,
        "false_positive_rate": rate,
        "false_positive_low": low,
        "false_positive_high": high,
        "calibrated": answered >= _MOSTLY * len(trials) and rate <= limit,
        "reason": reasons.mode().iloc[0] if len(reasons) else None,
    }
