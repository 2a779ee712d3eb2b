"""Which of the weights that fit equally well are taken.

Those with the least weighted sum of squared distances between donor and unit; donors that are identical in
the training periods then share equally. Whole-number panels tie on distance too, so each distance is first
multiplied by a factor within 1e-5 of one that depends only on the direction from the unit to the donor.
"""

from __future__ import annotations

import math

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.solver.vectors import inlined, leaf

NUDGE = 1e-5
TWINS = 1e-11  # de-meaning rounds, so de-meaned series count as identical up to this relative difference


def nudge_pattern(length: int) -> Floats:
    """An arbitrary direction, by position among a fit's training columns."""
    return 10 * np.sin(np.arange(1.0, length + 1) ** 2)


@inlined
def _cosine(angle: float) -> float:
    """To 1e-13, without a call: the series of a sixteenth of the angle, doubled four times."""
    turns = angle * (0.5 / math.pi)
    square = ((turns - np.rint(turns)) * (math.pi / 8)) ** 2
    drop = square * (1 / 2 - square * (1 / 24 - square * (1 / 720 - square * (1 / 40320 - square / 3628800))))
    for _ in range(4):
        drop *= 4 - 2 * drop
    return float(1 - drop)


@inlined
def cost(size: float, along: float) -> float:
    """The cost of a donor at distance `size`, whose offset has the product `along` with the pattern."""
    return size * size * (1 + NUDGE * _cosine(along / size)) if size else 0.0


@leaf
def are_twins(a: Floats, b: Floats, columns: Ints, covariates: int, demean: bool) -> bool:
    """Whether two series are identical in `columns`: the periods among them up to a constant, if `demean`."""
    for t in range(covariates):
        if a[t] != b[t]:
            return False
    periods = columns[covariates:]
    shift, allowed = (a[periods[0]] - b[periods[0]], TWINS) if demean else (0.0, 0.0)
    size, apart = 0.0, 0.0
    for t in periods:
        size, apart = max(size, abs(a[t])), max(apart, abs(a[t] - b[t] - shift))
        if apart > 4 * allowed:
            return False
    return apart <= allowed * size
