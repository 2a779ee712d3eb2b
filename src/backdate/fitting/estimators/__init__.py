"""The estimators by name. Each prepares a donor pool once and then fits any number of units against it."""

from __future__ import annotations

from collections.abc import Callable

from backdate.core.arrays import Floats
from backdate.core.blocked import Blocked
from backdate.core.errors import InputError, did_you_mean
from backdate.fitting.estimators.augmented import Augmented
from backdate.fitting.estimators.sdid import SyntheticDifferences
from backdate.solver.paths import Estimator, Paths
from backdate.solver.pool import SimplexEstimator

__all__ = ["ESTIMATORS", "Estimator", "Paths", "make_estimator"]

ESTIMATORS: dict[str, Callable[[Floats | Blocked, float | None, Floats | None, int], Estimator]] = {
    "sc": lambda donors, ridge, covariates, lead: SimplexEstimator(donors, False, covariates),
    "demeaned": lambda donors, ridge, covariates, lead: SimplexEstimator(donors, True, covariates),
    "augmented": lambda donors, ridge, covariates, lead: Augmented(donors, ridge, covariates),
    "sdid": lambda donors, ridge, covariates, lead: SyntheticDifferences(donors, covariates, lead),
}


def make_estimator(
    name: str,
    donors: Floats | Blocked,
    ridge: float | None = None,
    covariates: Floats | None = None,
    lead: int = 0,
) -> Estimator:
    """Prepare estimator `name` for `donors` (N x T, finite). Only `augmented` reads `ridge`.

    `covariates` (N x K, standardised) are matched in every fit beside the training periods. The first `lead`
    periods after a cut are not judged.

    Training residuals are observed minus counterfactual for all four. They are what the weights minimise
    for `sc` and `demeaned`; what the ridge correction leaves of that for `augmented`, so never more; and
    for `sdid` they average zero under its time weights rather than under equal ones.
    """
    if name not in ESTIMATORS:
        raise InputError(f"There is no estimator {name!r}.{did_you_mean(name, ESTIMATORS)}")
    return ESTIMATORS[name](donors, ridge, covariates, lead)
