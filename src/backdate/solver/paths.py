"""What every estimator takes and returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Paths:
    """The S fits of each of M units over T periods. Column 0 is the real onset.

    A gap is the observed outcome minus the estimator's final counterfactual, in the training periods too:
    there it is the residual left after the intercept and the ridge correction, where the estimator has them.
    """

    gaps: Floats  # M x S x T, meaningful on [0, stop); NaN where the unit lacks the period
    certified: Bools  # M x S; False for a skipped fit and for one that was not proved optimal
    weight_unit: Ints  # the positive simplex weights of column 0, as triplets sorted by unit and donor
    weight_donor: Ints
    weight: Floats
    intercept: Floats  # M; column 0's counterfactual is intercept + weights . donors (+ ridge correction)
    penalty: Floats  # M; the absolute ridge penalty of `augmented` at column 0, else NaN


class Estimator(Protocol):
    def fit(
        self,
        treated: Floats,
        cuts: Ints,
        stops: Ints,
        omit: Ints | None = None,
        covariates: Floats | None = None,
    ) -> Paths:
        """Fit every unit at each of its cuts. Safe to call from several threads.

        `treated` is M x T, NaN where a unit lacks a period. `cuts` and `stops` are M x S: fit (i, s) trains
        on [0, cuts[i, s]) and is judged on [cuts[i, s], stops[i, s]); a cut of 0 skips it. `omit` gives each
        unit one donor that it may not use, or -1. `covariates` is M x K, exactly if the donors have them.
        """
        ...


def checked(
    periods: int, donors: int, treated: Floats, cuts: Ints, stops: Ints, omit: Ints | None
) -> tuple[Floats, Ints, Ints, Ints]:
    """Copy `fit`'s arguments into the one layout the kernels are compiled for; they do not check bounds."""
    treated = np.array(treated, dtype=np.float64, order="C")
    cuts, stops = np.array(cuts, dtype=np.int64, order="C"), np.array(stops, dtype=np.int64, order="C")
    omit = np.full(len(treated), -1) if omit is None else np.array(omit, dtype=np.int64)
    if treated.ndim != 2 or treated.shape[1] != periods:
        raise ValueError(f"treated must be units x {periods} periods, not {treated.shape}")
    if cuts.ndim != 2 or cuts.shape != stops.shape or len(cuts) != len(treated) or not cuts.shape[1]:
        raise ValueError("cuts and stops must both be units x fits")
    stops[cuts == 0] = 0
    if ((cuts < 0) | (stops < cuts) | (stops > periods)).any():
        raise ValueError(f"every fit needs 0 <= cut <= stop <= {periods}")
    if omit.shape != (len(treated),) or ((omit < -1) | (omit >= donors)).any():
        raise ValueError("omit must give each unit a donor's row, or -1")
    return treated, cuts, stops, omit
