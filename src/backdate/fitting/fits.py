"""What the fits of any part of a cohort boil down to, and how parts are put together."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import reduce
from operator import iadd
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.findings import Finding
from backdate.fitting.sums import Accumulating, Tally
from backdate.panel.model import CLUSTER, MEMBERS, Units, column_or


@dataclass(frozen=True)
class UnitFits:
    """Sums over each fitted unit's windows, a row per unit. Column δ − 1 of a placebo array is shift δ."""

    attributes: pd.DataFrame
    """As in `Units`."""
    onset: Ints
    periods: Ints
    """Observed periods in the real window."""
    gap_sum: Floats
    outcome_sum: Floats
    size: Floats
    """Σ |outcome| over the real window."""
    pre_periods: Ints
    pre_level: Floats
    """Mean outcome before the onset; `pre_median` and `pre_sd` are over the same periods."""
    pre_median: Floats
    pre_sd: Floats
    pre_rmse: Floats
    outside_donors: Bools
    """Whether the unit lies above or below every donor in most pre-periods."""
    intercept: Floats
    ridge_penalty: Floats
    placebo_periods: NDArray[np.int32]
    """0 where the unit has no placebo at that shift; the sums are then 0 too."""
    placebo_gap: Floats
    placebo_outcome: Floats
    placebo_rmse: Floats

    def __len__(self) -> int:
        return len(self.onset)

    @property
    def members(self) -> Ints:
        """How many units each row stands for: one, unless they are fitted `together`."""
        return column_or(self.attributes, MEMBERS, 1)

    @property
    def cells(self) -> int:
        """The unit-periods that count."""
        return int(self.periods @ self.members)

    @property
    def total(self) -> float:
        """The cohort's gap."""
        return float(self.gap_sum.sum())

    @property
    def n_treated(self) -> int:
        return int(self.members.sum())

    def by_cluster(self, *figures: Floats) -> list[Floats]:
        """Figures of the units, summed within each of their clusters."""
        codes = pd.factorize(self.attributes[CLUSTER], sort=True)[0]
        return [np.asarray(np.bincount(codes, values), float) for values in figures]

    def take(self, rows: Ints | Bools) -> UnitFits:
        """Select units by position or by mask."""
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        return UnitFits(self.attributes.iloc[rows].reset_index(drop=True), **arrays)

    @staticmethod
    def concat(parts: Sequence[UnitFits]) -> UnitFits:
        """Stack one or more groups of units."""
        if len(parts) == 1:
            return parts[0]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
        return UnitFits(pd.concat([part.attributes for part in parts], ignore_index=True), **arrays)


_ARRAYS = [spec.name for spec in fields(UnitFits)][1:]


@dataclass(frozen=True)
class Failure:
    """Treated units that reached the fitting and got no fit."""

    units: list[str]
    onsets: Ints
    status: str


@dataclass(frozen=True)
class DonorPlacebos:
    """Donors fitted on the other donors as if they had been treated: sums over each one's window."""

    gap_sum: Floats
    outcome_sum: Floats
    periods: Ints


@dataclass
class DonorUse(Accumulating):
    """By donor, where each unit has weights of its own."""

    weight: Tally[str] = field(default_factory=Tally)
    """Summed over units."""
    influence: Tally[str] = field(default_factory=Tally)
    """Change in the total gap when the units whose heaviest donor it is do without it."""


@dataclass
class Refits(Accumulating):
    """For the intervals that fit again. Each list is empty unless the plan asks for it."""

    placebos: list[DonorPlacebos] = field(default_factory=list)
    donors: list[Units] = field(default_factory=list)
    treated: list[Units] = field(default_factory=list)
    """A sample, by the hash of their names."""


@dataclass
class FitOutput(Accumulating):
    """The outcome of some fitting jobs. Lists hold one entry for each job that had something to add."""

    units: list[UnitFits] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    totals: Tally[str] = field(default_factory=Tally)
    """Each segment's `Totals`."""
    weights: list[pa.Table] = field(default_factory=list)
    """Columns `unit`, `donor`, `weight`."""
    balance: Tally[str] = field(default_factory=Tally)
    """The standardised covariates of the "treated" units and of their "synthetic" controls, summed over units."""
    donor_medians: list[Floats] = field(default_factory=list)
    donor_use: DonorUse = field(default_factory=DonorUse)
    refits: Refits = field(default_factory=Refits)
    uncertified_placebos: int = 0

    @classmethod
    def merge(cls, parts: Iterable[FitOutput]) -> Self:
        merged: Self = reduce(iadd, parts, cls())
        return merged

    def __add__(self, other: FitOutput) -> Self:
        return self.merge([self, other])

    def cohort(self) -> UnitFits:
        """All fitted units in order of their ids, so that nothing downstream depends on the split."""
        units = UnitFits.concat(self.units)
        names = units.attributes["unit"]
        if not names.is_monotonic_increasing:
            units = units.take(names.argsort().to_numpy())
        self.units = [units]  # lets go of the parts, which are as large again
        return units


@dataclass
class Evidence(FitOutput):
    """What an estimator returns: the fits of the whole cohort, and what only the whole cohort shows."""

    error_parts: list[pd.DataFrame] = field(default_factory=list)
    """What `combined` rests on, by segment."""
    facts: Tally[str] = field(default_factory=Tally)
    """The estimator's own diagnostics, as JSON values."""
    warnings: list[Finding] = field(default_factory=list)
