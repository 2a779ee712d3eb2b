"""The donors that carry weight in one unit's fit, as Wolfe's minimum-norm-point method keeps them.

With z = donor - unit, the weights on an affinely independent set are proportional to (Z Z' + lift)⁻¹ 1.
That matrix stays factorised as donors enter and leave and as training periods are added.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.runtime.jit import any_int, kernel
from backdate.solver.factor import SLACK, add_outer, append, backward, delete, forward
from backdate.solver.loops import combine, products
from backdate.solver.simd import aligned, load, minus, splat, store, times
from backdate.solver.vectors import dot, inlined

DEPENDENT = 1e-9  # a smaller pivot, relative to its diagonal entry, is left to the careful solver
DELICATE = 1e-4  # a smaller one calls for a step of iterative refinement

PROGRESS = np.dtype(
    [
        ("unit", np.int64),  # its row of the input
        ("size", np.int64),  # donors in the corral; 0 asks for a cold start
        ("reached", np.int64),  # periods before this one are in the factorisation
        ("seen", np.int64),  # and the unit has this many of them
        ("first", np.int64),  # the first of those
        ("listed", np.int64),  # length of the working set
        ("covariates", np.int64),  # leading columns that are no periods: never de-meaned, and 0 in `mask`
        ("emphasis", np.float64),  # the factor of their squares
        ("lift", np.float64),
        ("level", np.float64),  # training mean of `fitted`, in a fit with an intercept
        ("loss", np.float64),  # what the weights minimise
        ("reach", np.float64),  # weighted mean length of the z in use: the scale of rounding errors
        ("remote", np.float64),  # squared distance of the unit from the pool's centre
        ("cutoff", np.float64),  # screening slope under which a donor joins the working set
        ("waiting", np.int64),  # screenings that the current fit has asked for
    ]
)


class Corral(NamedTuple):
    """One unit's solver state; `allocate` gives the same fields with a leading axis of units."""

    at: Any  # a PROGRESS record
    donor: Ints  # by position
    slot: Ints  # by position: the row of `rows`, `mean` and `square`; the free ones follow
    weight: Floats  # by position
    rows: Floats  # z over all periods
    mean: Floats  # training mean of each z, in a fit with an intercept
    square: Floats  # and its sum of squares about that mean
    upper: Floats
    inverse: Floats
    y: Floats  # the unit, 0 where it lacks a period
    mask: Floats  # 1 in the training periods it has, else 0
    fitted: Floats  # weight . z
    residual: Floats  # `fitted` less `level`, times `mask`; for covariates, times their emphasis
    working: Ints  # the donors priced between screenings


def allocate(units: int, room: int, width: int, donors: int) -> tuple[Any, ...]:
    """State for `units` corrals of up to `room` donors."""
    k = (room + SLACK + 3) // 4 * 4
    return (
        np.zeros(units, PROGRESS),
        np.zeros((units, 2, k), np.int64),
        aligned(units, 4, k),
        aligned(units, room, width, zero=False),
        aligned(units, k, k, zero=False),
        aligned(units, 4, width),
        np.empty((units, donors + 1), np.int64),
    )


@kernel(cache=False, inline="always")  # numba cannot return a record from a call
def select(states: tuple[Any, ...], i: int) -> Corral:
    at, ints, floats, rows, upper, series, working = states
    return Corral(
        at[i], ints[i, 0], ints[i, 1], floats[i, 0], rows[i], floats[i, 1], floats[i, 2], upper[i],
        floats[i, 3], series[i, 0], series[i, 1], series[i, 2], series[i, 3], working[i],
    )  # fmt: skip


@inlined
def add_period(c: Corral, t: int, demean: bool, spare: Floats) -> None:
    """Train on one more period. With an intercept this is Welford's update of a sum of squares."""
    c.at.first = c.at.first if c.at.seen else t
    c.at.seen += 1
    c.mask[t] = 1.0
    step = 1 / c.at.seen if demean else 0.0
    for i in range(c.at.size):
        slot = c.slot[i]
        spare[i] = change = c.rows[slot, t] - c.mean[slot]
        c.mean[slot] += step * change
        c.square[slot] += (1 - step) * change * change
    store(spare, c.at.size, splat(0.0))
    add_outer(c.upper, c.inverse, any_int(0), c.at.size, spare, 1 / (1 - step))


@inlined
def emphasise(c: Corral, emphasis: float, spare: Floats) -> None:
    """Give the covariates the emphasis of a later cut."""
    rise, c.at.emphasis = emphasis - c.at.emphasis, emphasis
    c.at.size *= rise >= 0  # the factorisation can only be added to
    for t in range(c.at.covariates if rise > 0 else 0):
        for i in range(c.at.size):
            spare[i] = c.rows[c.slot[i], t]
            c.square[c.slot[i]] += rise * spare[i] * spare[i]
        store(spare, c.at.size, splat(0.0))
        add_outer(c.upper, c.inverse, any_int(0), c.at.size, spare, 1 / rise)


@inlined
def _training_part(c: Corral, series: Floats, level: float, out: Floats) -> float:
    """out = (series - level) * mask, behind the emphasised covariates. Returns the series' loss."""
    blocks = (c.at.reached + 3) >> 2
    for block in range(blocks):
        t = 4 * block
        store(out, t, times(minus(load(series, t), splat(level)), load(c.mask, t)))
    loss = dot(out, out, 4 * blocks)
    for t in range(c.at.covariates):
        out[t] = series[t] * c.at.emphasis
        loss += series[t] * out[t]
    return loss


@inlined
def enter(c: Corral, donors: Floats, j: int, demean: bool, work: Floats) -> bool:
    """Add donor j with no weight yet. False if there is no room, or it nearly depends on the others."""
    k, zero, trained, column = c.at.size, work[0], work[1], work[2]
    if k == len(c.rows):
        return False
    slot = c.slot[k]
    row = c.rows[slot]
    origin = splat(
        donors[j, c.at.first] if demean else 0.0
    )  # as the unit is, so that no level is left to cancel
    for block in range(len(row) >> 2):
        t = 4 * block
        store(row, t, minus(minus(load(donors, j * len(row) + t), origin), load(c.y, t)))
    for t in range(c.at.covariates):
        row[t] = donors[j, t] - c.y[t]
    c.mean[slot] = dot(row, c.mask, c.at.reached) / c.at.seen if demean else 0.0
    c.square[slot] = _training_part(c, row, c.mean[slot], trained)
    products(c.rows, c.slot, k, zero, trained, c.at.reached, column)
    for i in range(k):
        column[i] += c.at.lift
    corner = c.square[slot] + c.at.lift
    c.donor[k], c.weight[k], c.at.size = j, 0.0, k + 1
    return append(c.upper, c.inverse, k, column, corner) > DEPENDENT * corner


@inlined
def settle(c: Corral, work: Floats) -> bool:
    """Move to the best weights on the corral, dropping donors that reach zero. False if that is unsafe."""
    zero, right, trial = work[0], work[1], work[2]
    refining = False
    while True:
        k = c.at.size
        if refining:  # the slopes towards the members should be zero: solve for what is left of them
            products(c.rows, c.slot, k, zero, c.residual, c.at.reached, right)
        for i in range(k):
            right[i] = right[i] - c.at.loss if refining else 1.0
        store(right, k, splat(0.0))
        forward(c.upper, k, right)
        backward(c.upper, c.inverse, k, right, trial)
        total, least = 0.0, 1.0
        for i in range(k):
            trial[i] = c.weight[i] - trial[i] if refining else trial[i]
            total += trial[i]
            least = trial[i] if trial[i] < least else least
        if not 0 < total < np.inf:
            return False
        total = 1 / total

        if least < 0:
            step, gone = 2.0, any_int(0)
            for i in range(k):
                if trial[i] < 0 and c.weight[i] < step * (c.weight[i] - trial[i] * total):
                    step, gone = c.weight[i] / (c.weight[i] - trial[i] * total), i
            step, freed = min(step, 1.0), c.slot[gone]
            for i in range(k - 1):
                old = i + (i >= gone)
                c.weight[i] = max(c.weight[old] + step * (trial[old] * total - c.weight[old]), 0.0)
                c.donor[i], c.slot[i] = c.donor[old], c.slot[old]
            c.slot[k - 1], c.at.size, refining = freed, k - 1, False
            delete(c.upper, c.inverse, k, gone, right)
            continue

        level, reach, strain = 0.0, 0.0, 0.0
        for i in range(k):
            slot, c.weight[i] = c.slot[i], trial[i] * total
            level += c.weight[i] * c.mean[slot]
            reach += c.weight[i] * math.sqrt(c.square[slot])
            ratio = c.inverse[i] * (c.square[slot] + c.at.lift)
            strain = ratio if ratio > strain else strain
        combine(c.rows, c.slot, k, c.weight, any_int(0), c.at.reached, c.fitted)
        c.at.level, c.at.reach, c.at.loss = level, reach, _training_part(c, c.fitted, level, c.residual)
        if refining or strain * DELICATE < 1:
            return strain * DEPENDENT < 1
        refining = True
