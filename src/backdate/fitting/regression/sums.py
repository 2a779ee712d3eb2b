"""Sums by cluster."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.fitting.sums import Additive, Tally

__all__ = ["Additive", "Groups", "Tally"]


@dataclass(frozen=True)
class Groups:
    """Rows of figures, summed by label. There may be very many labels."""

    sums: pd.DataFrame | None = None

    @staticmethod
    def of(figures: Floats, *labels: np.ndarray) -> Groups:
        return Groups(pd.DataFrame(figures).groupby(list(labels)).sum())

    def __add__(self, other: Groups) -> Groups:
        if self.sums is None or other.sums is None:
            return other if self.sums is None else self
        return Groups(self.sums.add(other.sums, fill_value=0))
