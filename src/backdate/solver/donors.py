"""A pool as the warm starts read it. What is worked out here changes their work, never the answer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backdate.core.arrays import Floats
from backdate.solver.covariates import Covariates
from backdate.solver.simd import Singles, aligned, padded
from backdate.solver.twins import Twins, find_twins

DIRECT = 200  # a pool up to this size is priced whole; a larger one is screened by matrix products
SINGLE = 2.0**-23  # twice the rounding of one float32 operation


class Donors(NamedTuple):
    values: Floats  # N x padded periods
    centre: Floats  # a typical donor
    spread: Floats  # each donor's distance from it over all periods: a bound for any training window
    widest: float  # the largest of those
    tiles: Singles  # in groups of 16 donors: their spreads, then their offsets from the centre by period
    screened: bool  # False in a pool small enough to price whole
    demean: bool
    covariates: int  # how many of the columns, at the front, they are
    emphasis: Floats  # theirs, by cut
    twins: Twins


def survey(values: Floats, demean: bool, covariates: Covariates) -> Donors:
    count = len(values)
    sample = values[:: -(-count // 64)]
    centre = np.sort(sample, axis=0)[len(sample) // 2].copy()
    spread = np.zeros(padded(count))
    tiles = aligned(len(spread) // 16, 1 + len(centre), 16, dtype=np.float32)
    for start in range(0, count, 256):
        offsets = values[start : start + 256] - centre
        spread[start : start + len(offsets)] = np.sqrt(np.vecdot(offsets, offsets))
        singles = np.zeros((padded(len(offsets)) // 16, 16, len(centre)), np.float32)
        singles.reshape(-1, len(centre))[: len(offsets)] = offsets
        tiles[start // 16 : start // 16 + 16, 1:] = singles.swapaxes(1, 2)
    tiles[:, 0] = spread.reshape(-1, 16) + 1e-25  # float32 underflows
    screened = count > DIRECT
    return Donors(
        values, centre, spread, float(spread.max()), tiles, screened, demean, covariates.count,
        covariates.emphasis, find_twins(values, screened),
    )  # fmt: skip
