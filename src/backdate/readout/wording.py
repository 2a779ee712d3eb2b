"""Words and figures that several parts of the readout share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from backdate.fitting import totals
from backdate.readout import plots
from backdate.readout.document import shorten
from backdate.results import text
from backdate.results.tables import FITTED

if TYPE_CHECKING:
    from backdate.results.data import ResultData

PHASES = {phase: phase.capitalize() for phase in totals.PHASES} | {totals.PHASES[-1]: "Afterwards"}

_DAYS = {"day": (1, 1), "week": (7, 7), "month": (28, 31), "quarter": (90, 92), "year": (365, 366)}


def outcome(result: ResultData) -> str:
    return shorten(result.study.outcome)


def effect_axis(result: ResultData, lift: bool | None = None) -> plots.Spec:
    """An axis for lifts or for totals: by default, whichever the answer leads with."""
    if text.shown_lift(result) is not None if lift is None else lift:
        return plots.axis("Lift over no launch", percent=True)
    return plots.axis(f"Total effect on {shorten(result.study.outcome, 24)}")


def period(result: ResultData) -> str:
    """What to call one period: a week or a month where the dates show it, or the column counts them."""
    first = cohort(result.trajectory).head(50)
    name = result.study.time.lower()
    if name in _DAYS and pd.to_numeric(first["period"], errors="coerce").diff().dropna().median() == 1:
        return name
    dates = pd.to_datetime(first["date"])
    days = dates.diff().dt.days.dropna().median()
    return next((name for name, (least, most) in _DAYS.items() if least <= days <= most), "period")


def fitted_units(result: ResultData) -> pd.DataFrame:
    """The columns of `unit_effects` that the readout uses, for the units in the estimate."""
    units = result.unit_effects
    return units.loc[units["status"] == FITTED, ["unit", "gap_sum", "outcome_sum", "periods"]]


def onset_range(result: ResultData) -> tuple[int, int]:
    """The first and the last onset of the fitted units, as period indexes."""
    units = result.unit_effects
    onsets = units["onset_index"][units["status"] == FITTED]
    return int(onsets.min()), int(onsets.max())


def cohort(frame: pd.DataFrame) -> pd.DataFrame:
    """The whole cohort's rows of a table with segments."""
    return frame[frame["segment"] == totals.ALL]


def phases(result: ResultData) -> pd.DataFrame:
    """The whole cohort's rows of `phases`, which is read only if the study fills it."""
    study = result.study
    if study.anticipation or study.end is not None or study.end_column:
        return cohort(result.phases)
    return pd.DataFrame(columns=["phase", "period_index"])


def calendar(periods: pd.DataFrame) -> tuple[list[Any], plots.Spec]:
    """Positions and an axis for rows with a `period` and a `date`, indexed by the period's index."""
    if periods["date"].notna().all() and periods["date"].is_unique:
        return [str(date)[:10] for date in periods["date"]], plots.axis(type="date", nticks=5)
    values = pd.to_numeric(periods["period"], errors="coerce").astype(float)
    # Numbers such as 202412 and 202501 are periods in a row, but not evenly spaced.
    if values.notna().all() and np.allclose(np.diff(np.diff(values) / np.diff(periods.index)), 0, atol=1e-3):
        whole: plots.Spec = {"dtick": whole_step(values)} if (values % 1 == 0).all() else {}
        return values.to_list(), plots.axis(tickformat="~f", **whole)
    ticks = periods["period"].iloc[len(periods) // 8 :: max(len(periods) // 4, 1)]
    axis = plots.axis(tickvals=ticks.index.to_list(), ticktext=[plots.literal(tick) for tick in ticks])
    return periods.index.to_list(), axis


def whole_step(values: pd.Series) -> int | None:
    """A tick at every whole number of a short axis, where plotly would put them at halves."""
    return 1 if values.max() - values.min() <= 8 else None
