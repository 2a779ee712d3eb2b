"""One pretend launch, and a cell of the benchmark: a way to draw them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Draw:
    """Units × periods with no effect, and NaN for a missing cell."""

    treated: np.ndarray
    donors: np.ndarray
    onsets: np.ndarray
    clusters: tuple[np.ndarray, np.ndarray] | None = None
    """Those of the treated units and of the donors."""

    @staticmethod
    def split(outcomes: np.ndarray, treated: np.ndarray, onset: int) -> "Draw":
        """`treated` are rows of `outcomes`."""
        return Draw(outcomes[treated], np.delete(outcomes, treated, 0), np.full(len(treated), onset))

    @property
    def after(self) -> np.ndarray:
        """The treated units' observed periods from their onsets on."""
        return (np.arange(self.treated.shape[1]) >= self.onsets[:, None]) & ~np.isnan(self.treated)


Design = Callable[[np.random.Generator], Draw]


@dataclass(frozen=True)
class Cell:
    name: str
    draw: Callable[[int], Draw]
    """From the draw's number."""
    design: str = "observational"
    together: bool = False
