"""Fits that leave no residual. The tie rule then makes them a linear programme, carried from cut to cut."""
