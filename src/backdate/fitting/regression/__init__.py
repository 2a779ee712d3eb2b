"""The `regression` estimator: for each onset, one ridge regression across donors of the future on the past."""
