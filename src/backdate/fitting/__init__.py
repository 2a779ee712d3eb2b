"""From arrays to sums: the estimators, fitted at the real onset and at backdated ones."""
