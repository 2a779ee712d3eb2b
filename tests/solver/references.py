"""Slow, independent solutions of the four estimators, and panels to try them on."""

import numpy as np
from scipy.optimize import nnls

from backdate.fitting.estimators import make_estimator

NAMES = ["sc", "demeaned", "augmented", "sdid"]


def factor_panel(donors, periods, units, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(3, periods)).cumsum(axis=1) / 2
    outcomes = rng.uniform(size=(donors + units, 3)) @ factors + 0.3 * rng.normal(
        size=(donors + units, periods)
    )
    return 10 + outcomes[:donors], 10 + outcomes[donors:]


def sparse_counts(donors, periods, units, seed=0, share=0.1):
    rng = np.random.default_rng(seed)
    shape = (donors + units, periods)
    outcomes = (rng.random(shape) < share) * rng.integers(1, 3, shape).astype(float)
    return outcomes[:donors], outcomes[donors:]


def fit(name, donors, treated, cuts, stops=None, omit=None, ridge=None, covariates=(None, None), lead=0):
    """`Estimator.fit` with the same cuts for every unit unless given by unit; all must certify."""
    treated = np.atleast_2d(treated)
    cuts = np.broadcast_to(cuts, (len(treated), np.atleast_1d(cuts).shape[-1]))
    stops = np.broadcast_to(treated.shape[1] if stops is None else stops, cuts.shape)
    estimator = make_estimator(name, np.asarray(donors), ridge, covariates[0], lead)
    paths = estimator.fit(treated, cuts, stops, omit, covariates[1])
    assert (paths.certified == (cuts > 0)).all()
    return paths


def dense_weights(paths, donors):
    weights = np.zeros((len(paths.gaps), len(donors)))
    weights[paths.weight_unit, paths.weight_donor] = paths.weight
    return weights


def simplex_weights(offsets, penalty=0.0):
    """Minimise |w . offsets|² + penalty |w|² on the simplex with SciPy's non-negative least squares."""
    system = np.vstack([offsets.T, np.sqrt(penalty) * np.eye(len(offsets))]) if penalty else offsets.T
    system = np.vstack([system / (np.abs(system).max() or 1), np.ones(len(offsets))])
    weights = nnls(system, np.append(np.zeros(len(system) - 1), 1), maxiter=100 * len(offsets))[0]
    return weights / weights.sum()


def reference_gaps(name, donors, y, cut, stop=None, ridge=0.001, offsets=None, lead=0):
    """Gaps on [0, stop), each estimator written out from its definition. `offsets` are scaled covariates'."""
    seen = np.flatnonzero(~np.isnan(y[:stop]))
    gaps, n = np.full(len(y[:stop]), np.nan), (seen < cut).sum()
    x, y = donors[:, seen], y[seen]
    if name != "sc":
        x, y = x - x[:, :n].mean(axis=1, keepdims=True), y - y[:n].mean()
    rows = (x - y)[:, :n] if offsets is None else np.hstack([(x - y)[:, :n], offsets])
    if name == "sdid":
        judged = seen >= cut + lead
        noise, centred = np.diff(x[:, :n]).std(ddof=1), x - x.mean(axis=0)
        weights = simplex_weights(rows, np.sqrt(judged.sum()) * noise**2 * n)
        timing = simplex_weights(
            centred[:, :n].T - centred[:, judged].mean(axis=1), 1e-12 * noise**2 * len(x)
        )
        gaps[seen] = y - weights @ x - timing @ (y - weights @ x)[:n]
        return gaps
    weights = simplex_weights(rows)
    if name == "augmented":  # as a change of the weights, by an SVD; the estimator forms neither
        left, sizes, right = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
        shrunk = sizes / (sizes**2 + ridge * (sizes**2).sum())
        weights = weights - left @ (shrunk * (right @ (weights @ rows)))
    gaps[seen] = y - weights @ x
    return gaps
