"""Merge the censuses of all groups of units into one overview, the same however the units were grouped."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from backdate.core import limits
from backdate.core.errors import InputError, count, some
from backdate.core.findings import Finding
from backdate.panel.assembly.covariates import encode_covariates
from backdate.panel.assembly.doses import about_doses, band_starts
from backdate.panel.assembly.exposure import counted_from
from backdate.panel.assembly.flights import about_flights, restarting
from backdate.panel.census import Census, Status
from backdate.panel.encoding import Encoding
from backdate.panel.looks import Look
from backdate.panel.model import DOSE, END, MIN_HISTORY, NEVER, POOL, SPEND, Periods, segment_column
from backdate.panel.quality.data_warnings import second_looks
from backdate.panel.quality.messages import LEFT_OUT, MISSING_OPTIONS, STARTS_LAST, describe
from backdate.panel.quality.onsets import about_onsets
from backdate.panel.quality.spend_cover import about_spend
from backdate.panel.quality.unknown_units import mistyped_assignments, unknown_names
from backdate.panel.quality.whole_rows import Sampler, about_currency_columns, about_whole_rows
from backdate.panel.question import needed_history
from backdate.panel.schema.assignments import one_onset_each, tidy_assignments
from backdate.panel.schema.periods import Timeline
from backdate.panel.schema.rules import Rules
from backdate.parsing.text import as_text


@dataclass(frozen=True)
class Overview:
    """One question's units as the driver sees them: counts and flaws, but no outcomes."""

    periods: Periods
    onset_labels: tuple[str, ...]
    """By the index of a unit's first counted period: the onset as it was stated."""
    problems: tuple[Finding, ...]
    """Every error and warning. With an error the other members may be empty, and nothing is fitted."""
    cohorts: pd.DataFrame
    """Columns `pool`, `onset`, `end`, `units`: how many fittable treated units share the first three."""
    donors: dict[str, int]
    """Usable donors in each pool, not-yet-treated ones included when they serve."""
    not_yet_treated: bool
    """Whether treated units serve as donors for windows that end by their own onset."""
    left_out: pd.DataFrame
    """Columns `unit`, `onset` (label or null), `status`, `reason`: treated units that cannot be fitted."""
    timeline: Timeline
    units: pd.DataFrame
    """Columns `unit`, `pool`, `status`, `key` and any `spend` of the census, against which `launches` is read."""
    flights: pd.DataFrame | None
    """Where a `treated_column` switches off and on again: `unit`, `onset` and `stop` of each time that it is on."""
    covariates: Encoding = field(default_factory=Encoding)
    sequential: bool = False
    """Whether predictions stand in for them afterwards, and newcomers are fitted."""
    dose_bands: tuple[float, ...] = ()
    """With `dose`: the least dose of each band."""
    look: Look = field(default_factory=Look)


def summarise(
    censuses: Sequence[Census], rules: Rules, assignments: pd.DataFrame | None, sampler: Sampler | None = None
) -> Overview:
    """Count cohorts and donors, list the treated units that are left out, and word every flaw."""
    settings = rules.settings
    census = Census.merge(censuses)
    units = census.units
    unknown = list(unknown_names(units["unit"], rules))
    problems = [*rules.problems, *unknown, *describe(census.flaws, rules, len(units))]
    problems += [*about_whole_rows(census, rules, sampler), *about_currency_columns(rules, sampler)]
    if rules.layout.units and census.flaws.keys() & {"not_numbers", "repeated"}:
        message = (
            f"There is no column {settings.unit!r} for `unit` nor {settings.outcome!r} for `outcome`, so each of "
            f"{some([rules.layout.names[at] for at in rules.layout.units])} was taken for a unit. If the table "
            "has a row for each unit and period, correct those two settings. "
            "Otherwise `exclude` the columns that are no units."
        )
        failed = _has_errors(problems)
        problems.insert(0, Finding("columns_taken_for_units", message, "error" if failed else "warning"))

    status = units["status"].to_numpy().copy()
    new, serving = units["new"].to_numpy(), status == Status.DONOR
    staggered = units["onset"][(status == Status.TREATED) | new].nunique() > 1
    if sequential := settings.sequential(staggered):
        status[new] = Status.TREATED
    fittable = status == Status.TREATED
    not_yet = bool(settings.treatment_ways) and (
        settings.donors == "not_yet_treated"
        or (staggered and (sequential or (settings.donors == "auto" and not serving.any())))
    )
    if not_yet:
        serving = serving | (fittable & (sequential | units["serves"].to_numpy()))
    donors = {str(pool): int(n) for pool, n in sorted(units[POOL][serving].value_counts().items())}
    if donors and settings.donors_by:
        status[fittable & ~units[POOL].isin(list(donors)).to_numpy()] = Status.NO_DONORS
    treated = units[status == Status.TREATED]
    cohorts = treated.groupby([POOL, "onset", END]).size().rename("units").reset_index()
    status[(units["onset"] == NEVER) & np.isfinite(units["key"])] = Status.NOT_STARTED
    left_out = _left_out(units.assign(status=status), rules, assignments)

    problems += mistyped_assignments(left_out["unit"][left_out["status"] == "not_in_panel"], units)
    problems += second_looks(census, rules)
    problems += about_onsets(census.onsets, settings)
    if settings.treatment_ways:
        # A misread setting explains an empty study better than the emptiness does.
        explained = bool(unknown) or _has_errors(rules.problems)
        if len(treated) or not explained:
            problems += _about_treated(len(treated), left_out, rules)
        problems += _about_donors(census, donors, not_yet and not sequential, rules)
        problems += _past_limits(treated, rules)
        problems += about_spend(units.assign(status=status), rules)
    bands: tuple[float, ...] = ()
    if DOSE in treated:
        problems += about_doses(census.flaws, treated[DOSE], rules.columns[DOSE])
        bands = band_starts(treated[DOSE])
    look = Look()
    if (to_come := rules.timeline.until_due) is not None and len(treated):
        so_far = len(rules.periods) - int(treated["onset"].min())
        look = Look(so_far, so_far + to_come)
        problems += look.findings(as_text(settings.decide_at))
    flights = None
    if (again := restarting(census.flights, settings.horizon)) and not _has_errors(rules.problems):
        problems = [each for each in problems if each.code != "treatment_switches_off"] + [
            about_flights(again)
        ]
        flights = census.flights
    covariates = Encoding()
    try:
        covariates = encode_covariates(
            settings.covariates, units[serving | fittable], serving[serving | fittable]
        )
        if settings.traits.limits_covariates:
            limits.check_regression_terms(covariates.names)
    except InputError as error:
        problems.append(Finding.error(str(error)))
    problems.sort(key=lambda problem: problem.severity != "error")
    return Overview(
        rules.periods,
        rules.onset_labels,
        tuple(problems),
        cohorts,
        donors,
        not_yet,
        left_out,
        rules.timeline,
        units.filter(["unit", POOL, "status", "key", SPEND]),
        flights,
        covariates,
        sequential,
        dose_bands=bands,
        look=look,
    )


def _has_errors(problems: Sequence[Finding]) -> bool:
    return any(problem.severity == "error" for problem in problems)


def _left_out(units: pd.DataFrame, rules: Rules, assignments: pd.DataFrame | None) -> pd.DataFrame:
    timeline, labels = rules.timeline, rules.periods.labels
    columns = ["unit", "status", "onset", "key", "history", POOL]
    rows = list(
        units.loc[units["status"] >= Status.ALWAYS_TREATED, columns].itertuples(index=False, name=None)
    )
    if assignments is not None:
        assigned = one_onset_each(tidy_assignments(assignments, rules.settings)[0], rules.onsets)[0]
        absent = assigned[~assigned["unit"].isin(units["unit"])]
        onsets = counted_from(timeline.locate(absent["key"].to_numpy())[0], rules)
        for unit, onset, key in zip(absent["unit"], onsets, absent["key"], strict=True):
            rows.append((unit, Status.NOT_IN_PANEL, onset, key, 0, ""))
    records = []
    for unit, status, onset, key, history, pool in sorted(rows):
        label = rules.onset_labels[onset] if 0 < onset < NEVER else timeline.clock.label(key)
        too_late = status == Status.NOT_STARTED and timeline.locate(np.array([key]))[0][0] < NEVER
        reason = (STARTS_LAST if too_late else LEFT_OUT[status][1]).format(
            onset=label,
            first=labels[0],
            last=labels[-1],
            history=count(history, "observed period"),
            pool=pool,
            least=needed_history(onset, rules.settings),
        )
        records.append((unit, label, Status(status).name.lower(), f"Unit {unit!r} {reason}"))
    return pd.DataFrame(records, columns=["unit", "onset", "status", "reason"], dtype=object)


def _about_treated(fittable: int, left_out: pd.DataFrame, rules: Rules) -> Iterator[Finding]:
    for status, (template, _) in LEFT_OUT.items():
        description = template.format(least=MIN_HISTORY)
        names = left_out["unit"][left_out["status"] == status.name.lower()].tolist()
        if names:
            message = (
                f"Left out {count(len(names), 'treated unit')} {description}: {some(names)}. "
                f"See status {status.name.lower()} in `unit_effects`."
            )
            yield Finding("treated_left_out", message)
    if fittable:
        return
    waiting = left_out[left_out["status"] == "not_started"]
    if rules.timeline.until_due == 0 and len(waiting):
        yield Finding.error(
            f"`decide_at` is {as_text(rules.settings.decide_at)}, before any effect can be measured: unit "
            f"{waiting['unit'].iloc[0]!r} starts in {waiting['onset'].iloc[0]}. Move it after the first onset."
        )
    elif len(left_out):
        why = " ".join(left_out.drop_duplicates("status")["reason"])
        if len(left_out) > 1:
            why = f"All {len(left_out):,} are left out. {why}"
        if "flag" in rules.columns and (left_out["status"] == "always_treated").all():
            why += (
                f" Column {rules.columns['flag']!r} must be 0 before a unit's onset, not mark the whole unit."
            )
        yield Finding.error(f"No treated unit can be fitted. {why}")
    else:
        (way,) = rules.settings.treatment_ways
        message = f"No unit is treated: `{way}` gives no onset to any unit that is not excluded. Check it."
        yield Finding.error(message)


def _about_donors(census: Census, donors: dict[str, int], not_yet: bool, rules: Rules) -> Iterator[Finding]:
    settings, statuses = rules.settings, census.units["status"]
    if (statuses == Status.DONOR).any():
        cause = ""
    elif unusable := int((statuses == Status.UNUSABLE_DONOR).sum()):
        cause = f"No donor is usable: every untreated unit ({unusable:,}) has missing or infinite outcomes. "
        rarest = int(census.present.argmin())
        cause += (
            f"Period {rules.periods.labels[rarest]} has an outcome for only "
            f"{count(int(census.present[rarest]), 'unit')}. {MISSING_OPTIONS} "
            "If units report on different dates, set `frequency`. "
            + (
                "`estimator: auto` can use donors with gaps. "
                if settings.traits.needs_complete_donors
                else ""
            )
        )
    else:
        cause = "There is no donor: no unit stays untreated. "
        if (statuses == Status.ALWAYS_TREATED).any() and "onset" in rules.columns:
            cause += "If an onset such as 0 or -1 means never, make it blank. "
    if not_yet and settings.horizon is None:
        message = (
            "Not-yet-treated units can serve as donors, but that needs `horizon`, the number of periods "
        )
        yield Finding.error(f"{cause}{message}after each onset that count. Set it.")
    elif not donors:
        advice = "Add untreated units"
        if settings.donors == "never_treated":
            advice += ", or for a staggered rollout set `donors` to not_yet_treated and give a `horizon`"
        yield Finding.error(f"{cause}{advice}.")
    elif not_yet and settings.donors == "auto":
        yield Finding(
            "not_yet_treated_donors", f"{cause}Not-yet-treated units serve as donors, until their own onset."
        )


def _past_limits(treated: pd.DataFrame, rules: Rules) -> Iterator[Finding]:
    try:
        limits.check_segments(
            sum(treated[segment_column(name)].nunique() for name in rules.settings.segment_by)
        )
    except InputError as error:
        yield Finding.error(str(error))
