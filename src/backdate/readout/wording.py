"""Words and figures that several parts of the readout share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from backdate.fitting.totals import ALL
from backdate.readout.document import shorten
from backdate.results import text
from backdate.results.tables import FITTED

if TYPE_CHECKING:
    from backdate.results.data import ResultData

METHODS = {
    "placebo": "Errors of the same model at backdated launch dates, resampled over units.",
    "studentized": "The same errors, scaled to how much the units differ.",
    "rolling": "The whole cohort's errors over earlier stretches of time, which include what units share.",
    "gaussian": "Only how much the units differ. It ignores the model's bias.",
    "gaussian_ratio": "Only how much the units' percentages differ. It ignores the model's bias.",
    "jackknife": "Leaves out one treated unit at a time. It ignores the model's bias.",
    "subsampling": "Random subsets of the treated units. It ignores the model's bias.",
    "in_space": "Donors fitted as if they had been treated.",
    "conformal_constant": "Gaps before and after the launch, rotated in time, for a constant effect.",
    "conformal_linear": "Gaps before and after the launch, rotated in time, for a growing effect.",
    "conformal_quadratic": "Gaps before and after the launch, rotated in time, for a curved effect.",
    "parametric": "Panels simulated from a factor model of the data.",
    "scpi": "The prediction interval of the scpi package.",
}

_DAYS = {"day": (1, 1), "week": (7, 7), "month": (28, 31), "quarter": (90, 92), "year": (365, 366)}


def outcome(result: ResultData) -> str:
    return shorten(result.study.outcome)


def scale(result: ResultData) -> str:
    """What an effect on the result's metric measures."""
    name = shorten(result.study.outcome, 24)
    return (
        f"Effect as a share of observed {name}" if result.metric == "relative" else f"Total effect on {name}"
    )


def period(result: ResultData) -> str:
    """What to call one period: a week or a month where the dates show it."""
    dates = pd.to_datetime(cohort(result.trajectory)["date"].head(50))
    days = dates.diff().dt.days.dropna().median()
    return next((name for name, (least, most) in _DAYS.items() if least <= days <= most), "period")


def missing(value: Any) -> bool:
    return value is None or math.isnan(value)


def effect(value: Any, metric: str) -> str:
    return "none" if missing(value) else text.effect(value, metric)


def span(low: Any, high: Any, metric: str) -> str:
    return (
        "no interval" if missing(low) or missing(high) else f"{effect(low, metric)} to {effect(high, metric)}"
    )


def level(value: float) -> str:
    """An outcome, which needs no plus sign."""
    return text.amount(value).lstrip("+")


def fitted_units(result: ResultData) -> pd.DataFrame:
    """The columns of `unit_effects` that the readout uses, for the units in the estimate."""
    units = result.unit_effects
    return units.loc[units["status"] == FITTED, ["unit", "gap_sum", "outcome_sum"]]


def onset_range(result: ResultData) -> tuple[int, int]:
    """The first and the last onset of the fitted units, as period indexes."""
    units = result.unit_effects
    onsets = units["onset_index"][units["status"] == FITTED]
    return int(onsets.min()), int(onsets.max())


def cohort(frame: pd.DataFrame) -> pd.DataFrame:
    """The whole cohort's rows of a table with segments."""
    return frame[frame["segment"] == ALL]


def segments(result: ResultData) -> pd.DataFrame:
    """Each segment under the headline method, with `name`, and `clear`: whether its effect stands out.

    That takes an adjusted p-value within alpha, from `rolling` too wherever it answers.
    """
    rows = result.segments[result.segments["segment"] != ALL]
    alpha, headline = result.study.alpha, rows[rows["headline"].astype(bool)]
    doubted = rows["segment"][(rows["method"] == "rolling") & (rows["adjusted_p_value"] > alpha)]
    return headline.assign(
        name=[name.replace("=", ": ", 1) for name in headline["segment"]],
        clear=(headline["adjusted_p_value"] <= alpha) & ~headline["segment"].isin(doubted),
    )
