"""A study's treatment, with its table loaded. Treatment that turns out to come in flights is restated as `launches`."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from backdate.core.errors import InputError
from backdate.panel.overview import Overview
from backdate.panel.question import Question
from backdate.panel.schema.flights import from_assignments, from_flags
from backdate.reading import sources
from backdate.settings import Settings


@dataclass(frozen=True)
class Treatment:
    study: Settings
    question: Question
    """With `launches`, it has no onsets: every unit comes back as a donor."""
    launches: pd.DataFrame | None = None

    @staticmethod
    def of(study: Settings) -> Treatment:
        if study.launches is not None:
            table = sources.in_memory(study.launches, study, whole=True).frame
            return Treatment(study, Question(study).untreated(), table)
        if study.assignments is None:
            return Treatment(study, Question(study))
        assignments = sources.in_memory(study.assignments, study, whole=True).frame
        if (table := from_assignments(assignments, study)) is None:
            return Treatment(study, Question(study, assignments))
        try:
            return Treatment.of(study.replace(assignments=None, launches=table))
        except InputError as error:
            raise InputError(
                f"`assignments` gives some units more than one onset, which makes it a table of `launches`. {error}"
            ) from None

    @property
    def questions(self) -> dict[str, Question]:
        """One for each outcome, the study's own first."""
        own, *others = self.study.outcomes
        return {own: self.question} | {column: self.question.about(column) for column in others}

    def in_flights(self, overview: Overview) -> Treatment | None:
        """None without flights, and for a study that cannot have `launches`, whose overview warns of them."""
        if self.study.dose or (table := from_flags(overview, self.study)) is None:
            return None
        spend = None if "spend" in table else self.study.spend
        try:
            study = self.study.replace(
                treated_column=None, end=None, end_column=None, spend=spend, launches=table
            )
        except InputError:
            return None
        return Treatment.of(study)
