"""What the measured campaign cost."""

from __future__ import annotations

from backdate.core.errors import InputError, count
from backdate.core.findings import Finding
from backdate.fitting.fits import UnitFits
from backdate.panel.model import SPEND
from backdate.settings import Settings


def total_spend(settings: Settings, units: UnitFits, left_out: int) -> tuple[float | None, list[Finding]]:
    """The spend that the fitted units' effect is set against, and any warning about it."""
    if isinstance(settings.spend, str):
        if (spend := float(units.attributes[SPEND].sum())) <= 0:
            raise InputError(
                f"Column {settings.spend!r} of `spend` is zero in all counted periods of the fitted units. "
                "Give the campaign's cost as a number."
            )
        return spend, []
    if settings.spend is None or not left_out:
        return settings.spend, []
    return settings.spend, [
        Finding(
            "spend_covers_left_out",
            f"`spend` is the cost of the whole campaign, but the effect leaves out {count(left_out, 'treated unit')}, "
            "so the return is understated. Give the measured units' cost alone, or name a column.",
        )
    ]
