"""One fit from scratch, under the tie rule. It defines the answer; the warm starts are shortcuts to it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.runtime.jit import any_bool, any_int
from backdate.solver.batch import Batch
from backdate.solver.donors import Donors
from backdate.solver.loops import sweep
from backdate.solver.nearest import CERTIFIED, FLAT, NOISE, nearest_point
from backdate.solver.simd import aligned, padded
from backdate.solver.tie_rule import NUDGE, TWINS, are_twins, cost, nudge_pattern
from backdate.solver.vectors import add_scaled, centre, dot, entry, helper, kth_smallest, leaf

MAGNIFY = 2.0**250  # the pool's values are below 1: this keeps tiny squares from vanishing


class _Fit(NamedTuple):
    """One fit's problem and work space. Rows by period and rows by donor are padded."""

    donors: Floats
    demean: bool
    omit: int
    covariates: int  # how many of the columns, at the front, they are
    stretch: float  # the square root of their emphasis
    periods: Ints  # the columns that the unit trains on, covariates first
    y: Floats  # by period, like the next two; 0 in the others
    vector: Floats
    pattern: Floats  # an arbitrary direction, by position in `periods`
    mean: Floats  # by donor, like all that follow: of its offset from the unit, with an intercept
    size: Floats  # its distance from the unit, times MAGNIFY
    gain: Floats
    promise: Floats  # how far it was from entering the last fit; the next lists the closest first
    urgency: Floats
    spare: Floats
    weights: Floats
    listed: Bools
    members: Ints


def fit_the_rest(pool: Donors, b: Batch) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Solve the fits that are not certified yet. Yields units, donors and weights of those that are fit 0."""
    pending = ~b.certified & (b.cuts > 0)
    if not pending.any():
        return
    count, width, shares = padded(len(pool.values)), pool.values.shape[1], np.empty(len(pool.values))
    lists = np.empty(count, bool), np.empty(count, np.int64)
    space = *aligned(2, width), nudge_pattern(width), *aligned(7, count), *lists
    for i in np.flatnonzero(pending.any(axis=1)):
        fits = b.order[i, pending[i, b.order[i]]]
        _fit_unit(
            pool.values, pool.demean, pool.covariates, pool.emphasis, b.scale, space, b.series[i], b.omit[i],
            b.cuts[i], fits, b.hints[i], b.gaps[i], b.certified[i], shares,
        )  # fmt: skip
        if pending[i, 0] and b.certified[i, 0]:
            used = np.flatnonzero(shares)
            yield np.full(len(used), i), used, shares[used]


@leaf
def _lift(f: _Fit, j: int, scale: float, out: Floats) -> float:
    """out = scale * (donor j's offset in the training periods), then 1, then zeros. Returns its cost."""
    n = len(f.periods)
    for t in range(n):
        out[t] = (f.donors[j, f.periods[t]] - f.y[f.periods[t]] - f.mean[j]) * scale
    if f.demean:
        centre(out[f.covariates :], n - f.covariates)  # what rounding left of the mean is no dimension to fit
    for t in range(f.covariates):
        out[t] = (f.donors[j, t] - f.y[t]) * f.stretch * scale
    for t in range(n, len(out)):
        out[t] = t == n
    return cost(f.size[j] * (scale / MAGNIFY), dot(out, f.pattern, n))


@leaf
def _price(f: _Fit, vector: Floats, scale: float, out: Floats) -> None:
    """out = the product of `vector` with every donor's scaled offset in the training periods."""
    for t in range(f.covariates, len(f.periods)):
        f.vector[f.periods[t]] = vector[t] * scale
    sweep(f.donors, f.y, f.mean, f.vector, f.periods[-1] + 1, any_bool(False), out)
    for j in range(len(f.donors) if f.covariates else 0):
        for t in range(f.covariates):
            out[j] += (f.donors[j, t] - f.y[t]) * (vector[t] * f.stretch * scale)


@leaf
def _enlist(f: _Fit, urgency: Floats, wanted: int, m: int) -> int:
    """List the `wanted` unlisted donors of least finite urgency. Returns the list's new length."""
    found = any_int(0)
    for j in range(len(f.donors)):
        f.spare[found] = urgency[j]
        found += (urgency[j] < np.inf) & (not f.listed[j])
    limit = kth_smallest(f.spare, found, wanted - 1) if found > wanted else 1e308
    full = m + 2 * wanted
    for j in range(len(f.donors) if found else 0):
        if urgency[j] <= limit and not f.listed[j] and (urgency[j] < limit or m < full):
            f.listed[j], f.members[m] = True, j
            m += 1
    return m


@leaf
def _rank(f: _Fit, residual: Floats, prices: Floats, scale: float, row: Floats) -> None:
    """Give a finite urgency to each donor that would fit better, or as well and more cheaply."""
    n, shrink = len(f.periods), scale / MAGNIFY
    length = math.sqrt(dot(residual, residual, n + 1))
    _price(f, prices, scale, f.promise)
    if length > 0:
        _price(f, residual, scale, f.gain)
    for j in range(len(f.donors)):
        size, gain = f.size[j] * shrink, f.gain[j] + residual[n] if length > 0 else 0.0
        square, price = size * size, f.promise[j] + prices[n]
        f.promise[j], f.urgency[j] = (square - price) / size if length == 0 else -gain / size, np.inf
        if gain > NOISE * size * length:
            f.urgency[j] = -1 - gain / size
        elif (
            (gain >= -100 * FLAT * size * length) & (square - price < 2 * NUDGE * square) & (not f.listed[j])
        ):
            slack = _lift(f, j, scale, row) - price
            f.urgency[j] = slack / (square + abs(slack)) if slack < FLAT * square else np.inf


@leaf
def _certify(f: _Fit, fitted: Floats, reach: float, scale: float) -> bool:
    """Whether no donor is a way down from `fitted`. This uses the weights and the data, not the solver."""
    loss, certified = dot(fitted, fitted, len(f.periods)), 0 < reach < np.inf
    if loss <= (CERTIFIED * reach) ** 2:  # no slope can be steeper than the residual is long
        return certified
    _price(f, fitted, scale, f.gain)
    for j in range(len(f.donors)):
        allowed = CERTIFIED * (f.size[j] * (scale / MAGNIFY) + reach) * reach
        certified &= (f.gain[j] - loss >= -allowed) | (j == f.omit)
    return certified


@helper
def _optimum(f: _Fit, hints: NDArray[np.int32]) -> bool:
    """Fill `f.weights` with the rule's optimum, twins not yet sharing. Returns whether it is certified."""
    n, nearest, least = len(f.periods), -1, np.inf
    for j in range(len(f.mean)):
        f.mean[j] = 0.0
    if f.demean:
        for t in f.periods[f.covariates :]:
            f.vector[t] = 1 / (n - f.covariates)
        sweep(f.donors, f.y, f.mean, f.vector, f.periods[-1] + 1, any_bool(False), f.mean)
    for t in f.periods[f.covariates :]:
        f.vector[t] = MAGNIFY
    sweep(f.donors, f.y, f.mean, f.vector, f.periods[-1] + 1, any_bool(True), f.size)
    for j in range(len(f.donors)):
        for t in range(f.covariates):
            f.size[j] += ((f.donors[j, t] - f.y[t]) * (f.stretch * MAGNIFY)) ** 2
        f.size[j], f.listed[j], f.weights[j] = math.sqrt(f.size[j]), j == f.omit, 0.0
    for j in range(len(f.donors)):
        if f.size[j] < least and j != f.omit:
            nearest, least = j, f.size[j]
    if nearest < 0:
        return False
    if are_twins(f.y, f.donors[nearest], f.periods, f.covariates, f.demean):
        f.weights[nearest] = 1.0
        return True
    if least == 0:
        return False

    # Solve on a short list, then add the donors that would fit better, or as well and more cheaply.
    f.listed[nearest], f.members[0] = True, nearest
    m = _enlist(f, f.promise, 2 * n + 16, any_int(1))
    if m == 1:
        m = _enlist(f, f.size, min(3 * n, 48) + 16, m)
        for j in hints:
            if j >= 0 and not f.listed[j]:
                f.listed[j], f.members[m] = True, j
                m += 1
    scale, width = MAGNIFY / least, (n + 16) // 16 * 16
    row, residual, prices = np.empty(width), np.empty(width), np.empty(width)
    while True:
        points, costs, shares = np.empty((m, width)), np.empty(m), np.empty(m)
        for i in range(m):
            costs[i] = _lift(f, f.members[i], scale, points[i])
        nearest_point(points, n + 1, costs, shares, residual, prices)
        _rank(f, residual, prices, scale, row)
        before, m = m, _enlist(f, f.urgency, m, m)
        if m == before:
            break
    reach = 0.0
    for t in range(n):
        row[t] = 0.0
    for i in range(m):
        if shares[i] > 0:
            f.weights[f.members[i]] = shares[i]
            reach += shares[i] * f.size[f.members[i]] / least
            add_scaled(row, shares[i], points[i], n)
    return _certify(f, row, reach, scale)


@leaf
def _share_among_twins(f: _Fit) -> None:
    count, n, done, group = len(f.donors), len(f.periods), f.listed, f.members
    for j in range(count):
        done[j] = j == f.omit
    for i in range(count):
        if f.weights[i] > 0 and not done[i]:
            # Twins are as far from the unit as each other, so few pairs need a full comparison.
            size, window, close = f.size[i], 0.0, 0
            for t in f.periods:
                window = max(window, 4 * n * TWINS * (abs(f.donors[i, t]) * MAGNIFY + size))
            for j in range(count):
                close += abs(f.size[j] - size) <= window
            found, total = 0, 0.0
            for j in range(count if close > 1 else 0):
                alike = abs(f.size[j] - size) <= window and not done[j]
                if alike and are_twins(f.donors[i], f.donors[j], f.periods, f.covariates, f.demean):
                    group[found], done[j] = j, True
                    found, total = found + 1, total + f.weights[j]
            for position in range(found):
                f.weights[group[position]] = total / found


@entry
def _fit_unit(
    donors: Floats,
    demean: bool,
    covariates: int,
    emphasis: Floats,
    scale: float,
    space: tuple[Any, ...],
    y: Floats,
    omit: int,
    cuts: Ints,
    fits: Ints,
    hints: NDArray[np.int32],
    gaps: Floats,
    certified: Bools,
    first: Floats,
) -> None:
    """Fit `y` to `donors` (padded rows, values below 1) for the listed `fits`, given in order of cut.

    Fills their `gaps` (times `scale`) and `certified`, and `first` with the weights of fit 0. Each fit's
    row of `hints` lists donors likely to be in use, or -1: they change the work, never the answer.
    """
    seen, gap = np.empty(len(y), np.int64), np.empty(len(y))
    n, reached, proved = 0, 0, False
    f = _Fit(donors, demean, omit, covariates, 1.0, seen[:0], *space)
    for t in range(len(f.y)):
        f.y[t] = f.vector[t] = 0.0
    for j in range(len(donors)):
        f.promise[j] = np.inf
    for fit in fits:
        fresh = cuts[fit] > reached
        for t in range(reached, cuts[fit]):
            if not math.isnan(y[t]):
                seen[n], f.y[t] = t, y[t]
                n += 1
        reached = cuts[fit]
        f = _Fit(donors, demean, omit, covariates, math.sqrt(emphasis[reached]), seen[:n], *space)
        if fresh:
            proved = n > covariates and _optimum(f, hints[fit])
            for t in range(len(y)):
                gap[t] = 0.0 if proved else math.nan
            if proved:
                _share_among_twins(f)
                for j in range(len(donors)):
                    if f.weights[j] > 0:
                        for t in range(len(y)):
                            gap[t] += f.weights[j] * (y[t] - donors[j, t])
                level = 0.0
                for t in f.periods[covariates:]:
                    level += gap[t] if demean else 0.0
                for t in range(len(y)):
                    gap[t] = (gap[t] - (level / (n - covariates) if t >= covariates else 0.0)) * scale
        certified[fit] = proved
        for t in range(gaps.shape[1]):
            gaps[fit, t] = gap[t]
        if fit == 0:
            for j in range(len(donors)):
                first[j] = f.weights[j]
