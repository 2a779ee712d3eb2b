"""The point of a convex hull nearest the origin, reached through the cheapest vertices.

This is non-negative least squares on the points lifted by one constant coordinate, with a QR factorisation.
Its entering rule makes it a primal-dual method for the linear programme "least cost among the optimal
weights": it keeps prices under which no point has a negative reduced cost (`slack`), moves them along the
residual until another point's slack reaches zero, and lets only that point in. When no point can improve
the fit, the weights are optimal and sit on points without slack, so no other optimum costs less.
"""

from __future__ import annotations

import math

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.runtime.jit import any_int
from backdate.solver.loops import combine, products
from backdate.solver.vectors import add_scaled, dot, helper, leaf

CERTIFIED = 1e-10  # the largest slope towards any donor, relative to the distances involved, that passes
PERFECT = 1e-12  # a residual this small, relative to the points in use, is zero
FLAT = 1e-11  # a slope this small, relative to the distances involved, is rounding in the data
NOISE = 2e-15  # and this small, relative to the terms summed, rounding in the sum


@leaf
def _project_out(
    basis: Floats, order: Ints, k: int, n: int, vector: Floats, shares: Floats, work: Floats
) -> None:
    """Remove from `vector` its part in the span of the first k rows, leaving its coordinates in `shares`."""
    zero, part, span = work[0], work[1], work[2]
    for i in range(k):
        shares[i] = 0.0
    for _ in range(2):  # the second pass removes the rounding of the first
        products(basis, order, k, zero, vector, n, part)
        combine(basis, order, k, part, any_int(0), n, span)
        add_scaled(vector, -1.0, span, n)
        add_scaled(shares, 1.0, part, k)


@leaf
def _remove(basis: Floats, upper: Floats, active: Ints, mass: Floats, k: int, gone: int) -> None:
    """Delete a column of the factorisation, whose columns are the rows of `upper`, by Givens rotations."""
    for i in range(gone, k - 1):
        active[i], mass[i] = active[i + 1], mass[i + 1]
        for j in range(i + 2):
            upper[i, j] = upper[i + 1, j]
    for i in range(gone, k - 1):
        length = math.sqrt(upper[i, i] ** 2 + upper[i, i + 1] ** 2)
        cos, sin = upper[i, i] / length, upper[i, i + 1] / length
        for j in range(i, k - 1):
            a, b = upper[j, i], upper[j, i + 1]
            upper[j, i], upper[j, i + 1] = cos * a + sin * b, cos * b - sin * a
        for t in range(basis.shape[1]):
            a, b = basis[i, t], basis[i + 1, t]
            basis[i, t], basis[i + 1, t] = cos * a + sin * b, cos * b - sin * a


@leaf
def _settle(basis: Floats, upper: Floats, active: Ints, mass: Floats, trial: Floats, k: int, n: int) -> int:
    """Move to the least-squares solution on the active points, dropping those that reach zero on the way."""
    while True:
        for i in range(k):
            trial[i] = basis[i, n - 1]
        for i in range(k - 1, -1, -1):
            trial[i] /= upper[i, i]
            add_scaled(trial, -trial[i], upper[i], i)
        step, gone = 1.0, any_int(-1)
        for i in range(k):
            if trial[i] < 0 and mass[i] <= step * (mass[i] - trial[i]):
                step, gone = mass[i] / (mass[i] - trial[i]), i
        for i in range(k):
            mass[i] = trial[i] if gone < 0 else max(mass[i] + step * (trial[i] - mass[i]), 0.0)
        if gone < 0:
            return k
        _remove(basis, upper, active, mass, k, gone)
        k -= 1


@helper
def nearest_point(
    points: Floats, n: int, cost: Floats, weights: Floats, residual: Floats, prices: Floats
) -> None:
    """Solve for m `points` (padded rows), whose last coordinate of n is 1. The cheapest is about 1 long.

    Fills `weights` (m), `residual` (n; a point improves the fit if its product with it is positive, and it
    is zero for a perfect fit) and `prices` (n; a point's slack is its cost less its product with them).
    """
    m, width = points.shape
    room = min(m, n)
    basis, upper, work = np.empty((room + 1, width)), np.empty((room + 1, room + 1)), np.empty((3, width))
    active, order = np.empty(room + 1, np.int64), np.empty(m, np.int64)
    mass, trial = np.empty(room + 1), np.empty(room + 1)
    slack, gain, size, floor = np.empty(m), np.empty(m + 4), np.empty(m), np.empty(m)
    first, zero = 0, work[0]
    for j in range(m):
        first = j if cost[j] < cost[first] else first
    for j in range(m):
        apart, square = 0.0, 0.0
        for t in range(width):
            apart, square = apart + (points[j, t] - points[first, t]) ** 2, square + points[j, t] ** 2
        order[j], slack[j], size[j] = j, cost[j], math.sqrt(square)
        floor[j] = FLAT * math.sqrt(apart) + NOISE * size[j]
    for t in range(width):
        prices[t] = zero[t] = 0.0

    k = any_int(0)
    for _ in range(200 + 50 * room):
        for t in range(width):
            residual[t] = t == n - 1
        _project_out(basis, order, k, n, residual, trial, work)
        length, reach = math.sqrt(dot(residual, residual, n)), 0.0
        for i in range(k):
            reach += mass[i] * size[active[i]]
        if length <= PERFECT * reach or k == n:
            for t in range(n):
                residual[t] = 0.0
            break
        products(points, order, m, zero, residual, n, gain)
        for i in range(k):
            gain[active[i]] = 0.0

        fresh, column = basis[k], upper[k]
        while True:
            best, step = -1, np.inf
            for j in range(m):
                if (gain[j] > floor[j] * length) & (slack[j] < step * gain[j]):
                    best, step = j, slack[j] / gain[j]
            if best < 0:
                break
            for t in range(width):
                fresh[t] = points[best, t]
            _project_out(basis, order, k, n, fresh, column, work)
            column[k] = math.sqrt(dot(fresh, fresh, n))
            if dot(fresh, residual, n) > 0.1 * PERFECT * reach * column[k] > 0 or k == 0:
                break
            gain[best] = 0.0  # it would move the fit by no more than rounding
        if best < 0:
            break

        for j in range(m):
            slack[j] = max(slack[j] - step * gain[j], 0.0)
        add_scaled(prices, step, residual, n)
        for t in range(n):
            fresh[t] /= column[k]
        active[k], mass[k], slack[best] = best, 0.0, 0.0
        k = _settle(basis, upper, active, mass, trial, k + 1, n)

    total = 0.0
    for i in range(k):
        mass[i] = mass[i] if mass[i] * size[active[i]] > PERFECT else 0.0
        total += mass[i]
    for j in range(m):
        weights[j] = 0.0
    for i in range(k):
        weights[active[i]] = mass[i] / total
