"""The simplex method for the cheapest weights that reproduce a unit, on a short list of donors.

Row 0 makes the weights sum to one, and each other row makes them match one column. A column gets its row only
once some weights miss it, so the programme of a unit with few purchases stays small. As many donors are
basic as there are rows, and the inverse of their table is kept.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.runtime.jit import any_int
from backdate.solver.loops import combine, least, products
from backdate.solver.simd import aligned, fma, load, padded, splat, store
from backdate.solver.vectors import dot, inlined, leaf

MOST_ROWS = 320
DOUBT = 1e-11  # a slack or a weight this small, relative to the terms involved, may be zero
PIVOT = 1e-8  # a smaller pivot, relative to the distances involved, is not taken
SHAKE = 1e-7  # added to the weights while they are improved, so that zeros among them cannot stall that

STATE = np.dtype(
    [
        ("rows", np.int64),
        ("listed", np.int64),  # slots in use
        ("steps", np.int64),  # pivots that the current fit may still take
        ("reach", np.float64),  # weighted mean size of the basic donors: the scale of rounding errors
        ("steep", np.float64),  # length of the prices, row 0 aside
    ]
)


class Programme(NamedTuple):
    at: Any  # a STATE record
    table: Floats  # rows x slots: 1 in row 0, and the donors' offsets from the unit below
    inverse: Floats  # positions x rows
    basic: Ints  # by position: a slot, or -1 while a new row waits for its donor
    weight: Floats  # by position
    prices: Floats  # by row
    work: Floats  # three rows as long, the first all zeros
    every: Ints  # 0, 1, 2, ...
    cost: Floats  # by slot, like all that follow
    size: Floats  # distance from the unit, kept above zero
    slack: Floats  # cost less price
    outside: Floats  # 0 for a basic donor, else 1
    line: Floats  # one row of inverse x table
    merit: Floats
    edge: Floats  # estimated squared length of the change that entering makes


def allocate(rows: int, slots: int) -> tuple[Any, ...]:
    """The fields of a `Programme`, the first as an array of one record."""
    rows = min(rows, MOST_ROWS)
    width, slots = padded(rows + 4), padded(slots + 16) | 16  # an odd number of lines spreads over the cache
    tables = aligned(rows, slots), aligned(rows, width), np.zeros(rows, np.int64)
    return (
        np.zeros(1, STATE),
        *tables,
        *aligned(2, width),
        aligned(3, width),
        np.arange(max(rows, slots)),
        *aligned(7, slots),
    )


@inlined
def solve(p: Programme, right: Floats, out: Floats) -> None:
    """out = inverse . right, for `right` by row."""
    store(right, p.at.rows, splat(0.0))
    products(p.inverse, p.every, p.at.rows, p.work[0], right, p.at.rows, out)


@inlined
def doubt(p: Programme, slot: int) -> float:
    return float(DOUBT * (p.cost[slot] + abs(p.prices[0]) + p.at.steep * p.size[slot]))


@leaf
def _pivot(p: Programme, position: int, slot: int) -> None:
    """Exchange a basic donor, given its `line` and the newcomer's column in terms of the basis in work[2]."""
    m, column, width = p.at.rows, p.work[2], p.inverse.shape[1]
    leaving, ratio = p.basic[position], 1 / column[position]
    gain, step = p.slack[slot] * ratio, p.weight[position] * ratio
    for j in range(p.at.listed):
        p.slack[j] -= gain * p.line[j]
    for r in range(m):
        p.inverse[position, r] *= ratio
    for i in range(m):
        if i != position and column[i] != 0:
            factor = splat(-column[i])
            for block in range((m + 3) >> 2):
                row, at = load(p.inverse, position * width + 4 * block), i * width + 4 * block
                store(p.inverse, at, fma(factor, row, load(p.inverse, at)))
            p.weight[i] -= step * column[i]
    if leaving >= 0:
        p.outside[leaving], p.slack[leaving] = 1.0, -gain
    p.basic[position], p.weight[position], p.outside[slot] = slot, step, 0.0
    p.at.steps -= 1


@inlined
def _express(p: Programme, slot: int) -> None:
    for r in range(p.at.rows):
        p.work[1, r] = p.table[r, slot]
    solve(p, p.work[1], p.work[2])


@inlined
def _fill_line(p: Programme, position: int) -> None:
    combine(p.table, p.every, p.at.rows, p.inverse[position], any_int(0), p.at.listed, p.line)


@leaf
def add_row(p: Programme) -> None:
    """Take in the next row of `table`, with a stand-in of negative weight that `expel` must replace."""
    m, entries, miss = p.at.rows, p.work[1], 0.0
    for i in range(m):
        entries[i] = p.table[m, p.basic[i]]
        miss += entries[i] * p.weight[i]
    sign = 1.0 if miss > 0 else -1.0
    for i in range(m):
        entries[i] *= -sign
        p.inverse[i, m] = 0.0
    if m & 15 == 0:
        for i in range(m + 1):
            for r in range(m, m + 16):
                p.inverse[i, r] = 0.0
    combine(p.inverse, p.every, m, entries, any_int(0), m, p.inverse[m])
    p.inverse[m, m], p.basic[m], p.weight[m], p.prices[m], p.at.rows = sign, -1, -abs(miss), 0.0, m + 1


@leaf
def most_negative(p: Programme) -> int:
    """The position whose weight lies furthest below zero, by the dual steepest edge; -1 if none does."""
    found, worst = -1, 0.0
    for i in range(p.at.rows):
        if p.weight[i] * p.size[p.basic[i]] < -DOUBT * p.at.reach:
            row = p.inverse[i, 1:]
            merit = p.weight[i] ** 2 / (dot(row, row, p.at.rows - 1) + (p.inverse[i, 0] / p.at.reach) ** 2)
            found, worst = (i, merit) if merit > worst else (found, worst)
    return found


@leaf
def expel(p: Programme, position: int) -> bool:
    """A step of the dual simplex method on a negative weight. False if no listed donor can take its place."""
    _fill_line(p, position)
    smallest = PIVOT / (p.size[p.basic[position]] if p.basic[position] >= 0 else 1.0)
    for j in range(p.at.listed):
        p.slack[j] = max(p.slack[j], DOUBT * p.cost[j])  # true costs return when the weights are improved
        usable = p.line[j] * p.outside[j] < -smallest * p.size[j]
        p.merit[j] = -p.slack[j] / p.line[j] if usable else np.inf
    slot = least(p.merit, p.at.listed)
    if not p.merit[slot] < np.inf:
        return False
    _express(p, slot)
    _pivot(p, position, slot)
    return True


@leaf
def reprice(p: Programme) -> bool:
    """Work out prices and slacks afresh. False if the inverse has lost too many digits for that."""
    m, left, change = p.at.rows, p.work[1], p.work[2]
    for i in range(m):
        left[i], p.prices[i] = p.cost[p.basic[i]], 0.0
    for _ in range(4):
        combine(p.inverse, p.every, m, left, any_int(0), m, change)
        for r in range(m):
            p.prices[r] += change[r]
        p.at.steep = math.sqrt(dot(p.prices[1:], p.prices[1:], m - 1))
        combine(p.table, p.every, m, p.prices, any_int(0), p.at.listed, p.line)
        for j in range(p.at.listed):
            p.slack[j] = p.cost[j] - p.line[j]
        exact = True
        for i in range(m):
            left[i] = p.slack[p.basic[i]]
            exact &= abs(left[i]) <= 1e-3 * doubt(p, p.basic[i])
        if exact:
            return True
    return False


@leaf
def improve(p: Programme) -> int:
    """Take steps of the primal simplex method until no listed donor is too cheap. Returns their number."""
    m, column, taken = p.at.rows, p.work[2], 0
    level, rate = DOUBT * abs(p.prices[0]), DOUBT * p.at.steep
    for j in range(p.at.listed):
        p.edge[j] = p.size[j] * p.size[j]
    while p.at.steps > 0:
        for j in range(p.at.listed):
            cheap = p.slack[j] * p.outside[j] < -(DOUBT * p.cost[j] + level + rate * p.size[j])
            p.merit[j] = -p.slack[j] * p.slack[j] / p.edge[j] if cheap else 0.0
        slot = least(p.merit, p.at.listed)
        if not p.merit[slot] < 0:
            break
        for i in range(0 if taken else m):
            shake = SHAKE * (1 + (i * 0.6180339887) % 1) * p.at.reach / p.size[p.basic[i]]
            p.weight[i] = max(p.weight[i], shake)
        _express(p, slot)
        position, step = -1, np.inf
        for i in range(m):
            if (column[i] * p.size[p.basic[i]] > PIVOT * p.size[slot]) & (p.weight[i] < step * column[i]):
                position, step = i, p.weight[i] / column[i]
        if position < 0:
            p.at.steps = 0
            break
        _fill_line(p, position)
        scale = p.edge[slot] / column[position] ** 2
        for j in range(p.at.listed):  # Harris's Devex estimate
            p.edge[j] = max(p.edge[j], p.line[j] * p.line[j] * scale)
        _pivot(p, position, slot)
        taken += 1
    return taken
