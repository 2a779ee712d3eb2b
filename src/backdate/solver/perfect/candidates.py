"""Which donors a unit's programme lists: bounds, in single precision, on the slack of every donor."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.runtime.jit import any_int
from backdate.solver.donors import SINGLE, Donors
from backdate.solver.loops import at_most
from backdate.solver.perfect.programme import Programme
from backdate.solver.search import keep_least
from backdate.solver.simd import Singles, aligned, fma, load, minus, padded, prefetch, splat, store, times
from backdate.solver.tie_rule import NUDGE, cost, nudge_pattern
from backdate.solver.twins import follower, stands_in
from backdate.solver.vectors import inlined, kth_smallest, leaf

STATE = np.dtype(
    [
        ("omit", np.int64),
        ("reached", np.int64),  # the cut
        ("seen", np.int64),  # training columns that the unit has, covariates included
        ("first", np.int64),  # the first period among them
        ("emphasis", np.float64),  # of the covariates
        ("remote", np.float64),  # squared distance of the unit from the pool's centre
        ("smallest", np.float64),  # the least size that a listed donor is given
        ("cutoff", np.float64),  # the rank under which a donor is considered for the list
    ]
)


class Unit(NamedTuple):
    """The unit being fitted, and how far each donor is from it."""

    at: Any  # a STATE record
    seen: Ints  # its training columns
    matched: Ints  # by row of the programme: its column
    donor: Ints  # by slot
    pattern: Floats  # the tie rule's, by position in `seen`
    y: Floats  # by column, like the next four; 0 where it lacks one
    mask: Floats  # 1 in its training periods
    direction: Floats  # `pattern` in its training columns
    fitted: Floats
    spare: Floats
    terms: Ints
    factors: Singles
    total: Singles  # by donor, like all that follow: the sum of its offsets in the training periods
    squares: Singles  # and of their squares
    traits: Singles  # and of the squares in the covariates
    lowest: Singles  # no more than its cost; infinite if another stands for it
    bulk: Singles  # what rounding is proportional to
    nearness: Singles  # about one over its distance
    rank: Singles  # no more than its slack, times `nearness`
    values: Floats
    keys: Floats
    found: Ints
    slot: Ints  # -1 if it is not listed


def allocate(donors: int, width: int, slots: int) -> tuple[Any, ...]:
    """The fields of a `Unit`, the first as an array of one record."""
    count, indices = padded(donors + 1), np.zeros((3, width + 2), np.int64)
    return (
        np.zeros(1, STATE), indices[0], indices[1], np.zeros(slots, np.int64), nudge_pattern(width),
        *aligned(5, width), indices[2], np.zeros(width + 2, np.float32), *aligned(7, count, dtype=np.float32),
        *aligned(2, count), np.empty(count, np.int64), np.full(count, -1),
    )  # fmt: skip


@leaf
def take_up(u: Unit, y: Floats, omit: int) -> None:
    u.at.omit, u.at.reached, u.at.seen, u.at.remote = omit, 0, 0, 0.0
    for t in range(len(u.y)):
        u.y[t] = y[t] if t < len(y) and not math.isnan(y[t]) else 0.0
        u.mask[t] = u.direction[t] = 0.0
    for j in range(len(u.total)):
        u.total[j] = u.squares[j] = u.traits[j] = 0


@leaf
def advance(u: Unit, pool: Donors, y: Floats, cut: int) -> None:
    """Train on the columns before `cut`, and bound every donor's cost."""
    for t in range(u.at.reached, cut):
        if not math.isnan(y[t]):
            u.at.first = t if u.at.seen == pool.covariates else u.at.first
            u.seen[u.at.seen], u.direction[t], u.mask[t] = t, u.pattern[u.at.seen], t >= pool.covariates
            u.at.seen += 1
            u.at.remote += (y[t] - pool.centre[t]) ** 2
            level, counted = splat(np.float32(y[t] - pool.centre[t])), splat(np.float32(u.mask[t]))
            squares = u.squares if t >= pool.covariates else u.traits
            for tile in range(len(pool.tiles)):
                prefetch(pool.tiles, 16 * ((tile + 16) * pool.tiles.shape[1] + t + 1))
                z = minus(load(pool.tiles, 16 * (tile * pool.tiles.shape[1] + t + 1)), level)
                store(u.total, 16 * tile, fma(z, counted, load(u.total, 16 * tile)))
                store(squares, 16 * tile, fma(z, z, load(squares, 16 * tile)))
    u.at.reached, u.at.emphasis = cut, pool.emphasis[cut]

    share = np.float32(1 / max(u.at.seen - pool.covariates, 1) if pool.demean else 0)
    rounding, emphasis = np.float32(2 * SINGLE * (u.at.seen + 4)), np.float32(u.at.emphasis)
    remote, tiny, shared = np.float32(math.sqrt(u.at.remote) + 1e-15), np.float32(1e-30), pool.twins.shared
    for j in range(len(pool.values)):
        square = u.squares[j] - share * u.total[j] * u.total[j] + emphasis * u.traits[j]
        root = np.sqrt(u.squares[j] + u.traits[j])
        error = rounding * (root + rounding * remote) * (root + remote) + tiny
        u.lowest[j] = np.float32(1 - 2 * NUDGE) * square - error if shared[j] < cut else np.float32(np.inf)
        u.bulk[j], u.nearness[j] = root + remote, np.float32(1) / np.sqrt(abs(square) + error)
    if u.at.omit >= 0:
        heir = follower(pool.twins, u.at.omit)
        if heir < len(pool.values) and stands_in(pool.twins, heir, cut, u.at.omit):
            u.lowest[heir] = min(u.lowest[heir], u.lowest[u.at.omit])
        u.lowest[u.at.omit] = np.inf


@inlined
def offset(u: Unit, pool: Donors, j: int, t: int) -> float:
    """Donor j less the unit in column t. With an intercept, periods are measured from the unit's first."""
    origin = pool.values[j, u.at.first] if pool.demean and t >= pool.covariates else 0.0
    return float(pool.values[j, t] - origin - u.y[t])


@inlined
def _locate(u: Unit, pool: Donors, j: int) -> tuple[float, float]:
    """Donor j's squared distance from the unit at this cut, and its offset's product with the pattern."""
    row, n = pool.values[j], (u.at.reached + 15) >> 4 << 4
    origin, mean, square, along = row[u.at.first] if pool.demean else 0.0, 0.0, 0.0, 0.0
    if pool.demean:
        for t in range(n):
            mean += (row[t] - origin - u.y[t]) * u.mask[t]
        mean /= u.at.seen - pool.covariates
    for t in range(n):
        z = (row[t] - origin - u.y[t] - mean) * u.mask[t]
        square, along = square + z * z, along + z * u.direction[t]
    for t in range(pool.covariates):
        z = (row[t] - u.y[t]) * math.sqrt(u.at.emphasis)
        square, along = square + z * z, along + z * u.direction[t]
    return square, along


@leaf
def measure(u: Unit, p: Programme, pool: Donors, slots: Ints, count: int) -> None:
    """Give the donors in the first `count` of `slots` their size and cost at this cut."""
    for i in range(count):
        p.merit[i], p.line[i] = _locate(u, pool, u.donor[slots[i]])
    for i in range(count):  # a loop of its own, so that it is vectorised
        p.merit[i] = size = math.sqrt(p.merit[i])
        p.line[i] = cost(size, p.line[i])
    for i in range(count):
        p.size[slots[i]], p.cost[slots[i]] = max(p.merit[i], u.at.smallest), p.line[i]


@leaf
def enlist(u: Unit, p: Programme, pool: Donors, j: int, slot: int) -> None:
    """Put donor j in a slot, with no slack yet, and still to be measured."""
    if slot < p.at.listed:
        u.slot[u.donor[slot]] = -1
    p.at.listed = max(p.at.listed, slot + 1)
    u.donor[slot], u.slot[j], p.outside[slot], p.slack[slot], p.table[0, slot] = j, slot, 1.0, 0.0, 1.0
    row = pool.values[j]
    origin = row[u.at.first] if pool.demean else 0.0
    for r in range(1, p.at.rows):
        t = np.uint64(u.matched[r])
        p.table[np.uint64(r), np.uint64(slot)] = row[t] - (origin if t >= pool.covariates else 0.0) - u.y[t]


@leaf
def screen(u: Unit, p: Programme, pool: Donors, prices: Floats) -> None:
    """Fill `u.rank` for prices by row. Where it is positive, so is the slack, beyond doubt and rounding."""
    count, level, length, total = 0, -prices[0], 0.0, 0.0
    for r in range(1, p.at.rows + pool.demean):
        t, price = (u.matched[r], prices[r]) if r < p.at.rows else (u.at.first, -total)
        u.terms[count], u.factors[count] = 16 * (t + 1), -price
        count += price != 0
        level, length = level + price * (u.y[t] - pool.centre[t]), length + price * price
        total += price if t >= pool.covariates else 0.0
    u.terms[count], u.factors[count] = 0, 0
    rounding = SINGLE * (count + 6)
    start = splat(np.float32(level - rounding * abs(level) - rounding * abs(prices[0])))
    rate = splat(np.float32(-2 * rounding * math.sqrt(length)))
    ahead = 16 * pool.tiles.shape[1] * (1 + 32 // (count + 1))
    for tile in range(len(pool.tiles)):
        j, at = 16 * tile, 16 * tile * pool.tiles.shape[1]
        a, b = fma(rate, load(u.bulk, j), start), load(u.lowest, j)
        for pair in range((count + 1) >> 1):
            prefetch(pool.tiles, at + ahead + u.terms[2 * pair])
            prefetch(pool.tiles, at + ahead + u.terms[2 * pair + 1])
            a = fma(splat(u.factors[2 * pair]), load(pool.tiles, at + u.terms[2 * pair]), a)
            b = fma(splat(u.factors[2 * pair + 1]), load(pool.tiles, at + u.terms[2 * pair + 1]), b)
        store(u.rank, j, fma(a, load(u.nearness, j), times(b, load(u.nearness, j))))


@leaf
def renew(u: Unit, p: Programme, pool: Donors, wanted: int, room: int) -> tuple[int, bool]:
    """List about the `wanted` unlisted donors of least rank. Beyond `room` slots, they replace the worst.

    Returns how many of the newcomers are suspects, whose rank is not positive, and whether all suspects are in.
    """
    count = any_int(0)
    for j in u.found[: at_most(u.rank, len(pool.values), np.float32(min(u.at.cutoff, 1e38)), u.found)]:
        u.found[count], u.values[count] = j, u.rank[j] if u.rank[j] > -np.inf else -np.inf
        count += u.slot[j] < 0
    limit = u.at.cutoff
    if count > wanted:
        count, limit = keep_least(u.found, u.values, count, wanted, u.keys)
        u.at.cutoff = limit if limit > 0 else u.at.cutoff
    else:
        u.at.cutoff *= min((wanted / (count + 1)) ** 0.5, 2.0) * 1.1

    worst, spare = np.inf, min(p.at.listed + count - min(room, len(u.donor)), p.at.listed)
    if spare > 0:
        for slot in range(p.at.listed):
            u.keys[slot] = u.rank[u.donor[slot]] if p.outside[slot] else -np.inf
        worst = max(kth_smallest(u.keys, p.at.listed, p.at.listed - spare), limit, 1e-300)
    slot, suspects = any_int(0 if spare > 0 else p.at.listed), 0
    for i in range(count):
        for t in range(0, u.at.reached, 8):
            prefetch(pool.values, u.found[min(i + 2, count - 1)] * pool.values.shape[1] + t)
        while slot < p.at.listed and not (p.outside[slot] and u.rank[u.donor[slot]] >= worst):
            slot += 1
        if slot == len(u.donor):
            count, limit = i, 0.0
            break
        enlist(u, p, pool, u.found[i], slot)
        u.found[i], slot, suspects = slot, slot + 1, suspects + (not u.values[i] > 0)
    measure(u, p, pool, u.found, count)
    return suspects, limit > 0
