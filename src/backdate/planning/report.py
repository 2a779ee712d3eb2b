"""What the answers of planning share: their notes, and the ways they are shown."""

from __future__ import annotations

import math
import os
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from backdate.core.errors import count
from backdate.planning.cohorts import Design
from backdate.readout import details
from backdate.readout.document import Chart, Figure, Table, framed, named, render, shorten
from backdate.results import text
from backdate.results.as_json import records
from backdate.settings import Settings
from backdate.settings.methods import DEFAULT_ESTIMATOR, RECOMMENDED_ESTIMATOR

FEW_WINDOWS = 3
_FEW_DRAWS = 100


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Report(ABC):
    """Print it for the answer; a notebook shows the page."""

    _kind: ClassVar[str]

    settings: Settings
    draws: int
    cohort_size: int
    """Units in a typical pretend cohort of the main design."""
    duration: int
    """Periods in its window."""
    table: pd.DataFrame
    notes: tuple[str, ...]
    """What was capped or shrunk, and what else limits the answer."""
    break_even_lift: float | None = None
    """With `spend`: the lift at which it pays for itself, were the outcome to stay as it lately was."""

    @property
    def answer(self) -> str:
        """The finding in a sentence or two."""
        if self.break_even_lift is None:
            return self._answer()
        if self.break_even_lift < 0:
            return f"{self._answer()} The cut pays off at a fall of less than {share(-self.break_even_lift)}."
        return f"{self._answer()} The spend breaks even at a lift of about {share(self.break_even_lift)}."

    @abstractmethod
    def _answer(self) -> str:
        """All of it but the spend."""

    @abstractmethod
    def _rows(self) -> list[list[str]]:
        """The table as text, its heading first."""

    @abstractmethod
    def _top(self) -> tuple[str, list[Figure]]:
        """The page's title, and its figures in large type."""

    @abstractmethod
    def _charts(self) -> dict[str, Chart]:
        """The page's charts by name, in order."""

    def to_dict(self) -> dict[str, Any]:
        """The answer and the table, ready for JSON."""
        return {
            "answer": self.answer,
            "alpha": self.settings.alpha,
            "draws": self.draws,
            "cohort_size": self.cohort_size,
            "duration": self.duration,
            "break_even_lift": self.break_even_lift,
            "table": records(self.table),
            "notes": list(self.notes),
        }

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return one self-contained page, and write it to `path` if given."""
        (title, figures), (heading, *rows) = self._top(), self._rows()
        html = render(
            "planning.html",
            title=title,
            kind=self._kind,
            report=self,
            scope=[
                f"Outcome: {shorten(self.settings.outcome)}",
                f"{self.draws:,} pretend launches on untreated data",
                f"{count(self.cohort_size, 'unit')} over {count(self.duration, 'period')}",
            ],
            figures=figures,
            charts=self._charts(),
            table=Table([[name.capitalize() for name in heading], *rows]),
            settings=details.settings(self.settings),
        )
        if path is not None:
            Path(path).write_text(html, encoding="utf-8")
        return html

    def chart(self, name: str | None = None) -> Chart:
        """One chart of the page on its own; the first, by default."""
        charts = self._charts()
        return named(name or next(iter(charts)), charts)

    def _repr_html_(self) -> str:
        return framed(self.to_html())

    def __repr__(self) -> str:
        notes = "\n".join(_wrap(f"Note: {note}") for note in self.notes)
        return "\n\n".join(filter(None, [_wrap(self.answer), text.table(self._rows()), notes]))


def design_notes(design: Design, reached: int, size_given: bool, draws: int) -> Iterator[str]:
    """Say where the pretend launches fall short of the real one."""
    history = design.history
    yield from history.notes
    if not len(history.cohort) and history.settings.design != "randomized":
        yield (
            "No cohort is given, so the pretend ones are drawn at random. Hand-picked units are usually "
            "harder to match; name them with `planned`."
        )
    wanted = design.size if size_given else max(design.size, history.cohort_size)
    if reached < wanted and not history.clusters:
        why = (
            "the untreated data hold no more"
            if reached < design.size
            else "larger ones are drawn only if you ask for their size"
        )
        yield (
            f"The pretend cohorts have about {count(reached, 'unit')}, not {wanted:,}: {why}. A larger "
            "cohort gets narrower intervals and, from methods that miss shared error, more false alarms."
        )
    if history.clusters:
        yield f"Whole groups of {history.settings.cluster_by!r} are launched, so the cohorts' sizes vary."
    yield from covariate_notes(history.settings)
    if history.settings.checks:
        yield "The pretend launches run no `checks`: those stand beside a verdict, and never change it."
    if history.settings.other_outcomes or history.settings.guardrails:
        yield f"The pretend launches measure {history.settings.outcome!r} alone, with no other outcome or guardrail."
    if history.settings.dose:
        yield "The pretend launches have no `dose`: they measure the whole cohort's lift, and not its trend."
    if history.settings.decide_at is not None:
        yield "Each pretend launch gets a single look. The range at `decide_at` is about 5% wider than these."
    if draws < _FEW_DRAWS:
        yield f"With {draws} draws only a gross excess of false alarms shows. Raise `draws` to be sure."
    if design.separate_windows < FEW_WINDOWS:
        yield (
            f"The history has room for only {count(design.separate_windows, 'separate window')} of "
            f"{count(design.duration, 'period')}, so the draws share the same few shocks. The ranges "
            "describe this history, and another stretch of time may differ by more."
        )


def covariate_notes(settings: Settings) -> Iterator[str]:
    if settings.covariates:
        yield (
            "Each unit keeps one value of each covariate for all pretend launches. One that varies in time may "
            "then have seen their windows, which would flatter these figures."
        )


def pointer_to_auto(settings: Settings) -> Iterator[str]:
    if settings.estimator == DEFAULT_ESTIMATOR:
        yield f"This is the paper's method. `estimator: {RECOMMENDED_ESTIMATOR}` often detects smaller lifts."


def share(value: float) -> str:
    """An unsigned percentage, or nothing for NaN."""
    return "" if math.isnan(value) else text.percent(value).lstrip("+")


def lift_with_range(lift: float, low: float, high: float) -> str:
    most = share(abs(high))
    return f"{text.percent(lift)} ({share(abs(low))}" + (f" to {most})" if most else " or more)")


def rate(row: Any) -> str:
    """A row's false-positive rate with its Monte Carlo range."""
    if math.isnan(row.false_positive_rate):
        return "no interval"
    return f"{row.false_positive_rate:.1%} ({row.false_positive_low:.0%} to {row.false_positive_high:.0%})"


def _wrap(sentence: str) -> str:
    return textwrap.fill(sentence, 100, break_long_words=False, break_on_hyphens=False)
