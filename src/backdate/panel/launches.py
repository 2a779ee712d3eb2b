"""Who got which launch and when, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.findings import Finding


@dataclass(frozen=True)
class Flights:
    """A row for each unbroken run of periods in which a unit is under a launch, in order of unit."""

    unit: NDArray[np.integer]
    """The hash of its id or, within a block, its position."""
    launch: Ints
    onset: Ints
    stop: Ints
    """One past the last period, the cooldown included."""

    def __len__(self) -> int:
        return len(self.unit)

    def take(self, rows: Ints | Bools) -> Flights:
        return Flights(*(column[rows] for column in vars(self).values()))

    def among(self, hashes: NDArray[np.uint64]) -> Flights:
        """Those of some units, each now named by its position in `hashes`."""
        first, after = (np.searchsorted(self.unit, hashes, side) for side in ("left", "right"))
        counts = after - first
        rows = np.arange(counts.sum()) + np.repeat(after - counts.cumsum(), counts)
        return replace(self.take(rows), unit=np.repeat(np.arange(len(hashes)), counts))

    def joined(self) -> Flights:
        """In order, with a unit's flights of one launch made one where they touch or overlap."""
        rows = self.take(np.lexsort((self.onset, self.launch, self.unit)))
        if not len(rows):
            return rows
        first = np.r_[True, (rows.unit[1:] != rows.unit[:-1]) | (rows.launch[1:] != rows.launch[:-1])]
        apart = first.cumsum() * (int(rows.stop.max()) + 1)  # so that one running maximum serves all pairs
        reach = np.maximum.accumulate(rows.stop + apart) - apart
        first[1:] |= rows.onset[1:] > reach[:-1]
        return replace(rows.take(first), stop=reach[np.r_[first[1:], True]])

    def running(self, period: int) -> Flights:
        return self.take((self.onset <= period) & (period < self.stop))


@dataclass(frozen=True)
class Launches:
    """A table of launches, read against a panel. A launch is a position in `names`."""

    names: tuple[str, ...]
    flights: Flights
    """Those of the panel's usable units, as far as they lie within its periods."""
    units: pd.DataFrame
    """Columns `unit`, `hash` and `pool` of every usable unit, in order of hash."""
    named: Ints
    """By launch: how many units the table names for it."""
    upcoming: Bools
    """By launch: whether it starts only after the panel's last period."""
    outside: Floats
    """By launch: the unit-periods that its started rows have outside `flights`, or of absent units."""
    spend: Floats
    """By launch; NaN where the table gives none."""
    problems: tuple[Finding, ...] = ()
    bands: pd.DataFrame | None = None
    """With `dose`: each band's mean `dose`, `least_dose` and `most_dose`."""
    by_dose: Launches | None = None
    """The same flights with those bands as the first launches. Launches without a dose follow."""
