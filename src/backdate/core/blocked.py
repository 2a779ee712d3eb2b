"""A large matrix that is read a block of rows at a time, so that reading or selecting it makes no copy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints

_CELLS = 1 << 18


@dataclass(frozen=True)
class Blocked:
    shape: tuple[int, int]
    read: Callable[[], Iterator[tuple[Ints, Floats]]]
    """Yields row numbers and those rows, each row once, in any order. Readers must not change them."""

    @staticmethod
    def of(matrix: Floats | Blocked) -> Blocked:
        if isinstance(matrix, Blocked):
            return matrix
        array = np.asarray(matrix, np.float64)
        if array.ndim != 2:
            raise ValueError(f"donors must be donors x periods, not {array.shape}")
        rows, step = np.arange(len(array)), max(_CELLS // max(array.shape[1], 1), 1)
        return Blocked(
            (len(array), array.shape[1]),
            lambda: ((rows[at : at + step], array[at : at + step]) for at in rows[::step]),
        )

    def where(self, kept: Bools) -> Blocked:
        """The kept rows, numbered anew."""
        if kept.all():
            return self
        numbers = np.cumsum(kept) - 1

        def read() -> Iterator[tuple[Ints, Floats]]:
            for rows, block in self.read():
                if (wanted := kept[rows]).any():
                    yield numbers[rows[wanted]], block[wanted]

        return Blocked((int(kept.sum()), self.shape[1]), read)

    def zero_filled(self) -> Blocked:
        """With 0 for NaN."""

        def read() -> Iterator[tuple[Ints, Floats]]:
            for rows, block in self.read():
                holes = np.isnan(block)
                yield rows, np.where(holes, 0.0, block) if holes.any() else block

        return Blocked(self.shape, read)

    def take(self, wanted: Ints) -> Floats:
        """Some distinct rows, as an array."""
        taken, place = np.empty((len(wanted), self.shape[1])), np.full(self.shape[0], -1)
        place[wanted] = np.arange(len(wanted))
        for rows, block in self.read():
            found = place[rows] >= 0
            taken[place[rows[found]]] = block[found]
        return taken

    def by_row(self, function: Callable[[Floats], Floats]) -> Floats:
        """One number for each row, from a function of a block."""
        values = np.empty(self.shape[0])
        for rows, block in self.read():
            values[rows] = function(block)
        return values
