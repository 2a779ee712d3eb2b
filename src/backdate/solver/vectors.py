"""Vector loops shared by the solvers, and the options they are compiled with."""

from __future__ import annotations

import math

from backdate.core.arrays import Floats
from backdate.runtime.jit import kernel

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_ARITHMETIC = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}

entry = kernel(**_ARITHMETIC)
"""A kernel called from Python."""

bare_entry = kernel(_nrt=False, **_ARITHMETIC)
"""An entry that allocates nothing, and so can skip reference counting."""

helper = kernel(cache=False, no_cpython_wrapper=True, **_ARITHMETIC)
"""A kernel called only by other kernels, and cached as part of them."""

leaf = kernel(cache=False, no_cpython_wrapper=True, _nrt=False, **_ARITHMETIC)
"""A helper that allocates nothing."""

inlined = kernel(cache=False, no_cpython_wrapper=True, _nrt=False, forceinline=True, **_ARITHMETIC)
"""A leaf so short that passing its arrays would cost as much as running it."""


@leaf
def dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for t in range(n):
        total += a[t] * b[t]
    return total


@leaf
def add_scaled(target: Floats, factor: float, source: Floats, n: int) -> None:
    for t in range(n):
        target[t] += factor * source[t]


@leaf
def centre(values: Floats, n: int) -> None:
    total = 0.0
    for t in range(n):
        total += values[t]
    for t in range(n):
        values[t] -= total / n


@leaf
def kth_smallest(values: Floats, n: int, k: int) -> float:
    """The value of rank k (from 0) among the first n, which are overwritten. No branch depends on one."""
    k = max(min(k, n - 1), 0)
    while n > 0:
        pivot, less, more = values[n >> 1], 0, 0
        for i in range(n):
            less, more = less + (values[i] < pivot), more + (values[i] > pivot)
        if less <= k < n - more:
            return pivot
        sign, k = (1.0, k) if k < less else (-1.0, k - (n - more))
        kept = 0
        for i in range(n):
            value = values[kept] = values[i]
            kept += sign * value < sign * pivot
        n = kept
    return math.inf
