"""Which launches can be measured, alone or jointly, and what each onset's regression must know of the others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting.portfolio import tuning
from backdate.fitting.tuning import MIN_DONORS
from backdate.panel.launches import Flights, Launches
from backdate.panel.model import MIN_HISTORY

MEASURED, ABSENT, UPCOMING, EARLY, SMALL, NO_DONORS = (
    "measured",
    "absent",
    "upcoming",
    "early",
    "small",
    "no_donors",
)


@dataclass(frozen=True)
class Lineup:
    """The entries of a portfolio. An entry is a launch, or several that cannot be told apart."""

    members: list[list[int]]
    """Each entry's launches."""
    flights: Flights
    """With entries in place of launches."""
    status: list[str]

    @property
    def measured(self) -> Bools:
        return np.array(self.status) == MEASURED

    @property
    def exposed(self) -> np.ndarray:
        """The hashes of the units that have some measured entry."""
        return np.unique(self.flights.unit[self.measured[self.flights.launch]])

    @staticmethod
    def of(launches: Launches) -> Lineup:
        flights, count = launches.flights.among(launches.units["hash"].to_numpy()), len(launches.names)
        status = _statuses(flights, launches)
        tangled = _tangled(flights.take((status == MEASURED)[flights.launch]), count, len(launches.units))
        entries, entry = connected_components(tangled, directed=False)
        members = [np.flatnonzero(entry == each).tolist() for each in range(entries)]
        merged = replace(launches.flights, launch=entry[launches.flights.launch].astype(np.int64)).joined()
        return Lineup(members, merged, [str(status[each[0]]) for each in members])


@dataclass(frozen=True)
class Step:
    """One onset within one pool. The arrays list entries."""

    onset: int
    stop: int
    starting: Ints
    asking: Ints
    """Those that count a period from here on, and so rest on this step's predictions."""
    known: Ints
    """Those that units are under or lately were. They are features."""
    barring: Ints
    """A unit that is under one of these could not have started now, so it is no donor."""
    hidden: Ints
    """Those that the starters had and too few donors did. Their periods are holes in the history."""


def steps_of(flights: Flights, measured: Bools, units: int, horizon: int | None) -> Iterator[Step]:
    """A pool's steps, from its flights with units by position."""
    count, counted = len(measured), flights.take(measured[flights.launch] & (flights.onset >= MIN_HISTORY))
    for onset in np.unique(counted.onset).tolist():
        now, running = counted.take(counted.onset == onset), counted.running(onset)
        starts = np.bincount(now.unit, minlength=units) > 0
        had = flights.take((flights.onset < onset) | ((flights.onset == onset) & ~measured[flights.launch]))
        under, over = had.running(onset), had.take(had.stop <= onset)
        starting = np.unique(now.launch)
        barring = np.setdiff1d(starting, under.launch[starts[under.unit]])
        waits = ~starts
        waits[under.unit[np.isin(under.launch, barring)]] = False
        starters, donors = (units_by_launch(over.take(side[over.unit]), count) for side in (starts, waits))
        hidden = (starters >= tuning.MATERIAL_SHARE * starts.sum()) & (donors < tuning.DONORS_TO_LEARN_FROM)
        recent = over.launch[(over.stop > onset - tuning.REMEMBERED_PERIODS) & ~hidden[over.launch]]
        yield Step(
            onset=onset,
            stop=min(int(now.stop.max()), onset + (horizon or int(now.stop.max()))),
            starting=starting,
            asking=np.unique(running.launch),
            known=np.union1d(np.setdiff1d(under.launch, barring), recent),
            barring=barring,
            hidden=np.flatnonzero(hidden),
        )


def overlap(rows: Flights, count: int, periods: int) -> Ints:
    """Launches × launches: how many units were under both in the same period."""
    unit = np.unique(rows.unit, return_inverse=True)[1]
    shared = np.zeros((count, count), np.int64)
    for launch in range(count):
        own = rows.launch == launch
        if not own.any():
            continue
        # A unit's flights of one launch are apart and in order, so only the first to end late enough can overlap.
        ends, onsets = (unit[own] * (periods + 1) + each[own] for each in (rows.stop, rows.onset))
        at = np.searchsorted(ends, unit * (periods + 1) + rows.onset, "right")
        meets = np.r_[onsets, np.iinfo(np.int64).max][at] < unit * (periods + 1) + rows.stop
        shared[launch] = units_by_launch(rows.take(meets), count)
    return shared


def units_by_launch(flights: Flights, count: int) -> Ints:
    """How many units each launch has, from flights in order of unit and launch."""
    first = np.ones(len(flights), bool)
    first[1:] = (flights.unit[1:] != flights.unit[:-1]) | (flights.launch[1:] != flights.launch[:-1])
    return np.bincount(flights.launch[first], minlength=count)


def _statuses(flights: Flights, launches: Launches) -> np.ndarray:
    count, units = len(launches.names), len(launches.units)
    late = flights.take(flights.onset >= MIN_HISTORY)
    reached, size = units_by_launch(flights, count), units_by_launch(late, count)
    small = size < min(tuning.FEWEST_UNITS, tuning.SMALLEST_SHARE * units, size.max())
    status = np.select(
        [launches.upcoming, launches.named == 0, (size == 0) | (reached == 0), small],
        [UPCOMING, ABSENT, EARLY, SMALL],
        MEASURED,
    ).astype(object)
    for together in (False, True):  # first those that leave no donors by themselves, which then bar no others
        served = np.zeros(count, bool)
        rows = late.take((status == MEASURED)[late.launch])
        for onset in np.unique(rows.onset):
            now = rows.take(rows.onset == onset)
            taken = len(np.unique(now.unit)) if together else np.bincount(now.launch)[now.launch]
            served[now.launch] |= units - taken >= MIN_DONORS
        status[(status == MEASURED) & ~served] = NO_DONORS
    return status


def _tangled(flights: Flights, count: int, units: int) -> Bools:
    """Launches × launches: whether too much of the second starts where the first cannot be told from it."""
    tangled: Floats = np.zeros((count, count))
    counted = flights.take(flights.onset >= MIN_HISTORY)
    for onset in np.unique(counted.onset):
        running, now = flights.running(onset), counted.take(counted.onset == onset)
        under, starts = (
            csr_array((np.ones(len(each)), (each.launch, each.unit)), shape=(count, units))
            for each in (running, now)
        )
        both, sizes = (under @ starts.T).toarray(), under.sum(axis=1)
        either = sizes[:, None] + starts.sum(axis=1) - both
        same = both >= tuning.NEARLY_THE_SAME * either
        earlier = under - starts
        waiting = earlier @ (starts.sum(axis=0) == 0).astype(float)
        unmatched = (earlier @ starts.T).toarray() * (waiting < tuning.FEWEST_WITH_A_LAUNCH)[:, None]
        tangled += np.where(same, both, unmatched)
    return np.asarray(
        tangled >= tuning.MATERIAL_SHARE * np.maximum(np.bincount(counted.launch, minlength=count), 1)
    )
