"""How alike the treated units and their synthetic controls are in each covariate."""

from __future__ import annotations

from typing import Any

from backdate.fitting.fits import FitOutput
from backdate.panel.encoding import Encoding


def balance_table(fits: FitOutput, covariates: Encoding) -> list[dict[str, Any]]:
    """A row per term, with means on the covariate's own scale."""
    units = sum(map(len, fits.units))
    return [
        {"covariate": term.name, "donors": term.among_donors, "sd": term.sd}
        | {side: float(term.mean + term.sd * sums[at] / units) for side, sums in fits.balance.items()}
        for at, term in enumerate(covariates.terms)
    ]
