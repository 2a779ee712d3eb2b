"""Pools like a shop's customers: mostly zeros, many identical histories, and perfect fits.

The expected weights come from SciPy: `nnls` for the best fit, then HiGHS for the tie rule's linear programme.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from backdate.solver import cold_start
from tests.solver.references import dense_weights, fit, simplex_weights

CUTS = [22, 21, 20, 19, 18, 12, 11, 5]


def shop(count, seed, prices):
    """Customers who buy at very different rates, at a few list prices or at any price."""
    rng = np.random.default_rng(seed)
    bought = rng.random((count, 26)) < rng.beta(0.4, 2.5, (count, 1))
    spend = rng.choice(prices, bought.shape) if prices else rng.lognormal(3, 1, bought.shape).round(2)
    return bought * spend


def by_the_rule(offsets):
    """The tie rule's weights, written out from the manual."""
    offsets = offsets / np.abs(offsets).max()
    kinds, kind, copies = np.unique(offsets.round(11) + 0.0, axis=0, return_inverse=True, return_counts=True)
    size, best = np.linalg.norm(kinds, axis=1), simplex_weights(kinds) @ kinds
    along = kinds @ (10 * np.sin(np.arange(1.0, kinds.shape[1] + 1) ** 2)) / np.where(size, size, 1)
    solved = linprog(
        1e4 * size**2 * (1 + 1e-5 * np.cos(along)),
        A_eq=np.vstack([kinds.T, np.ones(len(kinds))]),
        b_eq=np.append(best, 1),
    )
    return (solved.x / copies)[kind]


@pytest.mark.parametrize("name", ["sc", "demeaned"])
@pytest.mark.parametrize("prices", [None, [11.77, 13.97, 25.74]])
def test_every_fit_is_the_one_that_scipy_finds_under_the_tie_rule(name, prices):
    panel = shop(610, 0, prices)
    donors, treated = panel[10:], panel[:10].copy()
    treated[[1, 2], [0, 7]] = np.nan
    treated[3], omit = donors[40], np.array([-1, -1, 5, 40, 0, -1, -1, -1, 599, -1])
    paths = fit(name, donors, treated, CUTS, omit=omit)
    for i, y in enumerate(treated):
        allowed = np.arange(len(donors)) != omit[i]
        for s, cut in enumerate(CUTS):
            offsets, training = (donors - y)[allowed], np.flatnonzero(~np.isnan(y[:cut]))
            offsets -= offsets[:, training].mean(axis=1, keepdims=True) * (name == "demeaned")
            weights = by_the_rule(offsets[:, training])
            assert_allclose(paths.gaps[i, s], -weights @ offsets, atol=1e-5)  # HiGHS works to 1e-7 of 100
            if s == 0:
                assert_allclose(dense_weights(paths, donors)[i, allowed], weights, atol=1e-7)


@pytest.mark.parametrize("name", ["sc", "demeaned"])
@pytest.mark.parametrize("seed", range(3))
def test_the_warm_starts_give_what_cold_starts_give_and_leave_them_little(name, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    panel = shop(940, seed, [None, [1.0, 2.0], [9.99, 15.0, 19.98]][seed])
    donors, treated, omit = panel[40:], panel[:40].copy(), rng.integers(-1, 900, 40)
    treated[:10, 2:][rng.random((10, 24)) < 0.2] = np.nan
    traits = rng.integers(0, 2, (940, seed)).astype(float)
    arguments = {"omit": omit, "covariates": (traits[40:], traits[:40])}

    left, solve = [], cold_start.fit_the_rest

    def counted(pool, batch):
        left.append((~batch.certified).mean())
        return solve(pool, batch)

    def from_scratch(pool, batch):
        batch.certified[:], batch.weights[:], batch.hints[:] = False, 0, -1
        return solve(pool, batch)

    monkeypatch.setattr("backdate.solver.pool.fit_the_rest", counted)
    warm = fit(name, donors, treated, CUTS, **arguments)
    monkeypatch.setattr("backdate.solver.pool.fit_the_rest", from_scratch)
    cold = fit(name, donors, treated, CUTS, **arguments)
    assert left[0] < 0.5
    assert_allclose(warm.gaps, cold.gaps, atol=1e-8)
    assert_allclose(dense_weights(warm, donors), dense_weights(cold, donors), atol=1e-10)
