"""Which column holds what, and what its values mean: decided once for the whole input."""
