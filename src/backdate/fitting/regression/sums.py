"""Results of passes over blocks of units, which add up whatever the split."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats

Key = TypeVar("Key")


class Tally(dict[Key, Any]):
    """A dict whose values add, key by key."""

    def __add__(self, other: Tally[Key]) -> Tally[Key]:
        total = Tally(self)
        for key, value in other.items():
            total.add(key, value)
        return total

    def add(self, key: Key, value: Any) -> None:
        self[key] = self[key] + value if key in self else value


@dataclass(frozen=True)
class Additive:
    """A dataclass whose members add."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*(own + vars(other)[name] for name, own in vars(self).items()))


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
