"""Look up the study's scores by cell, and summarise them with their Monte Carlo errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from backdate.replication.experiments import DESIGNS, STRONG
from backdate.simulation.model import PRIMARY


class Cell(NamedTuple):
    method: str
    design: str = "primary"
    intensity: float = 0.0
    shape: str = "constant"


class Measure(NamedTuple):
    value: float
    error: float
    """Its Monte Carlo standard error."""
    replications: int


def sized(method: str, size: int, shape: str | None = None) -> Cell:
    """A cell of the sweep over M: with the strong effect in that `shape`, or without any."""
    design = "primary" if size == PRIMARY.treated else f"M={size}"
    return Cell(method, design, STRONG, shape) if shape else Cell(method, design)


class Scorebook:
    def __init__(self, scores: pd.DataFrame) -> None:
        self._cells = {Cell(*key): rows for key, rows in scores.groupby(list(Cell._fields))}

    def __contains__(self, cell: Cell) -> bool:
        return cell in self._cells

    def values(self, cell: Cell, column: str) -> pd.Series:
        """A column of `Score` over the replications in which it applies."""
        return self._cells[cell][column].dropna()

    def share(self, cell: Cell, column: str = "covered") -> Measure:
        values = self.values(cell, column)
        return Measure(float(values.mean()), float(values.std(ddof=0)) / math.sqrt(len(values)), len(values))

    def median(self, cell: Cell, column: str = "half_width") -> Measure:
        """The error is a quarter of the distribution-free 95% interval; NaN without any value."""
        values = self.values(cell, column)
        if values.empty:
            return Measure(math.nan, math.nan, 0)
        margin = min(1 / math.sqrt(len(values)), 0.5)
        low, middle, high = np.quantile(values, [0.5 - margin, 0.5, 0.5 + margin]).tolist()
        return Measure(middle, (high - low) / 4, len(values))

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell that has a coverage."""
        rows = [
            {
                **cell._asdict(),
                "treated": DESIGNS[cell.design].treated,
                "replications": len(scores),
                "coverage": self.share(cell).value,
                "coverage_error": self.share(cell).error,
                "median_half_width": self.median(cell).value,
                "empty": scores["empty"].mean(),
            }
            for cell, scores in self._cells.items()
            if scores["covered"].notna().any()
        ]
        return pd.DataFrame(rows).sort_values(["design", "intensity", "shape", "method"], ignore_index=True)
