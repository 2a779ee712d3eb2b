"""What a group of units tells the driver: each unit's standing, a tally of flaws, and sums of outcomes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.panel.quality.onsets import OnsetSums
from backdate.panel.quality.total_units import Sums

EXAMPLES = 3


class Status(IntEnum):
    """A unit's standing. From ALWAYS_TREATED on, the lower-case name is a status in `unit_effects`."""

    TREATED = 0
    DONOR = 1
    UNUSABLE_DONOR = 2
    IGNORED = 3
    """Excluded, or untreated and without a row in the periods kept."""
    ALWAYS_TREATED = 4
    SHORT_HISTORY = 5
    EMPTY_WINDOW = 6
    INFINITE_OUTCOME = 7
    NO_DONORS = 8
    NOT_IN_PANEL = 9
    NOT_STARTED = 10


@dataclass(frozen=True)
class FlawCount:
    """How often one kind of flaw occurs. Counts add up to the same in any order."""

    units: int = 0
    cases: int = 0
    """Rows or cells, for the flaws that a unit can have many times."""
    examples: tuple[tuple[str, str], ...] = ()
    """The first units by id, each with a detail."""

    def __add__(self, other: FlawCount) -> FlawCount:
        examples = tuple(sorted(self.examples + other.examples)[:EXAMPLES])
        return FlawCount(self.units + other.units, self.cases + other.cases, examples)

    def __str__(self) -> str:
        shown = ", ".join(f"{unit!r} ({detail})" if detail else repr(unit) for unit, detail in self.examples)
        more = self.units - len(self.examples)
        return f"{shown} and {more:,} more" if more else shown


@dataclass
class Flaws:
    """Collects the tallies of one group of units, which are numbered in the order of their ids."""

    names: NDArray[np.object_]
    tallies: dict[str, FlawCount] = field(default_factory=dict)
    profiles: dict[str, Floats] = field(default_factory=dict)

    def add(self, kind: str, sums: Floats) -> None:
        """Add to an array of sums over units, such as one for each period."""
        self.profiles[kind] = self.profiles.get(kind, 0) + sums

    def note(self, kind: str, cases: Ints | Bools, detail: Callable[[int], str] = lambda unit: "") -> None:
        """Record a flaw from each unit's number of cases."""
        if len(units := np.flatnonzero(cases)):
            examples = tuple((self.names[unit], detail(unit)) for unit in units[:EXAMPLES].tolist())
            self.tallies[kind] = FlawCount(len(units), int(cases.sum()), examples)

    def per_unit(self, units: NDArray[np.integer]) -> Ints:
        """Count cases from the unit number of each."""
        return np.bincount(units, minlength=len(self.names))


@dataclass(frozen=True)
class Census:
    units: pd.DataFrame
    """Columns `unit`, `pool`, `status`, `onset` (index), `key` (the stated onset), `history` (observed
    pre-periods), `end`, `serves` (whether it can be a donor until its onset), `new` (whether it is among
    `Assembled.newcomers`), `fingerprint` (0 for none), the
    segments, the covariates, and those of `spend_by_unit` and `activity`."""
    flaws: dict[str, FlawCount]
    present: Ints
    """Units with an outcome in each period, before any filling."""
    breaks: pd.DataFrame
    """What `find_breaks` found, with the columns `unit` and `treated`."""
    sums: Sums
    onsets: OnsetSums
    profiles: dict[str, Floats]
    """What `Flaws.add` gathered."""
    flights: pd.DataFrame
    """What `flights_of` found."""

    @staticmethod
    def merge(parts: Sequence[Census]) -> Census:
        if len(parts) == 1:
            return parts[0]
        flaws: dict[str, FlawCount] = {}
        profiles: dict[str, Floats] = {}
        for part in parts:
            for kind, sums in part.profiles.items():
                profiles[kind] = profiles.get(kind, 0) + sums
            for kind, tally in part.flaws.items():
                flaws[kind] = flaws.get(kind, FlawCount()) + tally
        units = pd.concat([part.units for part in parts], ignore_index=True)
        return Census(
            units,
            flaws,
            np.sum([part.present for part in parts], axis=0),
            pd.concat([part.breaks for part in parts], ignore_index=True),
            Sums.merge([part.sums for part in parts]),
            reduce(add, (part.onsets for part in parts)),
            profiles,
            pd.concat([part.flights for part in parts], ignore_index=True),
        )
