"""What the panel layer hands to the engines: periods, units as arrays, and what was found on the way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints

NEVER = 2**31 - 1
"""The onset of a unit that is untreated in every period of the panel."""

MIN_HISTORY = 3
"""Periods before a cut that a fit needs: two to fit on, and one to backdate by. See `least_history`."""

POOL = "pool"
"""Column of `Units.attributes` with the unit's `donors_by` value, or "" without that setting."""


END = "end"
"""With `end` or `end_column`: the index of the first period after a treated unit's campaign, or `NEVER`."""

CLUSTER = "cluster"
"""With `cluster_by`: the group of a treated unit or a donor, as text."""

SPEND = "spend"
"""With a column for `spend`: its sum over a treated unit's counted periods."""

BUDGET = "budget"
"""The role of a column of `assignments` for `spend`, which holds the cost of a unit's whole campaign."""

DOSE = "dose"
"""With `dose`: a treated unit's, as a float."""

MEMBERS = "members"
"""With `together`: how many units a series stands for."""


def covariate_column(name: str) -> str:
    """Column of `Units.attributes` for one entry of `covariates`. Floats, or text for a category."""
    return f"covariate:{name}"


def segment_column(name: str) -> str:
    """Column of `Units.attributes` for one entry of `segment_by`. Always text, never null."""
    return f"segment:{name}"


def dose_segments(doses: pd.Series, bands: Sequence[float]) -> NDArray[np.object_]:
    """The name of each dose's band, under which its sums are kept like a segment's."""
    names = np.array([f"(dose)={number}" for number in range(len(bands) + 1)], object)
    return names[np.searchsorted(bands, doses, side="right")]


def stratify_column(name: str) -> str:
    """Column of `Units.attributes` for one entry of `stratify_by`. Floats, or text for a category."""
    return f"stratify:{name}"


@dataclass(frozen=True)
class Periods:
    """The panel's periods in time order. Everywhere else a period is an index into these."""

    labels: tuple[str, ...]
    """Text for people and tables: "1989", "2012.25", "2024-03-04"."""
    dates: tuple[pd.Timestamp, ...] | None = None
    """The start of each period, without a zone, when the times are dates."""

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True)
class Units:
    """Some units of a panel, row for row across all members."""

    attributes: pd.DataFrame
    """Columns `unit` (text), `pool`, and those named above that the settings ask for. Default index."""
    outcomes: Floats
    """Units × periods. NaN marks a period the unit lacks; everything else is finite."""
    onsets: Ints
    """Index of each unit's first treated period, or `NEVER`."""
    denominators: Floats | None = None
    """Units × periods, where `outcomes` are rates or means: what each is multiplied by to give an amount."""
    recorded: Floats | None = None
    """The amounts of a joined series, whose rate has fixed weights and so does not give them."""

    def __len__(self) -> int:
        return len(self.onsets)

    @property
    def ends(self) -> Ints:
        return column_or(self.attributes, END, NEVER)

    @property
    def amounts(self) -> Floats:
        """The outcomes in the units that effects are counted in."""
        if self.recorded is not None:
            return self.recorded
        return self.outcomes if self.denominators is None else self.outcomes * self.denominators

    @property
    def weights(self) -> Floats:
        """Units × periods: what a gap is multiplied by to give an amount."""
        return np.broadcast_to(1.0, self.outcomes.shape) if self.denominators is None else self.denominators

    def until(self, stop: int) -> Units:
        """The same units on a panel that ends before period `stop`."""
        series = (self.outcomes, self.denominators, self.recorded)
        outcomes, denominators, recorded = (None if each is None else each[:, :stop] for each in series)
        assert outcomes is not None
        return Units(self.attributes, outcomes, self.onsets, denominators, recorded)

    def take(self, rows: Ints | Bools) -> Units:
        """Select units by position or by mask."""
        return Units(
            self.attributes.iloc[rows].reset_index(drop=True),
            self.outcomes[rows],
            self.onsets[rows],
            None if self.denominators is None else self.denominators[rows],
            None if self.recorded is None else self.recorded[rows],
        )

    @staticmethod
    def concat(parts: Sequence[Units]) -> Units:
        """Stack one or more groups of units."""
        denominators = [part.denominators for part in parts if part.denominators is not None]
        recorded = [part.recorded for part in parts if part.recorded is not None]
        return Units(
            pd.concat([part.attributes for part in parts], ignore_index=True),
            np.concatenate([part.outcomes for part in parts]),
            np.concatenate([part.onsets for part in parts]),
            np.concatenate(denominators) if denominators else None,
            np.concatenate(recorded) if recorded else None,
        )


def counting_stops(onsets: Ints, ends: Ints | int, horizon: int | None, cooldown: int, periods: int) -> Ints:
    """One past the last period that counts."""
    return np.minimum(np.minimum(onsets + min(horizon or periods, periods), ends + cooldown), periods)


def column_or(attributes: pd.DataFrame, name: str, default: int) -> Ints:
    """A column of whole numbers that only some settings add."""
    return attributes[name].to_numpy(np.int64) if name in attributes else np.full(len(attributes), default)
