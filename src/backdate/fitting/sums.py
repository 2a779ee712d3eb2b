"""Sums that add up whatever the split of the units between workers, and the one formula for a spread."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from operator import iadd
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats

Key = TypeVar("Key")


class Tally(dict[Key, Any]):
    """A dict whose values add, key by key."""

    def __add__(self, other: Tally[Key]) -> Tally[Key]:
        total = Tally(self)
        total += other
        return total

    def __iadd__(self, other: Tally[Key]) -> Self:
        for key, value in other.items():
            self.add(key, value)
        return self

    def add(self, key: Key, value: Any) -> None:
        self[key] = self[key] + value if key in self else value


@dataclass(frozen=True)
class Additive:
    """A dataclass whose members add. One that is None on either side stays so."""

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(None if own is None or more is None else own + more for own, more in pairs))


@dataclass
class Accumulating:
    """A dataclass whose members add in place, for those too large to copy at each step."""

    def __iadd__(self, other: Accumulating) -> Self:
        for name, more in vars(other).items():
            setattr(self, name, iadd(getattr(self, name), more))
        return self


@dataclass(frozen=True)
class NamedSums(Additive):
    """Arrays of one shape. An index applies to each of them."""

    @classmethod
    def names(cls) -> list[str]:
        return [spec.name for spec in fields(cls)]

    @classmethod
    def zeros(cls, *shape: int) -> Self:
        return cls(*np.zeros((len(fields(cls)), *shape)))

    @classmethod
    def join(cls, how: Callable[[list[Floats]], Floats], parts: Iterable[Self]) -> Self:
        """Stack or concatenate `parts`, name by name."""
        return cls(*map(how, map(list, zip(*(vars(part).values() for part in parts), strict=True))))

    def map(self, change: Callable[[Floats], Floats]) -> Self:
        return type(self)(*map(change, vars(self).values()))

    def __getitem__(self, index: Any) -> Self:
        return self.map(lambda values: values[index])

    def __setitem__(self, index: Any, other: Self) -> None:
        for name, values in vars(self).items():
            values[index] = getattr(other, name)


@dataclass(frozen=True)
class GapSums(NamedSums):
    """Sums over units of 1, g, a, g², g·a and a², for a unit's gap g and the size a that it is a share of."""

    units: Floats
    gap: Floats
    size: Floats
    gap_gap: Floats
    gap_size: Floats
    size_size: Floats

    @staticmethod
    def of(gap: Floats, size: Floats, present: Any = True) -> GapSums:
        """From arrays with a row for each unit, which are zero where it is not `present`."""
        products = (np.einsum("u...,u...->...", *pair) for pair in ((gap, gap), (gap, size), (size, size)))
        units = np.broadcast_to(present, gap.shape).sum(axis=0, dtype=float)
        return GapSums(units, gap.sum(axis=0), size.sum(axis=0), *products)

    @property
    def spread(self) -> Floats:
        """The variance of the total gap, from the units' spread around their common ratio. Zero for one unit."""
        ratio = self.gap / np.where(self.size > 0, self.size, np.inf)
        squares = np.maximum(self.gap_gap - 2 * ratio * self.gap_size + ratio**2 * self.size_size, 0)
        return np.where(self.units > 1, squares * self.units / np.maximum(self.units - 1, 1), 0)


def residuals(gap: Floats, size: Floats) -> Floats:
    """Each gap, less what the common ratio explains of it."""
    return np.asarray(gap - gap.sum() * size / (size.sum() or 1))


def spread(gap: Floats, size: Floats) -> float:
    """`GapSums.spread` of units or clusters at hand. Their ratio is taken out first, to keep the digits."""
    return float(GapSums.of(residuals(gap, size), size).spread)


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
