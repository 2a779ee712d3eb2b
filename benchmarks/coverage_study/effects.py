"""Effects to plant in a draw."""

import numpy as np

from .draw import Draw

UNEVEN = {"uneven 5%": 0.05, "uneven 40%": 0.4}
EVEN = {"even 40%": 0.4}


def effect_of(draw: Draw, lift: float, rng: np.random.Generator | None = None) -> np.ndarray:
    """Treated units × periods, adding up to `lift` of their Σ |outcome|.

    With `rng` it is uneven: it grows through the window, and its size is exponentially distributed over units.
    """
    size = np.where(draw.after, np.abs(draw.treated), 0)
    effect = size if rng is None else size * draw.after.cumsum(axis=1) * rng.exponential(size=(len(size), 1))
    return effect * lift * size.sum() / (effect.sum() or 1)
