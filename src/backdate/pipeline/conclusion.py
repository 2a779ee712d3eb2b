"""From fits to a `Result`. A fresh fit and a stored run that is bootstrapped again both end here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from backdate.core import limits
from backdate.core.errors import InputError, count, some
from backdate.core.findings import Finding, uncoded, withholds
from backdate.fitting.balance import balance_table
from backdate.fitting.fits import Evidence, UnitFits
from backdate.fitting.plan import Plan
from backdate.fitting.totals import ALL
from backdate.inference.checking.checks import Checked
from backdate.inference.checking.diagnostics import describe_donors, diagnose
from backdate.inference.contrasts import contrasts_table
from backdate.inference.dose import dose_table
from backdate.inference.interval import Interval, NoAnswer
from backdate.inference.methods import event_bands, interval
from backdate.inference.metric import choose_metric, relative_effect, small_outcome
from backdate.inference.sample import IntervalInput, Windows, parts_of
from backdate.inference.segments import intervals_table, split_segments
from backdate.inference.spend import total_spend
from backdate.inference.verdict import decide
from backdate.panel.looks import Look
from backdate.panel.overview import Overview
from backdate.results import tables
from backdate.results.data import ResultData, ResultTables
from backdate.results.schemas import as_frame
from backdate.settings.methods import Need, needs_of

if TYPE_CHECKING:
    from backdate.settings import Settings

_ABOUT_GAPS = ("donor_gaps", "periods_lack_rows")
"""The findings that point to `missing: zero`, which may be all that a study without any fit needs."""
_FAILURES = {
    "short_history": (
        "there is too little history before the onset, and too few donors are as new",
        "Supply earlier history or, if a missing period means no activity, set `missing: zero`.",
    ),
    "last_to_start": (
        "no donors remain once the last wave starts",
        "Those units still serve as donors for the earlier waves.",
    ),
    "not_certified": (
        "the fit could not be certified optimal",
        "Check the unit and its donors for extreme values.",
    ),
    "no_donors": (
        "no donor stays untreated through the window after the onset",
        "Set a shorter `horizon`, or add untreated units.",
    ),
    "few_donors": (
        "fewer than 3 donors are observed and untreated in some period of the window",
        "Add untreated units, set a shorter `horizon`, name such periods in `skip_periods`, "
        "or use fewer groups in `donors_by`.",
    ),
}


@dataclass(frozen=True)
class FitSummary:
    """All that the intervals and the diagnostics are drawn from."""

    units: UnitFits
    onset_labels: np.ndarray
    left_out: pd.DataFrame
    windows: Mapping[str, Windows]
    trajectory: pd.DataFrame
    event_study: pd.DataFrame
    weights: Callable[[], pa.Table | pd.DataFrame]
    n_donors: int
    facts: Mapping[str, Any]
    """The diagnostics that no setting of the intervals changes. Any others are overwritten."""
    error_parts: pd.DataFrame
    fixed_tables: Mapping[str, pd.DataFrame]
    """The optional tables that no setting of the intervals changes."""
    fits: Evidence | None = None


def gather(
    fits: Evidence,
    plan: Plan,
    overview: Overview,
    horizon: int | None,
    weights: Callable[[], pa.Table | pd.DataFrame],
    checked: Checked,
) -> FitSummary:
    """Collect the evidence of a fresh fit. Raises `InputError` if no unit got one."""
    labels, stated = (
        np.array(each, dtype=object) for each in (overview.periods.labels, overview.onset_labels)
    )
    warnings = [*fits.warnings, *checked.warnings, *overview.problems]
    left_out = [overview.left_out]
    for status in sorted({failure.status for failure in fits.failures}, reverse=True):
        cause, fix = _FAILURES[status]
        failures = [failure for failure in fits.failures if failure.status == status]
        if names := [name for failure in failures for name in failure.units]:
            onsets = stated[np.concatenate([failure.onsets for failure in failures])]
            reason = f"{cause.capitalize()}. {fix}"
            left_out.append(
                pd.DataFrame({"unit": names, "onset": onsets, "status": status, "reason": reason})
            )
            warnings.append(
                Finding(
                    "fit_failed",
                    f"Left out {count(len(names), 'treated unit')} ({some(sorted(names))}): {cause}. {fix}",
                )
            )
    if not any(map(len, fits.units)):
        gaps = [each.message for each in overview.problems if each.code in _ABOUT_GAPS]
        raise InputError(" ".join(["No treated unit could be fitted.", *gaps[-1:], warnings[-1].message]))
    if fits.uncertified_placebos:
        warnings.append(
            Finding(
                "placebos_left_out",
                f"Left out {count(fits.uncertified_placebos, 'backdated fit')} that could not be certified optimal.",
            )
        )

    units = fits.cohort()
    limits.check_magnitude(float(max((units.size / units.periods).max(), np.abs(units.pre_level).max())))
    if horizon and (short := int((units.onset + horizon > plan.n_periods).sum())):
        warnings.append(
            Finding(
                "horizon_not_reached",
                f"The panel ends before the `horizon` of {horizon} for {count(short, 'treated unit')}, so fewer "
                "periods count there. The effect may change as more periods come in.",
            )
        )
    facts = (
        describe_donors(fits)
        | fits.facts
        | checked.facts
        | {
            "small_outcome": small_outcome(units, fits.donor_medians),
            "uncertified_placebos": fits.uncertified_placebos,
            "not_yet_treated_donors": overview.not_yet_treated,
            "fit_findings": [asdict(each) for each in warnings],
            "panel_warnings": [each.message for each in warnings],
            "routine_warnings": [each.message for each in warnings if each.severity == "note"],
        }
    )
    if plan.dose_bands:
        facts["dose_bands"] = list(plan.dose_bands)
    if overview.look != Look():
        facts["look"] = asdict(overview.look)
    if plan.covariates:
        facts["balance"] = balance_table(fits, plan.covariates)
    lines = pd.concat(checked.lines or [pd.DataFrame({"period_index": np.arange(0)})], ignore_index=True)
    lines["period"] = labels[lines["period_index"]]
    totals = {name: fits.totals[name] for name in sorted(fits.totals)}
    return FitSummary(
        units=units,
        onset_labels=stated[units.onset],
        left_out=pd.concat([rows.astype(object) for rows in left_out]).sort_values("unit"),
        windows={
            name: Windows(plan.window_shifts, sums.windows, sums.steps) for name, sums in totals.items()
        },
        trajectory=tables.trajectory(totals, overview.periods),
        event_study=tables.event_study(totals, plan.latest_onset),
        weights=weights,
        n_donors=sum(overview.donors.values()),
        facts=facts,
        error_parts=pd.concat(fits.error_parts or [pd.DataFrame()], ignore_index=True),
        fixed_tables={
            "phases": tables.phases(totals, overview.periods),
            **checked.tables,
            "check_gaps": lines,
        },
        fits=fits,
    )


def conclude(
    evidence: FitSummary, study: Settings, run_id: str, known: Mapping[str, Interval] | None = None
) -> ResultTables:
    """Judge the evidence under the study's settings. Intervals in `known` are taken as they are."""
    units = evidence.units
    metric, metric_warnings = choose_metric(study, units, evidence.facts["small_outcome"])
    sample = IntervalInput(
        units,
        evidence.windows[ALL],
        study,
        metric == "relative",
        evidence.fits,
        parts_of(evidence.error_parts, ALL),
        Look.of(evidence.facts).share,
    )
    intervals = {name: (known or {}).get(name) or interval(name, sample) for name in study.intervals}
    draws = np.empty(0)
    with suppress(NoAnswer):
        if Need.PLACEBOS in needs_of(intervals):
            draws = sample.one_look.draws.effects
    draws.setflags(write=False)

    event = evidence.event_study
    diagnosis = diagnose(sample.one_look, intervals, event[event["segment"] == ALL], evidence.facts)
    samples = split_segments(sample, evidence.windows, evidence.error_parts)
    spend, spend_warnings = total_spend(
        study, units, len(evidence.left_out), decide(intervals, study.intervals[0])
    )
    of_model, of_data = (
        [*diagnosis.warnings, *metric_warnings],
        [*spend_warnings, *_fit_findings(evidence.facts)],
    )
    segments, of_segments = intervals_table(sample, intervals, samples, withholds([*of_model, *of_data]))
    findings = (*of_model, *of_segments, *of_data)
    optional = {
        **evidence.fixed_tables,
        "findings": pd.DataFrame([{"position": at, **asdict(each)} for at, each in enumerate(findings)]),
        "error_parts": evidence.error_parts,
        "dose_response": dose_table(
            sample,
            evidence.facts.get("dose_bands", ()),
            evidence.windows,
            evidence.error_parts,
            withholds(findings),
        ),
        "contrasts": contrasts_table(sample, samples),
    }
    rows: dict[str, Callable[[], pa.Table | pd.DataFrame]] = {
        "placebo_gaps": lambda: pa.concat_tables(tables.placebo_gaps(units, sample.strata)),
        "unit_effects": partial(
            tables.unit_effects, units, evidence.onset_labels, sample.strata, evidence.left_out
        ),
        "weights": evidence.weights,
        "trajectory": lambda: evidence.trajectory,
        "event_study": lambda: tables.with_bands(event, *event_bands(sample.one_look)),
        "windows": partial(tables.windows, evidence.windows),
        "intervals": lambda: segments,
    }
    rows |= {name: table.copy for name, table in optional.items() if len(table)}
    total = units.total
    result = ResultData(
        run_id=run_id,
        study=study,
        metric=metric,
        relative_effect=relative_effect(units, metric, study),
        lift=sample.scales.lift,
        total_effect=total,
        mean_effect=total / units.cells,
        n_treated=units.n_treated,
        n_donors=evidence.n_donors,
        n_left_out=len(evidence.left_out),
        intervals=intervals,
        _findings=findings,
        diagnostics=dict(evidence.facts) | diagnosis.figures,
        placebo_draws=draws,
        spend=spend,
        _load=lambda name: as_frame(name, rows.get(name, pd.DataFrame)(), run_id),
    )
    return ResultTables(result, units, sample.strata, evidence.left_out, rows)


def _fit_findings(facts: Mapping[str, Any]) -> list[Finding]:
    """Those that no setting of the intervals changes."""
    if "fit_findings" in facts:
        return [Finding(**each) for each in facts["fit_findings"]]
    return uncoded(facts["panel_warnings"], facts.get("routine_warnings", ()))
