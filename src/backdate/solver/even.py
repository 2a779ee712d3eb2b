"""The shortest mix of some points, by the most even weights that reach it: the time weights of `sdid`.

That estimator adds a tiny ridge to choose among equally good weights, but beside a misfit the ridge drowns in
rounding. So the shortest mix is found first, and the ridge then chooses among the ways to reach it.
"""

from __future__ import annotations

import numpy as np

from backdate.core.arrays import Floats
from backdate.solver.pool import SimplexEstimator

LEVEL = 1e-9  # a point with a smaller slope, relative to the distances involved, may carry weight


def most_even_mix(points: Floats, ridge: float) -> Floats:
    """Simplex weights on the rows of `points`; NaN if they are not certified."""
    weights = _shortest_mix(points)
    if np.isnan(weights).any():
        return weights
    mix, size = weights @ points, np.linalg.norm(points, axis=1)
    reach = weights @ size
    level = ((points - mix) @ mix <= LEVEL * (size + reach) * reach) | (weights > 0)
    if level.sum() > np.count_nonzero(weights):
        rows = points[level] - mix
        even = _by_newton(rows, ridge)
        weights[level] = _shortest_mix(np.hstack([rows, ridge * np.eye(len(rows))])) if even is None else even
    return weights


def _shortest_mix(points: Floats) -> Floats:
    cut = np.array([[points.shape[1]]])
    paths = SimplexEstimator(points, demean=False).fit(np.zeros((1, points.shape[1])), cut, cut)
    weights = np.full(len(points), 0.0 if paths.certified[0, 0] else np.nan)
    weights[paths.weight_donor] = paths.weight
    return weights


def _by_newton(rows: Floats, ridge: float) -> Floats | None:
    """Minimise |w . rows|² + ridge² |w|² through its dual, or give up.

    Where most rows carry weight this takes a few steps, while an active set takes one for each row.
    """
    scale = max(np.abs(rows).max(), ridge)
    lifted = np.hstack([rows / scale, np.ones((len(rows), 1))])
    unit, penalty = np.eye(lifted.shape[1]), (ridge / scale) ** 2
    used = np.ones(len(rows), bool)
    for _ in range(20):
        if used.sum() < len(unit):
            break
        try:
            dual = np.linalg.solve(lifted[used].T @ lifted[used] + penalty * unit, unit[-1])
        except np.linalg.LinAlgError:
            break
        weights = np.maximum(lifted @ dual, 0)
        if np.abs(weights @ lifted + penalty * dual - unit[-1]).max() <= 1e-13:  # the optimality conditions
            return np.asarray(weights / weights.sum())
        used = weights > 0
    return None
