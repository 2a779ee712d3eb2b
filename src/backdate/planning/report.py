"""What a backtest and a power analysis share: their notes, and the ways they are shown."""

from __future__ import annotations

import math
import os
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from backdate.core.errors import count
from backdate.planning.cohorts import Design
from backdate.results import text
from backdate.results.as_json import records
from backdate.settings import Settings

if TYPE_CHECKING:
    from backdate.readout import Chart

_FEW_WINDOWS = 3
_FEW_DRAWS = 100


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Report(ABC):
    """Print it for the answer; a notebook shows the page."""

    settings: Settings
    draws: int
    cohort_size: int
    """Units in a typical pretend cohort of the main design."""
    duration: int
    """Periods in its window."""
    table: pd.DataFrame
    notes: tuple[str, ...]
    """What was capped or shrunk, and what else limits the answer."""

    @property
    @abstractmethod
    def answer(self) -> str:
        """The finding in a sentence or two."""

    @abstractmethod
    def _rows(self) -> list[list[str]]:
        """The table as text, its heading first."""

    def to_dict(self) -> dict[str, Any]:
        """The answer and the table, ready for JSON."""
        return {
            "answer": self.answer,
            "alpha": self.settings.alpha,
            "draws": self.draws,
            "cohort_size": self.cohort_size,
            "duration": self.duration,
            "table": records(self.table),
            "notes": list(self.notes),
        }

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return one self-contained page, and write it to `path` if given."""
        from backdate.planning.pages import page

        html = page(self)
        if path is not None:
            Path(path).write_text(html, encoding="utf-8")
        return html

    def chart(self, name: str | None = None) -> Chart:
        """One chart of the page on its own; the first, by default."""
        from backdate.planning.pages import chart

        return chart(self, name)

    def _repr_html_(self) -> str:
        from backdate.readout.document import framed

        return framed(self.to_html())

    def __repr__(self) -> str:
        notes = "\n".join(_wrap(f"Note: {note}") for note in self.notes)
        return "\n\n".join(filter(None, [_wrap(self.answer), text.table(self._rows()), notes]))


def design_notes(design: Design, reached: int, size_given: bool, draws: int) -> Iterator[str]:
    """Say where the pretend launches fall short of the real one."""
    history = design.history
    yield from history.notes
    if not len(history.cohort):
        yield (
            "No cohort is given, so the pretend ones are drawn at random. Hand-picked units are usually "
            "harder to match; name them with `planned`."
        )
    wanted = design.size if size_given else max(design.size, history.cohort_size)
    if reached < wanted:
        why = (
            "the untreated data hold no more"
            if reached < design.size
            else "larger ones are drawn only if you ask for their size"
        )
        yield (
            f"The pretend cohorts have about {count(reached, 'unit')}, not {wanted:,}: {why}. A larger "
            "cohort gets narrower intervals and, from every method but rolling, usually more false alarms."
        )
    if draws < _FEW_DRAWS:
        yield f"With {draws} draws only a gross excess of false alarms shows. Raise `draws` to be sure."
    if design.separate_windows < _FEW_WINDOWS:
        yield (
            f"The history has room for only {count(design.separate_windows, 'separate window')} of "
            f"{count(design.duration, 'period')}, so the draws share the same few shocks. The ranges "
            "describe this history, and another stretch of time may differ by more."
        )


def share(value: float) -> str:
    """An unsigned percentage, or nothing for NaN."""
    return "" if math.isnan(value) else text.percent(value).lstrip("+")


def rate(row: Any) -> str:
    """A row's false-positive rate with its Monte Carlo range."""
    if math.isnan(row.false_positive_rate):
        return "no interval"
    return f"{row.false_positive_rate:.1%} ({row.false_positive_low:.0%} to {row.false_positive_high:.0%})"


def _wrap(sentence: str) -> str:
    return textwrap.fill(sentence, 100, break_long_words=False, break_on_hyphens=False)
