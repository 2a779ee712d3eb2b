"""One cohort's rows of the table `error_parts`, as arrays by kind, and the sampling variance of each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools, Floats
from backdate.fitting import tuning
from backdate.fitting.regression.parts import (
    CLUSTER_FIGURES,
    FIGURES,
    FORECAST,
    PERIOD,
    REAL,
    RUNNING,
    WINDOW,
)
from backdate.fitting.sums import spread
from backdate.inference.sample import IntervalInput

BLEND_FIGURES = {
    "augmented_share": "the share of `augmented` in the estimate",
    "rolling_scale": "the scale of its error, from its backdated windows",
    "rolling_freedom": "that scale's degrees of freedom",
    "rolling_spread": "its standard error from the units' spread, or 0 for too few units",
}
"""Only where `auto` blends."""

ERROR_PARTS: dict[str, type] = {"segment": str, "kind": str, "position": int} | dict.fromkeys(
    [*FIGURES, *CLUSTER_FIGURES, *BLEND_FIGURES], float
)
"""The columns of `FitOutput.error_parts` and of its table. Those that are not floats identify a row."""

_NUMBERS = [name for name, kind in ERROR_PARTS.items() if kind is not str]
_ROUNDING = 1e-12
_TINY = 1e-300
_LARGEST_SCORE = 1e9


def credibility(count: Floats) -> Floats:
    """How far the spread of `count` treated units or clusters counts, against what donors suggest."""
    return np.clip((count - 1) / (tuning.ENOUGH_FOR_SPREAD - 1), 0, 1)


class PartRows(dict[str, Floats]):
    """Rows of one kind, by column and in order of `position`."""

    def where(self, kept: Bools) -> PartRows:
        return PartRows({name: values[kept] for name, values in self.items()})

    def only(self, name: str) -> float:
        """A figure of the real window, which has one row."""
        return float(self[name][0])

    @property
    def treated(self) -> Floats:
        """The variance that the treated units' own noise gives their total gap."""
        share = credibility(self["units"])
        mixed = share * self["own"] + (1 - share) * self["borrowed"]
        return np.asarray(np.maximum(mixed, (_ROUNDING * self["expected"]) ** 2 + _TINY))

    @property
    def variance(self) -> Floats:
        """Of the total gap, if units err independently."""
        return self.treated + self["donors"]

    @property
    def scores(self) -> Floats:
        """The gaps, in standard errors."""
        return np.clip(self["gap"] / np.sqrt(self.variance), -_LARGEST_SCORE, _LARGEST_SCORE)

    def per_cell(self, variance: Floats) -> Floats:
        """A variance for each unit and period, so that rows of other units and lengths compare."""
        return np.asarray(variance / (self["units"] * self["length"]))


@dataclass(frozen=True)
class ErrorParts:
    real: PartRows
    windows: PartRows
    forecasts: PartRows
    periods: PartRows
    running: PartRows

    @staticmethod
    def of(parts: pd.DataFrame, sample: IntervalInput | None) -> ErrorParts:
        """The real window's spread is that of `sample`; without one it is borrowed, and free of any effect."""
        numbers = parts.reindex(columns=_NUMBERS).to_numpy(float, na_value=np.nan)
        order = np.argsort(numbers[:, 0], kind="stable")
        rows, kinds = PartRows(zip(_NUMBERS, numbers[order].T, strict=True)), parts["kind"].to_numpy()[order]
        rows["own"] = np.where(rows["size"] > 0, rows["own"], np.maximum(rows["own"], rows["borrowed"]))
        table = ErrorParts(*(rows.where(kinds == kind) for kind in (REAL, WINDOW, FORECAST, PERIOD, RUNNING)))
        borrowed = table.real["borrowed"]
        if sample is None:
            table.real["own"] = borrowed
        elif len(units := sample.units) == units.n_treated:  # joined rows do not show their members' spread
            # Where few have any outcome, their spread says little of what they might have had.
            own, active = spread(units.gap_sum, sample.expected), np.count_nonzero(units.size)
            doubt = 1 - credibility(np.array([active])) if active < len(units) else 0
            table.real["own"] = own + doubt * np.maximum(borrowed - own, 0)
        return table
