"""The tables of the readout. Each has a bounded number of rows, however large the study."""

from __future__ import annotations

import re
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from backdate.core.errors import count, some
from backdate.core.locations import without_password
from backdate.readout import wording
from backdate.readout.document import Table, shorten
from backdate.results import text
from backdate.results.tables import FITTED
from backdate.settings import Settings

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_EXTREMES = 3
_LEFT_OUT_PER_STATUS = 5
_ALWAYS_SHOWN = (
    "unit",
    "time",
    "outcome",
    "estimator",
    "intervals",
    "alpha",
    "max_shift",
    "replicates",
    "seed",
)
_PRIVATE = ("output", "tracking_uri", "experiment")
"""Addresses, which can hold credentials and mean nothing to a reader."""


def scope(result: ResultData) -> list[str]:
    """Who was treated, when, and until when it was measured."""
    periods = wording.cohort(result.trajectory).sort_values("period_index")["period"]
    units = result.unit_effects
    onsets = units["onset_index"][units["status"] == FITTED]
    first, last = units["onset"][onsets.idxmin()], units["onset"][onsets.idxmax()]
    who = count(result.n_treated, "treated unit") if len(onsets) > 1 else units["unit"][onsets.index[0]]
    return [
        f"{shorten(who)} compared with {count(result.n_donors, 'other')}",
        f"launched {first}" + f" to {last}" * (first != last),
        f"measured to {periods.iloc[-1]}",
    ]


def intervals(result: ResultData) -> Table:
    rows = [
        [
            name,
            f"No interval. {found.reason}" if found.reason else wording.METHODS.get(name, ""),
            text.p_value(found.p_value),
        ]
        for name, found in result.intervals.items()
    ]
    return Table([["Method", "What it rests on", "p"], *rows], prose=True)


def segments(result: ResultData) -> Table | None:
    alpha = result.study.alpha
    rows = [
        [
            shorten(row.name),
            wording.effect(row.estimate, row.metric),
            wording.span(row.low, row.high, row.metric),
            "yes" if row.clear else "not by rolling" if row.adjusted_p_value <= alpha else "no",
            f"{row.n_treated:,}",
            text.p_value(row.p_value),
            text.p_value(row.adjusted_p_value),
        ]
        for row in wording.segments(result).itertuples()
    ]
    heading = ["Segment", "Effect", f"{text.level(alpha)} range", "Clear", "Units", "p", "Adjusted p"]
    return Table([heading, *rows]) if rows else None


def extremes(result: ResultData) -> Table | None:
    """The units at either end, when there are too many for the chart to name them."""
    units = wording.fitted_units(result)
    if len(units) <= 10:
        return None
    rows = [["Highest and lowest units", "Total effect", "Observed"]]
    for part in (units.nlargest(_EXTREMES, "gap_sum"), units.nsmallest(_EXTREMES, "gap_sum")[::-1]):
        rows += [
            [shorten(row.unit), text.amount(row.gap_sum), wording.level(row.outcome_sum)]
            for row in part.itertuples()
        ]
    return Table(rows)


def checks(result: ResultData) -> Table:
    """The diagnostics' figures. Whether one is a worry is for the warnings to say."""
    found, n, period = result.diagnostics, result.n_treated, wording.period(result)
    rows = [["Check", "Finding"]]
    if (error := found.get("median_pre_rmse")) is not None:
        fit = f"The typical unit is missed by {wording.level(error)} a {period}"
        if (explained := found.get("median_pre_r_squared")) is not None:
            fit += f", and {max(explained, 0):.0%} of its ups and downs are followed"
        if 2 * found.get("units_fitted_perfectly", 0) > n:
            fit = "The typical unit is matched exactly, which says nothing about later periods"
        flattered = " This estimator can match almost any past, so go by the range."
        rows.append(
            ["Fit before the launch", f"{fit}." + flattered * (result.study.estimator == "augmented")]
        )
    if (early := found.get("early_gap_periods")) is None:
        rows.append(["Gap before the launch", "There is too little history to check for one."])
    else:
        finding = f"One opens {count(early, period)} early." if early else "None stands out."
        rows.append(["Gap before the launch", finding])
    if (outside := found.get("units_outside_donors")) is not None:
        finding = f"{outside:,} of {count(n, 'unit')} lay above or below every donor."
        rows.append(["Range of the donors", finding if outside else "No treated unit lies outside it."])
    if n > 1 and (unit := found.get("largest_unit")) and unit["share"] is not None:
        finding = f"“{shorten(unit['unit'])}” accounts for {text.amount(unit['share'] * result.total_effect)}"
        rows.append(
            ["Most influential unit", f"{finding} of the total of {text.amount(result.total_effect)}."]
        )
    if donor := found.get("influential_donor"):
        finding = f"Without “{shorten(donor['donor'])}” the total would move by about {text.amount(donor['change'])}."
        rows.append(["Most influential donor", finding])
    if (kappa := found.get("a3_kappa")) is not None:
        finding = f"Placebo gaps vary {kappa:.2f} times as much by date as by unit (κ). Under 1 is good."
        rows.append(["Shared movement", finding])
    if pairs := found.get("placebo_pairs"):
        rows.append(["Evidence on the error", f"{count(pairs, 'backdated fit')}."])
    return Table(rows, prose=True)


def left_out(result: ResultData) -> Table | None:
    """A few units for each reason, and how many there are of each."""
    units = result.unit_effects
    units = units.loc[units["status"] != FITTED, ["unit", "status", "reason"]]
    if units.empty:
        return None
    shown = units.groupby("status").head(_LEFT_OUT_PER_STATUS).sort_values("status", kind="stable")
    rows = [[shorten(row.unit), shorten(row.reason, 400)] for row in shown.itertuples()]
    counts = ", ".join(
        f"{n:,} {status.replace('_', ' ')}" for status, n in units["status"].value_counts().items()
    )
    note = f"{len(shown)} of {len(units):,} are listed ({counts}). The table `unit_effects` has them all."
    return Table([["Unit", "Why"], *rows], note * (len(shown) < len(units)), prose=True)


def settings(study: Settings) -> Table:
    """The settings that shape every answer, and any other that differs from its default."""
    rows = [["Setting", "Value"]]
    for spec in fields(Settings):
        value = getattr(study, spec.name)
        changed = hasattr(value, "columns") or value != spec.default
        if spec.name in _ALWAYS_SHOWN or (changed and spec.name not in _PRIVATE):
            rows.append([spec.name, shorten(_setting(spec.name, value), 300)])
    return Table(rows, prose=True)


def _setting(name: str, value: Any) -> str:
    if hasattr(value, "columns"):
        return "a table"
    if name in ("data", "assignments"):
        return re.split(r"[/\\]", without_password(value).partition("?")[0].rstrip("/\\"))[-1]
    if isinstance(value, tuple):
        return ", ".join(value) if len(value) <= 13 else some(value, 10)
    return str(value)
