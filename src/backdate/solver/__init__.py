"""Exact least squares on the simplex. `pool.SimplexEstimator` is the way in."""
