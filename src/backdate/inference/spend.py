"""What the measured campaign cost."""

from __future__ import annotations

from backdate.core.errors import InputError, count
from backdate.core.findings import Finding
from backdate.fitting.fits import UnitFits
from backdate.inference.verdict import Verdict
from backdate.panel.model import SPEND
from backdate.settings import Settings

UNMATCHED = ("spend_unmatched", "spend_covers_left_out")
"""The codes of the findings that leave no verdict on break-even."""


def total_spend(
    settings: Settings, units: UnitFits, left_out: int, verdict: Verdict
) -> tuple[float | None, list[Finding]]:
    """The spend that the fitted units' effect is set against, and any warnings about it."""
    spend, warnings = settings.spend, []
    if isinstance(spend, str):
        if not (spend := float(units.attributes[SPEND].sum())):
            raise InputError(
                f"Column {settings.spend!r} of `spend` is zero in all counted periods of the fitted units. "
                "Give the campaign's cost as a number."
            )
    elif spend and left_out:
        treated = count(left_out + int(units.members.sum()), "treated unit")
        message = (
            f"All of the `spend` counts, but the effect leaves out {left_out:,} of {treated}. So the return is "
            "understated, and there is no verdict on break-even. Name a column with each unit's spend, or `exclude` "
            "those units and give the others' cost."
        )
        warnings.append(Finding("spend_covers_left_out", message))
    if spend and verdict.found and spend * units.gap_sum.sum() < 0:
        message = (
            f"The outcome clearly fell, but `spend` is positive, which means that more was spent. Was that meant? If "
            f"spending was cut or paused, give the money saved as a negative `spend`: {-spend:.15g} in all."
            if spend > 0
            else "The outcome clearly rose, but `spend` is negative, which means that spending was cut. Was that "
            "meant? If more was spent, give it as a positive `spend`."
        )
        warnings.append(Finding("spend_against_effect", message))
    return spend, warnings
