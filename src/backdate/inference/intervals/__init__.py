"""The intervals that backdate recommends or takes from the paper."""
