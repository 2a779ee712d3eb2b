"""The tables of the readout. Each has a bounded number of rows, however large the study."""

from __future__ import annotations

import math
import re
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from backdate.core.errors import count, some
from backdate.core.locations import without_password
from backdate.panel.looks import Look
from backdate.parsing.text import as_text
from backdate.readout import wording
from backdate.readout.document import Table, shorten
from backdate.results import text
from backdate.results.scales import scales_of
from backdate.results.segments import segment_name, segment_rows
from backdate.results.tables import FITTED
from backdate.settings import Settings
from backdate.settings.combinations import KNOWN_CHOICE
from backdate.settings.methods import INTERVALS, Need, needs_of

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_EXTREMES = 3
_MOSTLY = 0.5
_LEFT_OUT_PER_STATUS = 5
_MOST_PAIRS = 15
_MOST_COVARIATES = 40
_ALWAYS_SHOWN = ("unit", "time", "outcome", "estimator", "intervals", "alpha")
_SHOWN_WITH_PLACEBOS = ("max_shift", "replicates", "seed")
_PRIVATE = ("output", "tracking_uri", "experiment")
"""Addresses, which can hold credentials and mean nothing to a reader."""


def scope(result: ResultData) -> list[str]:
    """Who was treated, when, and until when it was measured."""
    periods = wording.cohort(result.trajectory).sort_values("period_index")["period"]
    units = result.unit_effects
    onsets = units["onset_index"][units["status"] == FITTED]
    first, last = units["onset"][onsets.idxmin()], units["onset"][onsets.idxmax()]
    who = count(result.n_treated, "treated unit") if result.n_treated > 1 else units["unit"][onsets.index[0]]
    as_one = ", fitted together," if result.study.together and result.n_treated > 1 else ""
    waiting = result.diagnostics.get("not_yet_treated_donors")
    others = (
        f"those not yet treated among {result.n_donors:,}" if waiting else count(result.n_donors, "other")
    )
    facts = [
        f"{shorten(who)}{as_one} compared with {others}",
        f"launched {first}" + (f" to {last}" if first != last else ""),
    ]
    phases = wording.phases(result)
    if (phases["phase"] == "cooldown").any():
        facts.append(f"ran to {phases['period'][phases['phase'] == 'campaign'].iloc[-1]}")
    facts.append(f"measured to {periods.iloc[-1]}")
    if (look := Look.of(result.diagnostics)).interim:
        facts.append(
            f"interim look {look.number:,} of {look.looks:,}, decision due {as_text(result.study.decide_at)}"
        )
    return facts


def intervals(result: ResultData) -> Table:
    rows = [["Method", "What it rests on", "p"]]
    for name, found in result.intervals.items():
        traits = INTERVALS[name]
        basis = f"{traits.description[0].upper()}{traits.description[1:]}."
        basis += ("" if traits.sees_bias else " It ignores the model's bias.") + (
            " Its bounds are rough." if found.rough else ""
        )
        rows.append(
            [name, f"No interval. {found.reason}" if found.reason else basis, text.p_value(found.p_value)]
        )
    return Table(rows, prose=True)


def error_parts(result: ResultData) -> Table | None:
    """What the margin of error of `combined` is made of."""
    if not (parts := result.diagnostics.get("error_parts")):
        return None
    scales = scales_of(result)

    def margin(total: float) -> str:
        return f"±{text.plain(total / scales.cells if scales.logged else total)}"

    rows, note = [["Sampling error of treated units and donors", margin(parts["sampling"])]], ""
    if result.study.design not in KNOWN_CHOICE:
        both = margin(math.hypot(parts["sampling"], parts["shared"]))
        rows += [
            ["Error that the treated units share", margin(parts["shared"])],
            ["Both, added as squares", both],
        ]
        if (uncapped := margin(parts["uncapped"])) != both:
            rows.append(["Both, if every miss before the launch counted", uncapped])
            note = "The interval counts less of those misses where they look like selection on the past."
    heading = f"The margin of error of the {'mean gap' if scales.logged else 'total'}"
    return Table([[heading, text.level(result.study.alpha)], *rows], note)


def segments(result: ResultData) -> Table | None:
    rows = [
        [
            shorten(row.name),
            row.effect,
            row.range,
            row.verdict,
            f"{row.n_treated:,}",
            text.p_value(row.adjusted_p_value),
        ]
        for row in segment_rows(result).itertuples()
    ]
    scale = "Total" if text.shown_lift(result) is None else "Lift"
    heading = ["Segment", scale, f"{text.level(result.study.alpha)} range", "Verdict", "Units", "Adjusted p"]
    return Table([heading, *rows]) if rows else None


def contrasts(result: ResultData) -> Table | None:
    """The pairs of segments that differ most surely, the better one first."""
    if not result.study.segment_by or (pairs := result.contrasts.dropna(subset="low")).empty:
        return None

    def points(value: float) -> str:
        return text.percent(value)[:-1]

    rows = [
        ["Pair", "Lead in points of lift", f"{text.level(result.study.alpha)} range", "Clear", "Adjusted p"]
    ]
    for row in pairs.nsmallest(_MOST_PAIRS, "p_value").itertuples():
        sign = 1 if row.difference >= 0 else -1
        better, worse = (row.segment, row.other)[::sign]
        low, high = sorted((sign * row.low, sign * row.high))
        rows.append(
            [
                f"{shorten(segment_name(better), 40)} over {shorten(worse.partition('=')[2], 30)}",
                points(abs(row.difference)),
                text.span(low, high, points),
                "yes" if isinstance(row.winner, str) else "no",
                text.p_value(row.adjusted_p_value),
            ]
        )
    note = f"The {len(rows) - 1} clearest of {len(pairs):,} pairs. " if len(pairs) > _MOST_PAIRS else ""
    return Table(
        rows,
        note
        + (
            "Each range holds for its own pair; “Clear” allows for the number of pairs."
            if len(pairs) > 1
            else ""
        ),
    )


def balance(result: ResultData) -> Table | None:
    """Each covariate's mean among the treated, in their synthetic control and among all donors."""
    if not (terms := result.diagnostics.get("balance")):
        return None
    rows = [["Covariate", "Treated", "Synthetic", "All donors", "Left over (sd)"]]
    for term in terms[:_MOST_COVARIATES]:
        means = [text.plain(term[side]) for side in ("treated", "synthetic", "donors")]
        left = (term["treated"] - term["synthetic"]) / (term["sd"] or 1)
        rows.append([shorten(segment_name(term["covariate"])), *means, f"{round(left, 2) + 0:+.2f}"])
    note = "The last column is treated minus synthetic, in standard deviations. Under 0.1 is a good match."
    return Table(
        rows,
        note + (f" {len(rows) - 1} of {len(terms):,} are listed." if len(terms) > _MOST_COVARIATES else ""),
    )


def extremes(result: ResultData) -> Table | None:
    """The units at either end, when there are too many for the chart to name them."""
    units = wording.fitted_units(result)
    if len(units) <= 10 or result.study.logged or result.study.together:
        return None
    rows = [["Highest and lowest units", "Total effect", "Observed"]]
    for part in (units.nlargest(_EXTREMES, "gap_sum"), units.nsmallest(_EXTREMES, "gap_sum")[::-1]):
        rows += [
            [shorten(row.unit), text.amount(row.gap_sum), text.plain(row.outcome_sum)]
            for row in part.itertuples()
        ]
    if (result.diagnostics.get("unit_noise_share") or 0) < _MOSTLY:
        return Table(rows)
    return Table(
        rows,
        "Single units' gaps are mostly noise here: they differ about as much when nothing is launched. "
        "These units may just have been lucky or unlucky, so do not pick winners from this list.",
    )


def checks(result: ResultData) -> Table:
    """The diagnostics' figures. Whether one is a worry is for the warnings to say."""
    found, n, period = result.diagnostics, result.n_treated, wording.period(result)
    rows = [["Check", "Finding"]]
    if (error := found.get("median_pre_rmse")) is not None:
        fit = f"The typical unit is missed by {text.plain(error)} a {period}"
        if (explained := found.get("median_pre_r_squared")) is not None:
            fit += f", and {max(explained, 0):.0%} of its ups and downs are followed"
        if 2 * found.get("units_fitted_perfectly", 0) > n:
            fit = "The typical unit is matched exactly, which says nothing about later periods"
        flattered = " This estimator can match almost any past, so go by the range."
        rows.append(["Fit before the launch", f"{fit}." + flattered * result.study.traits.takes_ridge])
    if (miss := found.get("history_imbalance")) is not None:
        level = "level in logs" if result.study.logged else "level"
        finding = f"The weighted donors miss the treated units' history by {miss:.1%} of its {level}."
        rows.append(["Balance before the launch", finding])
    if (effective := found.get("effective_donors")) is not None:
        rows.append(
            ["Effective donors", f"The weights are worth {text.plain(float(f'{effective:.2g}'))} equal ones."]
        )
    if leaving := found.get("left_early"):
        finding = f"{leaving['treated']:.0%} of the treated units, and {leaving['donors']:.0%} of the donors."
        rows.append(["Left the data early", finding])
    if (early := found.get("early_gap_periods")) is None:
        rows.append(["Gap before the launch", "There is too little history to check for one."])
    else:
        finding = f"One opens {count(early, period)} early." if early else "None stands out."
        if early and result.study.design == "targeted":
            finding += " A rule that picks units on their recent outcomes leaves such a gap."
        elif early:
            finding += " Check the onset date, and how the units were picked."
        rows.append(["Gap before the launch", finding])
    if (outside := found.get("units_outside_donors")) is not None:
        finding = f"{outside:,} of {count(n, 'unit')} lay above or below every donor."
        rows.append(["Range of the donors", finding if outside else "No treated unit lies outside it."])
    summed = not result.study.logged  # a total of logs tells a reader nothing
    if (
        summed
        and n > 1
        and not result.study.together
        and (unit := found.get("largest_unit"))
        and unit["share"] is not None
    ):
        finding = f"“{shorten(unit['unit'])}” accounts for {text.amount(unit['share'] * result.total_effect)}"
        rows.append(
            ["Most influential unit", f"{finding} of the total of {text.amount(result.total_effect)}."]
        )
    if summed and (donor := found.get("influential_donor")):
        finding = f"Without “{shorten(donor['donor'])}” the total would move by about {text.amount(donor['change'])}."
        rows.append(["Most influential donor", finding])
    if (kappa := found.get("a3_kappa")) is not None:
        finding = f"Placebo gaps vary {kappa:.2f} times as much by date as by unit (κ). Under 1 is good."
        rows.append(["Shared movement", finding])
    if len(result.placebo_draws) and (pairs := found.get("placebo_pairs")):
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
    shown = _ALWAYS_SHOWN + _SHOWN_WITH_PLACEBOS * (Need.PLACEBOS in needs_of(study.intervals))
    for spec in fields(Settings):
        value = getattr(study, spec.name)
        changed = hasattr(value, "columns") or value != spec.default
        if spec.name in shown or (changed and spec.name not in _PRIVATE):
            rows.append([spec.name, shorten(_setting(spec.name, value), 300)])
    return Table(rows, prose=True)


def _setting(name: str, value: Any) -> str:
    if hasattr(value, "columns"):
        return "a table"
    if name in ("data", "assignments", "launches"):
        return re.split(r"[/\\]", without_password(value).partition("?")[0].rstrip("/\\"))[-1]
    if isinstance(value, dict):
        return ", ".join(f"{column}={limit:g}" for column, limit in value.items())
    if isinstance(value, tuple):
        return ", ".join(value) if len(value) <= 13 else some(value, 10)
    return f"{value:.15g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
