"""Work on the donors that many fits have in common, and a place to keep it."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator

import numpy as np

from backdate.core.arrays import Floats


class ArrayCache:
    """The most recently used arrays, up to a total size in bytes."""

    def __init__(self, limit: int = 96 << 20) -> None:
        self._room = limit
        self._arrays: OrderedDict[Hashable, Floats] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], Floats]) -> Floats:
        with self._lock:
            if key in self._arrays:
                self._arrays.move_to_end(key)
                return self._arrays[key]
        array = compute()  # outside the lock: two threads may repeat it, but neither waits
        with self._lock:
            if key not in self._arrays:
                self._arrays[key] = array
                self._room -= _footprint(array)
            while self._room < 0:
                self._room += _footprint(self._arrays.popitem(last=False)[1])
        return array


def _footprint(array: Floats) -> int:
    return 2048 + array.nbytes  # the key and the bookkeeping count too


def centred_blocks(donors: Floats, omit: int) -> Iterator[Floats]:
    """The donors other than `omit`, less their mean in each period, a few thousand rows at a time."""
    kept = np.flatnonzero(np.arange(len(donors)) != omit)
    blocks = [kept[start : start + 4096] for start in range(0, len(kept), 4096)]
    origin = donors[kept[0]]  # measured from one of them, identical donors give exact zeros
    mean = sum((donors[rows] - origin).sum(axis=0) for rows in blocks) / len(kept)
    for rows in blocks:
        yield donors[rows] - origin - mean
