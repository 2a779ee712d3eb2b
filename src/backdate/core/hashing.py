"""A hash of unit ids that is the same in every process, unlike Python's own."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


def stable_hash(names: ArrayLike) -> NDArray[np.uint64]:
    """SipHash, with a fixed key, of each text in `names`."""
    return pd.util.hash_array(np.asarray(names, dtype=object), hash_key="backdate-unit-id", categorize=False)
