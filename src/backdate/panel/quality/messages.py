"""The wording of each flaw that `assemble` tallies, and of each reason for leaving a treated unit out."""

from __future__ import annotations

from collections.abc import Iterator

from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.panel.census import EXAMPLES, FlawCount, Status
from backdate.panel.schema.columns import wanted_columns
from backdate.panel.schema.rules import Rules

MISSING_OPTIONS = "`missing` can be skip, zero (no row means none), interpolate or error."

_ERRORS = {
    "not_numbers": "Column {outcome!r} has text that is not a number in {rows}: {who}. "
    "Write them as numbers in one currency and unit, or blank those whose value is unknown. "
    "If the decimal mark is the cause, set `decimal`.",
    "changes_currency": "Column {outcome!r} changes currency for {units}: {who}. "
    "Nothing is converted, so the change would count as an effect. Convert the amounts to one currency.",
    "missing": "The outcome is missing in {cells} of {units}: {who}. "
    "Supply them, or set `missing` to skip, to interpolate, or to zero if no row means none.",
    "several_onsets": "Column {onset!r} gives more than one onset to {who}. "
    "Keep each unit's first treated period only, or use `treated_column` for a 0/1 column.",
    "several_ends": "Column {end!r} gives more than one end to {who}. Keep each unit's last treated period only.",
    "end_before_onset": "The campaign ends before it starts for {units}: {who}. "
    "An end is the last treated period, so it cannot precede the onset. Correct one of them.",
    "bad_amount": "Column {column!r} of `{setting}` is negative or not a number in {rows}: {who}. Correct those cells.",
    "bad_spend": "Column {spend!r} of `spend` is not a number in {rows}: {who}. Correct those cells.",
    "varies": "Column {column!r} of `{setting}` must have one value for each unit, but varies for {who}. "
    "Give each unit one value, such as the one before its onset.",
}
_WARNINGS = {
    "no_unit": Finding(
        "blank_unit",
        "Ignored {rows} with an outcome but a blank {unit!r}. Name the unit if they belong in the panel.",
    ),
    "no_time": Finding(
        "blank_time",
        "Ignored {rows} with an outcome but a blank {time!r}, or a total in its place, of {who}. "
        "Give the time if they belong in the panel.",
    ),
    "error_cells": Finding(
        "error_cells",
        "Column {outcome!r} has a spreadsheet's error in {rows}, taken as missing: {who}. "
        "Mend the formulas if those outcomes exist.",
    ),
    "blank_parts": Finding(
        "blank_parts",
        "Some of the rows that are added up have a blank {outcome!r}, in {cells}: {who}. "
        "Without them the sums are too low. Supply them, write 0 if there was none, or blank all of those cells' rows.",
    ),
    "lost_parts": Finding(
        "lost_parts",
        "Fewer rows than usual are added up in {cells}: {who}. "
        "If a part is missing there, the sums are too low: supply it, or remove those cells' other rows.",
    ),
    "infinite": Finding(
        "infinite_outcome",
        "Left out {units} with an infinite {outcome!r}: {who}. "
        "A division by zero or the log of zero is the usual cause: correct those cells, or use the plain outcome.",
    ),
    "blank_flags": Finding(
        "blank_flags",
        "Column {flag!r} is blank in {rows}, of {who}. "
        "A blank counts as untreated before a unit's first treated row and as treated after it.",
    ),
    "vague_onset": Finding(
        "vague_onset",
        "Column {flag!r} turns on right after missing or blank rows for {units}: {who}. "
        "Their treatment may have begun earlier. Give exact onsets with `onset_column` or `assignments`.",
    ),
    "switches_off": Finding(
        "treatment_switches_off",
        "Treatment switches off again for {units}: {who}. "
        "Every period from the first onset on counts as treated, so the effect includes the time after it "
        "stopped. Give `end` or `end_column` to count only the periods while it was on, or `exclude` these units.",
    ),
    "between": Finding(
        "onset_between_periods",
        "The onset falls between periods for {units}: {who}. "
        "A period that may be treated in part counts as treated, which can dilute the effect. "
        "To choose otherwise, give the first treated period as the panel writes it.",
    ),
    "skipped_onset": Finding("skipped_onset", "The onset is in `skip_periods` for {units}: {who}.", "note"),
    "zeroed": Finding(
        "filled_with_zero", "Filled {cells} of {units} with zero, as `missing` says: {who}.", "note"
    ),
    "zeroed_ends": Finding(
        "zeros_at_ends",
        "The zeros include the first or last periods of {units}: {who}. "
        "If they started late or left, rather than had none, `exclude` them.",
    ),
    "interpolated": Finding(
        "interpolated",
        "Interpolated {cells} of {units}, as `missing` says: {who}. "
        "Gaps at either end of a series or next to its onset stay missing.",
        "note",
    ),
    "treated_gaps": Finding(
        "treated_gaps",
        "Outcomes are missing in {cells} of {treated}, fitted on the remaining periods: {who}. "
        + MISSING_OPTIONS,
    ),
    "donor_gaps": Finding(
        "donors_left_out", "Left out {donors} with missing outcomes: {who}. " + MISSING_OPTIONS
    ),
    "kept_donor_gaps": Finding(
        "donor_gaps",
        "Outcomes are missing in {cells} of {donors}, used in the periods that they have: {who}. "
        "If no row means no outcome, as in a table of purchases, set `missing` to zero.",
    ),
    "no_denominator": Finding(
        "blank_denominator",
        "Column {denominator!r} is blank in {cells} that have an outcome, which count as missing: "
        "{who}. Supply them.",
    ),
    "zero_denominator": Finding(
        "zero_denominator",
        "Column {denominator!r} is zero in {cells} that have an outcome, which carry no weight: "
        "{who}. Correct them if they should count.",
    ),
    "idle_donors": Finding(
        "idle_donors",
        "Column {denominator!r} is zero in {cells} of {donors}, whose rates there are interpolated: "
        "{who}. `estimator: auto` needs no such filling.",
    ),
    "spend_elsewhere": Finding(
        "spend_elsewhere",
        "Column {spend!r} also has spend before the onset or in untreated units: {who}. "
        "The effect is that of the extra spend, but the return divides it by all spend in the counted periods. "
        "Give the extra spend alone, as a number or a column.",
    ),
    "no_spend": Finding(
        "blank_spend",
        "Column {spend!r} is blank in {cells} of the campaign, taken as no spend: {who}. "
        "If there was some, the return is overstated. Supply it, or write 0.",
    ),
    "no_budget": Finding(
        "blank_spend",
        "Column {spend!r} of `assignments` is blank for {treated}, taken as no spend: {who}. "
        "If there was some, the return is overstated. Supply it, or write 0.",
    ),
    "no_cluster": Finding(
        "blank_cluster",
        "Column {cluster!r} of `cluster_by` is blank for {units}, each taken as a group of its own: "
        "{who}. Name their groups.",
    ),
    "no_covariate": Finding(
        "blank_covariate",
        "Column {column!r} of `covariates` has no value before the earliest backdated onset for "
        "{units}, which get the mean: {who}. Give each unit one value.",
    ),
    "no_level": Finding(
        "blank_stratum",
        "Column {column!r} of `stratify_by` has no value before the onset for {units}: {who}. "
        "Fill it in to place them in the right stratum.",
    ),
    "constant": Finding(
        "constant_donors",
        "The outcome never changes for {donors}, kept in the pool: {who}. "
        "If these are placeholders or closed units, `exclude` them.",
    ),
}

LEFT_OUT = {
    Status.ALWAYS_TREATED: (
        "treated from the first period or before",
        "is treated from {onset}, and the panel starts in {first}, so it has no untreated history. "
        "Supply earlier periods, or blank its onset if it was never treated.",
    ),
    Status.SHORT_HISTORY: (
        "with fewer than {least} observed pre-periods",
        "has {history} before its onset, {onset}, but needs {least}. Supply earlier history or exclude it.",
    ),
    Status.EMPTY_WINDOW: (
        "with no outcome in the periods that count",
        "has no outcome in the periods that count from its onset, {onset}. "
        "Supply them, or set `missing` to zero if no row means none.",
    ),
    Status.INFINITE_OUTCOME: (
        "with an infinite outcome",
        "has an infinite outcome. Correct or blank that cell.",
    ),
    Status.NO_DONORS: (
        "with no donor in the same `donors_by` group",
        "has no usable donor in its `donors_by` group, {pool!r}. Merge that group with another.",
    ),
    Status.NOT_IN_PANEL: (
        "named in `assignments` but absent from the panel",
        "is in `assignments` but not in the panel. Correct its id or supply its rows.",
    ),
    Status.NOT_STARTED: (
        "with an onset after the last period, so untreated throughout and free to serve as donors",
        "starts in {onset}, after the last period, {last}, so it counts as untreated. "
        "Supply later periods to measure it.",
    ),
}
"""For each status: how the summary describes such units, and the reason given for one."""

STARTS_LAST = (
    "starts in the last period, {last}, which `design: self_selected` takes for history, so it counts as "
    "untreated. Supply later periods to measure it."
)


def describe(flaws: dict[str, FlawCount], rules: Rules, units: int) -> Iterator[Finding]:
    """Word the tallies, in an order that does not depend on how they were gathered."""
    wanted = wanted_columns(rules.settings)
    sparse = flaws.get("stray_zeros", FlawCount()).units > max(units / 2, EXAMPLES)
    errors = {kind: Finding.error(message) for kind, message in _ERRORS.items()}
    for kind, template in (errors | _WARNINGS).items():
        for name in sorted(name for name in flaws if name.partition(":")[0] == kind):
            tally, role = flaws[name], name.partition(":")[2]
            message = template.message.format(
                who=tally,
                rows=count(tally.cases, "row"),
                cells=count(tally.cases, "unit-period"),
                units=count(tally.units, "unit"),
                treated=count(tally.units, "treated unit"),
                donors=count(tally.units, "donor"),
                column=rules.columns.get(role),
                setting=wanted[role][0] if role else None,
                **rules.columns,
            )
            strict = rules.settings.missing == "error"
            if strict and kind in ("treated_gaps", "donor_gaps", "kept_donor_gaps"):
                continue
            if kind == "constant" and "not_numbers" in flaws:  # stand-ins for the text
                continue
            if kind == "blank_parts" and rules.settings.missing == "zero":
                continue
            fatal = kind in _ERRORS or (
                strict and kind in ("infinite", "no_unit", "no_time", "no_denominator", "blank_parts")
            )
            # Where most units come and go, as customers do, their zeros need no second look.
            common = kind in ("zeroed_ends", "constant") and (
                tally.units > max(units / 10, EXAMPLES) or sparse
            )
            if common and kind == "zeroed_ends":  # Excluding those who stopped buying would bias the effect.
                continue
            severity = "note" if common else template.severity
            yield Finding(template.code, message, "error" if fatal else severity)
