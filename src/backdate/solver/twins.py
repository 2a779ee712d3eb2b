"""Which donors have the same history as which, at every cut at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.solver.vectors import inlined


class Twins(NamedTuple):
    """Donors in the order of a dictionary, so that those who begin alike are neighbours.

    At any cut, the first of a run of neighbours that agree in all earlier columns can stand for the run.
    The order ends with an extra entry, N, that agrees with none.
    """

    order: Ints
    place: Ints  # by donor: where it is in `order`
    shared: Ints  # by donor: in how many leading columns it equals the one before it
    longest: int  # the most of those: at a later cut there are no runs


def find_twins(values: Floats, wanted: bool) -> Twins:
    """Sort the rows of `values`, if `wanted`. A solver must still expect twins that are not found here."""
    count, width = values.shape
    order, shared = np.arange(count + 1), np.zeros(count + 1, np.int64)
    if not wanted or np.diff(np.sort(values[:, 1])).all():
        return Twins(order, order, shared, 0)
    order[:-1] = np.argsort(values.view(f"V{8 * width}").ravel())
    for start in range(0, count - 1, 1024):
        rows = order[start : min(start + 1025, count)]
        block = values[rows]
        apart = block[1:] != block[:-1]
        shared[rows[1:]] = np.where(apart.any(axis=1), apart.argmax(axis=1), width)
    return Twins(order, np.argsort(order), shared, int(shared.max()))


@inlined
def follower(twins: Twins, j: int) -> int:
    return int(twins.order[twins.place[j] + 1])


@inlined
def stands_in(twins: Twins, j: int, cut: int, omit: int) -> bool:
    """Whether donor j is the first of its run that may be used."""
    if cut > twins.longest:
        return j != omit
    if omit >= 0 and follower(twins, omit) == j:
        return bool(min(twins.shared[j], twins.shared[omit]) < cut)
    return bool((j != omit) & (twins.shared[j] < cut))


@inlined
def list_run(twins: Twins, j: int, cut: int, omit: int, out: Ints, count: int) -> int:
    """Add the donors that j stands for, itself first, to the `count` in `out`. Returns the new count."""
    place = twins.place[j]
    while True:
        out[count] = j
        count, place = count + (j != omit), place + 1
        j = twins.order[place]
        if twins.shared[j] < cut:
            return count


def spread_over_runs(
    twins: Twins, units: Ints, donors: Ints, weights: Floats, cuts: Ints, omit: Ints
) -> tuple[Ints, Ints, Floats]:
    """Share the weights of `donors` among those that they stand for, given the `cuts` and `omit` by unit."""
    if (cuts[units] > twins.longest).all():
        return units, donors, weights
    starts = twins.place[donors]
    ends = starts + 1
    in_run = twins.shared[twins.order[ends]] >= cuts[units]
    if not in_run.any():
        return units, donors, weights
    for cut in np.unique(cuts[units[in_run]]):
        breaks, now = np.flatnonzero(twins.shared[twins.order] < cut), in_run & (cuts[units] == cut)
        ends[now] = breaks[np.searchsorted(breaks, ends[now])]
    source = np.repeat(np.arange(len(donors)), ends - starts)
    members = twins.order[np.arange(len(source)) + (ends - np.cumsum(ends - starts))[source]]
    source, members = source[kept := members != omit[units[source]]], members[kept]
    return units[source], members, (weights / np.bincount(source))[source]
