"""The estimators: each turns the blocks of either engine into evidence. settings/methods.py states their needs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from backdate.core.findings import Finding
from backdate.core.limits import check_regression_terms
from backdate.fitting.blocks import Blocks
from backdate.fitting.estimators import ESTIMATORS as SIMPLEX_ESTIMATORS
from backdate.fitting.fits import Evidence
from backdate.fitting.joined_fits import row_fits, score
from backdate.fitting.plan import Plan
from backdate.fitting.regression.study import regress
from backdate.fitting.together import as_fitted
from backdate.inference.auto import blend
from backdate.panel.model import END, POOL
from backdate.settings import Settings


class StudyEstimator(Protocol):
    def fit(self, units: Blocks, rows: Blocks, plan: Plan, settings: Settings) -> Evidence:
        """The evidence has a row for each treated unit of `rows`, which stands for one or more of `units`."""


class Simplex:
    """Weights of its own for each row, by the rule that the plan names."""

    def fit(self, units: Blocks, rows: Blocks, plan: Plan, settings: Settings) -> Evidence:
        return Evidence.merge([rows.fit_pools(plan)])


@dataclass(frozen=True)
class Regression:
    blends: bool = False
    """Whether a small pool is fitted with `augmented` too, and the two fits are averaged."""

    def fit(self, units: Blocks, rows: Blocks, plan: Plan, settings: Settings) -> Evidence:
        check_regression_terms(
            plan.covariates.names
        )  # planning also tries estimators that the study does not name
        regressions = regress(units, plan)
        fits = row_fits(units, rows, regressions.scorers)
        if self.blends and (blended := blend(rows, fits, plan, settings, regressions)):
            return blended
        return regressions.complete(rows.score(score, fits, plan), {"regression": 1.0})


ESTIMATORS: dict[str, StudyEstimator] = {
    "auto": Regression(blends=True),
    "regression": Regression(),
    **dict.fromkeys(SIMPLEX_ESTIMATORS, Simplex()),
}


def estimate(blocks: Blocks, plan: Plan, settings: Settings) -> Evidence:
    rows = as_fitted(blocks, plan, settings)
    fits = ESTIMATORS[settings.estimator].fit(blocks, rows, plan, settings)
    if rows is not blocks and any(map(len, fits.units)):
        series = fits.cohort()
        if series.attributes.filter([POOL, END]).assign(onset=series.onset).duplicated().any():
            message = (
                "Some treated units lack periods that others have, so `together` fits them as "
                f"{len(series):,} series, and every observed period counts. To join them all, set "
                "`missing` to zero or interpolate."
            )
            fits.warnings.append(Finding("joined_in_parts", message, "note"))
    return fits
