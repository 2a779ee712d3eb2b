"""The fits of a batch of units, as the solver's stages hand them on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints

HINTS = 128


class Batch(NamedTuple):
    """M units with S fits each. Columns and cuts count the covariates too."""

    series: Floats  # M x columns, in working units
    cuts: Ints  # M x S
    order: Ints  # M x S: the fits, earliest first
    horizons: Ints  # M: gaps are needed before this column
    omit: Ints  # M
    scale: float  # from working units to the outcome's
    done: Ints  # M: how many fits of `order` the warm starts have been through
    gaps: Floats  # M x S x columns
    certified: Bools  # M x S
    hints: NDArray[np.int32]  # M x S x some: donors that an uncertified fit is likely to use, or -1
    chosen: Ints  # M x the most that a fit can use: the donors of fit 0, each standing for its twins
    weights: Floats  # and their weights, or 0


def new_batch(series: Floats, cuts: Ints, stops: Ints, omit: Ints, scale: float, donors: int) -> Batch:
    units, room = len(cuts), min(donors, int(cuts.max(initial=0)) + 1)
    return Batch(
        series,
        cuts,
        np.argsort(cuts, axis=1, kind="stable"),
        stops.max(axis=1),
        omit,
        scale,
        done=np.zeros(units, np.int64),
        gaps=np.empty((*cuts.shape, series.shape[1])),
        certified=np.zeros(cuts.shape, bool),
        hints=np.empty((*cuts.shape, min(room, HINTS)), np.int32),
        chosen=np.zeros((units, room), np.int64),
        weights=np.zeros((units, room)),
    )
