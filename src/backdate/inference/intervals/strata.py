"""Group units so that each bootstrap cohort has the make-up of the real one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Floats, Ints
from backdate.fitting.fits import UnitFits
from backdate.panel.model import stratify_column

MIN_BUCKET = 256
"""Units a hash bucket gets on average, at the least. A bucket of b loses about 1/b of the variance."""


def assign_strata(units: UnitFits, stratify_by: Sequence[str], groups: int) -> Ints:
    """Number each unit's stratum from 0: quantile groups of the pre-period level, or of the named columns.

    Several columns are crossed, and a text column gives a group per value. A stratum of one unit would
    always draw that unit and hide its variance, so such units share a stratum.
    """
    columns = [units.attributes[stratify_column(name)].to_numpy() for name in stratify_by] or [
        units.pre_level
    ]
    groups = max(min(groups, len(units) // 2), 1)
    cells = np.zeros(len(units), dtype=np.int64)
    for column in columns:
        codes = (
            _quantile_groups(column, groups)
            if column.dtype.kind == "f"
            else pd.factorize(column, sort=True)[0] + 1
        )
        cells = _renumber(cells * (codes.max() + 1) + codes)
    sizes = np.bincount(cells)
    alone = sizes[cells] == 1
    if alone.sum() == 1:
        alone |= cells == np.where(sizes > 1, sizes, len(cells) + 1).argmin()
    return _renumber(np.where(alone, cells[alone.argmax()], cells))


def hash_buckets(strata: Ints, hashes: NDArray[np.uint64]) -> Ints:
    """Split each large stratum by the hash of the unit ids, and number the buckets from 0."""
    splits = np.maximum(np.bincount(strata) // MIN_BUCKET, 1)
    first = np.cumsum(splits) - splits
    return _renumber(first[strata] + (hashes % splits[strata].astype(np.uint64)).astype(np.int64))


def _quantile_groups(values: Floats, groups: int) -> Ints:
    """Groups 1 to `groups` of about equal size; equal values stay together and blanks are group 0."""
    known = np.sort(values[~np.isnan(values)])
    rank = (np.searchsorted(known, values) + np.searchsorted(known, values, side="right") - 1) // 2
    return np.where(np.isnan(values), 0, 1 + rank * groups // max(len(known), 1))


def _renumber(codes: Ints) -> Ints:
    return np.unique(codes, return_inverse=True)[1].astype(np.int64)
