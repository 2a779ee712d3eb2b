"""De-meaned least squares on the simplex with a ridge penalty on the weights, as `sdid` needs.

The penalty spreads the weight over hundreds of donors, too many for an active set. So this solves the dual,
which has one unknown per period: for a residual r, the best weights are the projection of X r / penalty on
the simplex, and Newton's method finds the r that those weights leave. The optimum is always unique.
"""

from __future__ import annotations

import math

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.runtime.jit import any_int
from backdate.solver.loops import combine, products
from backdate.solver.simd import load, minus, splat, store, times
from backdate.solver.vectors import add_scaled, centre, dot, entry, helper, kth_smallest, leaf

CONVERGED, CERTIFIED = 1e-13, 1e-9  # mismatch between r and the residual it leads to, relative to its terms


@leaf
def _project(scores: Floats, m: int, weights: Floats) -> float:
    """Project the first m scores on the simplex. Returns the score at which a weight reaches zero."""
    top = -np.inf
    for j in range(m):
        top = max(top, scores[j])
    level, kept = -1.0, m + 1
    while True:
        total, above = 0.0, 0
        for j in range(m):
            weights[j] = scores[j] - top
        for j in range(m):
            total += weights[j] if weights[j] > level else 0.0
            above += weights[j] > level
        if above >= kept or above == 0:
            break
        level, kept = (total - 1) / above, above
    for j in range(m):
        weights[j] = max(weights[j] - level, 0.0)
    return top + level


@leaf
def _newton_step(
    rows: Floats, used: Ints, n: int, penalty: float, tolerance: float, work: Floats, spare: Floats
) -> None:
    """Solve (I + A'A / penalty) step = mismatch by conjugate gradients; A is the `used` rows, centred."""
    zero, left, step, direction, image = work[0], work[1], work[2], work[3], work[4]
    for t in range(n):
        step[t], direction[t] = 0.0, left[t]
    size = dot(left, left, n)
    for _ in range(20 + 4 * n):
        if not size > tolerance**2:
            break
        products(rows, used, len(used), zero, direction, n, spare)
        centre(spare, len(used))
        combine(rows, used, len(used), spare, any_int(0), n, image)
        for t in range(n):
            image[t] = direction[t] + image[t] / penalty
        length = size / dot(direction, image, n)
        add_scaled(step, length, direction, n)
        add_scaled(left, -length, image, n)
        previous, size = size, dot(left, left, n)
        for t in range(n):
            direction[t] = left[t] + size / previous * direction[t]


@helper
def _solve(rows: Floats, target: Floats, n: int, penalty: float, dual: Floats, weights: Floats) -> float:
    """Improve `dual` and fill `weights`. Returns the score at which a weight reaches zero, or NaN."""
    m = len(rows)
    work, scores, slopes, trial = (
        np.empty((5, rows.shape[1])),
        np.empty(m + 4),
        np.empty(m + 4),
        np.empty(m + 4),
    )
    every, used, size = np.empty(m, np.int64), np.empty(m, np.int64), np.empty(m)
    for i, t in np.ndindex(work.shape):
        work[i, t] = 0.0
    for j in range(m):
        every[j], size[j] = j, math.sqrt(dot(rows[j], rows[j], n))
    zero, mismatch, step = work[0], work[1], work[2]
    span, previous = math.sqrt(dot(target, target, n)), np.inf
    for _ in range(200):
        products(rows, every, m, zero, dual, n, scores)
        for j in range(m):
            scores[j] /= penalty
        level, k = _project(scores, m, weights), any_int(0)
        for j in range(m):
            used[k], trial[k] = j, weights[j]
            k += weights[j] > 0
        combine(rows, used, k, trial, any_int(0), n, mismatch)
        for t in range(n):
            mismatch[t] = target[t] - dual[t] - mismatch[t]
        reach = span + dot(weights, size, m)
        error = math.sqrt(dot(mismatch, mismatch, n))
        # Scores carry rounding in proportion to their size, and pass it on to the weights.
        reach *= 1 + 1e-4 * abs(level)
        if not error + reach < np.inf:
            break
        if error <= CONVERGED * reach or previous / 2 < error <= CERTIFIED * reach:
            return level
        previous = error
        tolerance = max(min(0.01, 10 * error / reach) * error, 0.1 * CONVERGED * reach)
        _newton_step(rows, used[:k], n, penalty, tolerance, work, trial)

        # The dual is concave along the step: go to where its slope is near zero, or all the way.
        products(rows, every, m, zero, step, n, slopes)
        for j in range(m):
            slopes[j] /= penalty
        base, curve = dot(target, step, n) - dot(dual, step, n), dot(step, step, n)
        first = base - penalty * dot(weights, slopes, m)
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(50):
            for j in range(m):
                trial[j] = scores[j] + length * slopes[j]
            _project(trial, m, weights)
            slope = base - length * curve - penalty * dot(weights, slopes, m)
            if first <= 0 or abs(slope) <= 0.1 * first or (slope > 0 and length == 1):
                break
            low, high = (length, high) if slope > 0 else (low, length)
            length = (low + high) / 2
        add_scaled(dual, length, step, n)
    return np.nan


@leaf
def _relative(
    x: Floats, origin: Floats, mask: Floats, seen: int, covariates: int, stretch: float, out: Floats
) -> None:
    """out = x - origin: stretched in the covariates, less its mean in the `seen` periods of `mask`, else 0."""
    for block in range(len(out) >> 2):
        store(out, 4 * block, minus(load(x, 4 * block), load(origin, 4 * block)))
    mean = splat(dot(out, mask, len(out)) / seen)
    for block in range(len(out) >> 2):
        store(out, 4 * block, times(minus(load(out, 4 * block), mean), load(mask, 4 * block)))
    for t in range(covariates):
        out[t] = (x[t] - origin[t]) * stretch


@entry
def fit_ridged(
    donors: Floats,
    y: Floats,
    periods: Ints,
    covariates: int,
    stretch: float,
    omit: int,
    penalty: float,
    dual: Floats,
    weights: Floats,
    gap: Floats,
) -> bool:
    """Minimise |de-meaned y - weights . donors|² + penalty |weights|² in `periods`; True if certified.

    The first `covariates` columns are matched too, times `stretch` and not de-meaned.
    Fills `weights` (N) and `gap` (T, without an intercept). `dual` is a padded row like the donors'. It holds
    the residuals of a fit at an earlier cut, or zeros, and receives this one's: that changes the work only.
    """
    count, n, width = len(donors), periods[-1] + 1, (periods[-1] + 16) // 16 * 16
    scores, spare, target, mask = np.empty(count + 4), np.empty(count), np.empty(width), np.empty(width)
    unit, pull = np.empty(width), np.empty(width)
    members, others, left = np.empty(count, np.int64), np.empty(count, np.int64), any_int(0)
    for j in range(count):
        others[left], weights[j] = j, 0.0
        left += j != omit
    for t in range(width):
        unit[t], mask[t] = y[t] if t < covariates else 0.0, 0.0
    for t in periods:
        unit[t], mask[t] = y[t], 1.0

    # Scores and rows are measured from one donor in use, which takes out what all have in common.
    origin, m, level = donors[others[0]], 0, -np.inf
    _relative(unit, origin, mask, len(periods), covariates, stretch, target)
    while True:
        for t in range(width):
            pull[t] = dual[t] * (stretch if t < covariates else 1.0)
        products(donors, others, left, origin, pull, n, scores)
        settled = m > 0
        for i in range(left):
            scores[i] = spare[i] = -scores[i] / penalty
            settled &= -scores[i] <= level
        if settled:
            break
        wanted = max(m, 4 * len(periods), 256)
        limit = kth_smallest(spare, left, wanted) if left > wanted else np.inf
        before = m
        for i in range(left):
            others[i - (m - before)] = members[m] = others[i]
            m += (scores[i] <= limit) & (m < before + 2 * wanted)
        if m == before:
            return False
        left -= m - before
        rows, shares = np.empty((m, width)), np.empty(m)
        for i in range(m):
            _relative(donors[members[i]], origin, mask, len(periods), covariates, stretch, rows[i])
        level = _solve(rows, target, n, penalty, dual, shares)
        if np.isnan(level):
            return False
        for i in range(m):
            weights[members[i]] = shares[i]

    for t in range(len(gap)):
        gap[t] = 0.0
    for j in range(count):
        if weights[j] > 0:
            for t in range(len(gap)):
                gap[t] += weights[j] * (y[t] - donors[j, t])
    return True
