"""From launches with planted lifts to the chance of finding each, and to the lift that is found often enough."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from backdate.planning.rates import false_positives, rate_with_range


def design_figures(
    rows: pd.DataFrame, alpha: float, target: float, own: pd.DataFrame | None = None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The smallest lifts and the false alarms of one interval and of the verdict, and both their curves.

    A yes is promised no more often than in the trials on the cohort's `own` past, whose lifts may go on further.
    """
    alone, verdict = _curve(rows, "sign"), _curve(rows, "verdict")
    if own is not None:
        past = _curve(own, "verdict")
        verdict = verdict.reindex(past.index, method="ffill").assign(lift=past["lift"])
        verdict = verdict.mask((past["power"] < verdict["power"]) & (past["lift"] != 0), past, axis=0)
    figures = (
        _smallest_lift(alone, target, "detectable")
        | false_positives(rows[rows["lift"] == 0], alpha)
        | _smallest_lift(verdict, target, "confirmed")
        | {"confirmed_false_rate": verdict["power"].iloc[0]}
    )
    return figures, alone.assign(
        **{f"confirmed{end}": verdict[f"power{end}"] for end in ("", "_low", "_high")}
    )


def _curve(rows: pd.DataFrame, finding: str) -> pd.DataFrame:
    """Columns `lift`, `power`, `power_low` and `power_high`, by the `sign` or the `verdict` of some trials.

    A lift is found by an answer on its side of zero; a draw without an interval finds nothing.
    """
    points = [
        (lift, *rate_with_range(signs == np.sign(lift) if lift else signs.abs() == 1, rows))
        for lift, signs in rows.groupby("lift", sort=False)[finding]
    ]
    return pd.DataFrame(points, columns=["lift", "power", "power_low", "power_high"])


def _smallest_lift(points: pd.DataFrame, target: float, name: str) -> dict[str, float]:
    """Where a curve reaches `target`, with its 95% range: `name` + `_lift`, `_low` and `_high`."""
    return {
        f"{name}_{end}": crossing(points["lift"].to_numpy(), points[column].to_numpy(), target)
        for end, column in (("lift", "power"), ("low", "power_high"), ("high", "power_low"))
    }


def crossing(lifts: np.ndarray, found: np.ndarray, target: float) -> float:
    """The lift from which the curve stays at `target` or above, by linear interpolation."""
    below = np.flatnonzero(found < target)
    if not len(below):
        return float(lifts[1])
    last = below[-1]
    if last == len(lifts) - 1:
        return math.nan
    return float(np.interp(target, found[last : last + 2], lifts[last : last + 2]))
