"""Covariates as standardised numbers, coded the same way for every unit of a panel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats


@dataclass(frozen=True)
class Term:
    """A numeric covariate, or one level of a categorical one."""

    name: str
    column: str
    level: str | None
    mean: float
    sd: float
    among_donors: float

    @property
    def mean_column(self) -> str:
        """Where a series that stands for several units keeps their mean."""
        return f"mean:{self.name}"

    def raw(self, attributes: pd.DataFrame) -> Floats:
        """Each unit's value. A blank number counts as the mean."""
        if self.mean_column in attributes:
            return attributes[self.mean_column].to_numpy(float)
        values = attributes[self.column] if self.level is None else attributes[self.column] == self.level
        return np.nan_to_num(values.to_numpy(float), nan=self.mean)


@dataclass(frozen=True)
class Encoding:
    terms: tuple[Term, ...] = ()

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def names(self) -> list[str]:
        """Each term's covariate."""
        return [
            term.name if term.level is None else term.name.removesuffix(f"={term.level}")
            for term in self.terms
        ]

    def matrix(self, attributes: pd.DataFrame) -> Floats:
        """Units × terms, each with mean 0 and standard deviation 1 over the panel's units."""
        columns = [(term.raw(attributes) - term.mean) / term.sd for term in self.terms]
        return np.stack(columns, axis=1) if columns else np.empty((len(attributes), 0))
