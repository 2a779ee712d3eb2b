"""Decide for one question, from a survey of the whole input, all that must not depend on how it is split up."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from backdate.core import limits
from backdate.core.errors import InputError, did_you_mean, some
from backdate.core.findings import Finding
from backdate.panel.model import BUDGET, END, SPEND, Periods
from backdate.panel.question import Question, delay, least_history
from backdate.panel.schema.assignments import one_onset_each, tidy_assignments
from backdate.panel.schema.campaign_dates import read_ends, skipping
from backdate.panel.schema.columns import AMOUNT_ROLES, Layout, may_be_assigned, wanted_columns
from backdate.panel.schema.periods import Timeline, build_timeline
from backdate.panel.schema.rows import Rows
from backdate.panel.schema.survey import Survey, unit_names
from backdate.panel.schema.treatment import ON, read_flags, read_onsets
from backdate.panel.schema.wide_warnings import about_wide_columns
from backdate.parsing.amounts import WORD, decimal_mark
from backdate.parsing.text import as_text, fold
from backdate.parsing.time_text import TIMELESS, join_parts, mixes_calendars, without_footnote
from backdate.settings import Settings
from backdate.settings.combinations import COHORT_WORDS


@dataclass(frozen=True)
class Rules:
    """All that `assemble` needs besides rows. Small enough for a closure."""

    settings: Settings
    """The study's settings, with the table of `assignments` reduced to a word."""
    columns: dict[str, str]
    """The source's name for each role that the rows have."""
    timeline: Timeline
    times: dict[str, float]
    onsets: dict[str, float]
    """The key of each readable time and onset."""
    ends: dict[str, float]
    """The first key past each readable end."""
    early_periods: int
    """The periods before the earliest backdated onset, over which a varying covariate is averaged."""
    flags: dict[str, int]
    marks: dict[str, str]
    """The decimal mark of each text column that holds numbers. Other stratify text is a category."""
    problems: tuple[Finding, ...]
    layout: Layout
    timeless: tuple[str, ...]
    """The times, as the rows carry them, that are blank or name a total."""
    outcome_role: str
    """The role under which the panel read this question's outcome."""

    @property
    def periods(self) -> Periods:
        return self.timeline.periods

    @property
    def onset_labels(self) -> tuple[str, ...]:
        """By the index of a unit's first counted period: the onset as it was stated."""
        labels, late = self.periods.labels, delay(self.settings)
        return labels[:late] + labels[: len(labels) - late]

    def select(self, rows: Rows) -> Rows:
        """The question's own columns, out of the panel's."""
        amounts = rows.amounts | {"outcome": rows.amounts[self.outcome_role]}
        return Rows(
            {role: column for role, column in rows.labels.items() if role in self.columns},
            {role: column for role, column in amounts.items() if role in self.columns},
        )


def make_rules(
    survey: Survey, layout: Layout, question: Question, notes: Sequence[Finding] = ()
) -> tuple[Rules, pd.DataFrame | None]:
    """Return the rules and, with `assignments`, what that table says of each assigned unit."""
    settings, assignments = question.settings, question.assignments
    if settings.assignments is not None and assignments is None:
        raise ValueError("settings.assignments is set, but the table was not loaded")
    values: dict[str, Any] = {spec.name: getattr(settings, spec.name) for spec in fields(Settings)}
    values |= {"treated": unit_names(settings.treated), "exclude": unit_names(settings.exclude)}
    values["assignments"] = None if assignments is None else "assignments"
    values["tracking_uri"] = None  # the rules travel to the executors, and it may hold a password
    settings = Settings(**values)
    roles = layout.roles_for(settings)
    columns = {role: as_text(layout.names[layout.positions[read]]) for role, read in roles.items()}
    outcome_role = roles.get("outcome", "outcome")
    if layout.spread:
        columns |= {role: wanted_columns(settings)[role][1] for role in (layout.across, "outcome")}
    if layout.time_parts:
        columns["time"] = settings.time
    if not survey.times:
        raise InputError(
            f"Every row is excluded or has a blank {columns['unit']!r}. Check `unit` and `exclude`."
        )

    limits.check_times(len(survey.times), columns["time"])
    texts, footnotes = _time_texts(survey.times, layout, columns["time"])
    timeline, keys, found = build_timeline(
        set(texts.values()),
        {texts[time] for time in survey.observed[outcome_role] if time in texts},
        columns["time"],
        settings,
        joined=bool(layout.time_parts),
    )
    timeline, problems = (
        skipping(timeline, settings.skip_periods),
        [*notes, *about_wide_columns(layout, settings), *footnotes, *found],
    )
    times = {time: keys[text] for time, text in texts.items() if text in keys}

    flags: dict[str, int] = {}
    onsets: dict[str, float] = {}
    assigned, found = None, []
    if "flag" in columns:
        flags, found = read_flags(survey.flags, columns["flag"])
    elif "onset" in columns:
        onsets, found = read_onsets(
            survey.onsets, timeline, f"Column {columns['onset']!r}", never_allowed=True, in_panel=True
        )
    elif settings.treated:
        onsets, found = read_onsets([as_text(settings.onset)], timeline, "`onset`", never_allowed=False)
    elif assignments is not None:
        assigned, untidy = tidy_assignments(assignments, settings, columns)
        onsets, unread = read_onsets(set(assigned["onset"]), timeline, "`assignments`", never_allowed=True)
        assigned, conflicts = one_onset_each(assigned, onsets)
        found = untidy + unread + conflicts
        columns |= {"onset": "onset"} | _assigned_columns(assigned, columns, layout, question)
    problems += found

    ends, found = _ends(survey, timeline, settings, columns, assigned)
    problems += found
    starts = [
        *onsets.values(),
        *(times[time] for flag, time in survey.flag_times if flags.get(flag) == ON and time in times),
    ]
    cuts = timeline.locate(np.array(starts, float))[0] - settings.anticipation
    early = -(-int(cuts[cuts >= least_history(settings)].min(initial=len(timeline.periods))) // 3)

    marks = {}
    for role in sorted(columns):
        shapes = survey.shapes.get(roles.get(role, role))
        if shapes is not None and (role in AMOUNT_ROLES or WORD not in shapes):
            marks[role], doubts = decimal_mark(
                shapes, columns[role], settings.decimal, outcome=survey.shapes.get(outcome_role)
            )
            problems += doubts
    timeless = tuple(sorted(survey.times.keys() - texts.keys()))
    return Rules(
        settings,
        columns,
        timeline,
        times,
        onsets,
        ends,
        early,
        flags,
        marks,
        tuple(problems),
        layout,
        timeless,
        outcome_role,
    ), assigned


def _time_texts(times: dict[str, str], layout: Layout, column: str) -> tuple[dict[str, str], list[Finding]]:
    """The text to read for each time that names a period."""
    timeless = re.compile(TIMELESS)
    texts = {time: text for time, text in times.items() if not timeless.search(text)}
    problems = []
    if headers := [fold(layout.names[at]) for at in layout.time_parts]:
        texts = {time: join_parts(text, headers) for time, text in texts.items()}
        if mixes_calendars(headers):
            message = (
                f"The periods in {column!r} are taken to be numbered from the start of the fiscal year. If they "
                "are numbered from January, they are out of order: name the calendar year instead."
            )
            problems.append(Finding("fiscal_periods", message))
    bare = {time: without_footnote(text) for time, text in texts.items()}
    if not (marked := sorted({text for time, text in texts.items() if text != bare[time]})):
        return texts, problems
    message = (
        f"Some times in {column!r} carry a footnote, and count like any other: {some(marked)}. "
        "If their outcomes are provisional or incomplete, leave them out with `as_of` or `skip_periods`."
    )
    return bare, [*problems, Finding("footnoted_times", message)]


def _assigned_columns(
    assigned: pd.DataFrame, columns: dict[str, str], layout: Layout, question: Question
) -> dict[str, str]:
    """Name the segments and the spend that `assignments` supplies. Refuse those that nothing does."""
    assert question.assignments is not None
    found: dict[str, str] = {}
    for role, (setting, name) in wanted_columns(question.settings).items():
        if role == END or role in columns or not may_be_assigned(role) or fold(name) in COHORT_WORDS:
            continue
        if (held := BUDGET if role == SPEND else role) not in assigned:
            known = [*layout.names, *map(as_text, question.assignments.columns)]
            raise InputError(
                f"There is no column {name!r} for `{setting}` in the panel or in `assignments`."
                f"{did_you_mean(name, known)} The columns are {some(known, 12)}."
            )
        found |= {role: name, held: name}
    return found


def _ends(
    survey: Survey,
    timeline: Timeline,
    settings: Settings,
    columns: dict[str, str],
    assigned: pd.DataFrame | None,
) -> tuple[dict[str, float], list[Finding]]:
    if settings.end is not None:
        return read_ends([as_text(settings.end)], timeline, "`end`")
    if settings.end_column is None:
        return {}, []
    planned = assigned[END] if assigned is not None and END in assigned else None
    if (planned is not None) == (END in columns):
        where = "both the panel and" if END in columns else "neither the panel nor"
        raise InputError(
            f"Column {settings.end_column!r} of `end_column` is in {where} `assignments`. Have it in one of them."
        )
    columns.setdefault(END, settings.end_column)
    return read_ends(survey.ends if planned is None else set(planned), timeline, f"Column {columns[END]!r}")
