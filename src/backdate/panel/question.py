"""What is asked of a panel, and what a unit needs to take part in the answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools, Ints
from backdate.panel.model import MIN_HISTORY
from backdate.settings import Settings
from backdate.settings.combinations import KNOWN_CHOICE
from backdate.settings.methods import Need, needs_of

_TREATMENT = ("treated_column", "onset_column", "treated", "onset", "assignments", "launches")
_CAMPAIGN = ("end", "end_column", "cooldown", "spend", "break_even", "dose")
_OF_THE_MAIN_OUTCOME = ("other_outcomes", "guardrails", "spend", "break_even", "segment_by", "checks")


@dataclass(frozen=True)
class Question:
    """One outcome, who was exposed when, and the weights and groups. A panel answers with an `Engine`.

    It may name any of the columns that the panel was opened with, and need not use them all.
    """

    settings: Settings
    assignments: pd.DataFrame | None = None
    """The table that `settings.assignments` names, loaded."""

    def about(self, outcome: str) -> Question:
        """The same launch, measured on another column."""
        settings = for_outcome(self.settings, outcome)
        if self.assignments is not None:  # these two may say what its columns are
            settings = settings.replace(spend=self.settings.spend, segment_by=self.settings.segment_by)
        return Question(settings, self.assignments)

    def untreated(self) -> Question:
        """The same outcome with no onsets, so that every unit comes back as a donor."""
        return Question(self.settings.replace(**dict.fromkeys(_TREATMENT + _CAMPAIGN)))


def for_outcome(settings: Settings, outcome: str) -> Settings:
    """The study of another column alone, less the work that has no bearing on its effect or its interval."""
    return settings.replace(
        outcome=outcome,
        denominator=None if outcome == settings.denominator else settings.denominator,
        max_shift=settings.max_shift if Need.PLACEBOS in needs_of(settings.intervals) else 1,
        **dict.fromkeys(_OF_THE_MAIN_OUTCOME),
    )


def delay(settings: Settings) -> int:
    """Periods from a stated onset to the first that counts. Whoever adopts was there to do so, which is no effect."""
    return int(settings.design == "self_selected")


def least_history(settings: Settings) -> int:
    """The periods that the panel needs before a cut. None is needed for backdating where the choice is known."""
    return MIN_HISTORY - 1 if settings.design in KNOWN_CHOICE else MIN_HISTORY


def needed_history(onsets: Ints, settings: Settings) -> Ints:
    """The observed periods that each treated unit needs before its cut, unless donors as new serve it."""
    return np.clip(onsets - settings.anticipation, least_history(settings), MIN_HISTORY)


def can_serve(known: Bools, onsets: Ints, settings: Settings) -> Bools:
    """Which units can be donors until their onsets. A simplex estimator needs every period of a donor."""
    until = np.minimum(onsets - settings.anticipation, known.shape[1])
    return observed_before(known, until) >= (until if settings.traits.needs_complete_donors else MIN_HISTORY)


def observed_before(known: Bools, stops: Ints) -> Ints:
    return (known & (np.arange(known.shape[1]) < stops[:, None])).sum(axis=1)
