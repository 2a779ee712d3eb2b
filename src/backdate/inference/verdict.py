"""The one rule that turns intervals into a verdict. Sentences, warnings, pages, tables and power all read it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from backdate.inference.interval import Interval
from backdate.settings.methods import INTERVALS

NO_EFFECT, UNJUDGED = "No clear effect", "Cannot be judged"
NO_TREND = "No clear trend"
CONFIRMED = ("Rise", "Fall")
DOUBTS_THE_RANGE = (
    "drift",
    "early_gap",
    "late_onset",
    "adoption_took_a_visit",
    "onsets_follow_outcomes",
    "outside_donors",
    "units_move_together",
    "few_placebos",
    "few_draws",
)
"""The warnings that say that the model may be further off than its interval allows."""


@dataclass(frozen=True)
class Verdict:
    """What the intervals of a cohort, or of one segment, say together."""

    label: str
    """Rise, Fall, Possible rise, Possible fall, No clear effect or Cannot be judged."""
    found: bool
    """Whether the headline, taken alone, finds an effect."""
    confirmed: bool
    """Whether the answer is yes: the label is Rise or Fall."""
    check: str | None = None
    """The method whose answer allows for the error that all units share: the headline, if it does."""
    disputed_by: str | None = None
    """The check, if the headline finds an effect and it does not."""
    found_only_by: str | None = None
    """The check, if it finds an effect and the headline does not."""
    withheld: bool = False
    """Whether a critical finding stands in the way of a yes."""
    backed: bool = False
    """Whether the intervals, taken alone, confirm an effect."""

    @property
    def disputed(self) -> bool:
        return self.disputed_by is not None

    @property
    def possible(self) -> bool:
        """Whether the headline's bounds exclude zero, and yet the answer is not yes."""
        return not self.confirmed and self.label not in (NO_EFFECT, UNJUDGED)


def decide(
    intervals: Mapping[str, Interval],
    headline: str,
    adjusted: Mapping[str, float] | None = None,
    alpha: float = 0.05,
    flipped: bool = False,
    withheld: bool = False,
) -> Verdict:
    """Judge the headline in the light of the other intervals.

    An effect is confirmed if the headline finds it, and so does the best witness at hand: a method that
    sees shared error, or failing that one that sees the model's bias. The headline can be its own witness.

    Args:
        intervals: Each method's answer.
        headline: The method to go by.
        adjusted: For a segment, each method's p-value adjusted for the number of segments, or NaN.
        alpha: What the adjusted p-values are compared with.
        flipped: Whether the intervals are ratios to a negative total, so that a rise lies below zero.
        withheld: Whether the study has a critical finding. Then no effect is confirmed.
    """

    def finds(name: str) -> bool:
        return bool(intervals[name].significant) and not (adjusted or {}).get(name, 0) > alpha

    main = intervals[headline]
    # Bounds that exclude zero on too little evidence neither confirm an effect nor speak against it.
    others = [name for name, each in intervals.items() if name != headline and _answers(each)]
    witnesses = ([headline] if main.significant is not None else []) + others
    check = next((name for name in witnesses if INTERVALS[name].sees_shared_error), None)
    found = finds(headline)
    if check:
        backed = finds(check)
    else:
        aware = [finds(name) for name in others if INTERVALS[name].sees_bias]
        backed = INTERVALS[headline].sees_bias or (bool(aware) and all(aware))
    confirmed = found and backed and not withheld

    if main.significant is None:
        label = UNJUDGED
    elif side := _side(main):
        direction = "rise" if (side > 0) != flipped else "fall"
        label = direction.capitalize() if confirmed else f"Possible {direction}"
    else:
        label = NO_EFFECT
    return Verdict(
        label,
        found,
        confirmed,
        check,
        disputed_by=check if found and not backed else None,
        found_only_by=check if backed and not found else None,
        withheld=withheld,
        backed=found and backed,
    )


def _side(interval: Interval) -> int:
    """1 or -1 for bounds that lie wholly above or below zero, and otherwise 0."""
    if interval.low is None or interval.high is None:
        return 0
    return int(interval.low > 0) - int(interval.high < 0)


def _answers(interval: Interval) -> bool:
    return interval.significant is not None and interval.significant == bool(_side(interval))
