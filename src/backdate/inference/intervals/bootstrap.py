"""The stratified, hash-capped bootstrap over (unit, shift) pairs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.inference.intervals.strata import hash_buckets
from backdate.runtime.jit import kernel
from backdate.runtime.threads import in_order

_DRAWS_PER_JOB = 8_000_000
_GAP, _OUTCOME, _EFFECT, _EFFECT_SQUARED = range(4)


@dataclass(frozen=True)
class Draws:
    """One value per replicate."""

    effects: Floats
    """The placebo aggregate, R⁽ᵐ⁾ or G⁽ᵐ⁾; infinite where a replicate's outcomes total zero."""
    standard_errors: Floats
    """Its inner standard error, from the drawn pairs' own ratios or gaps."""


def bootstrap(
    gaps: Floats,
    outcomes: Floats,
    present: Bools,
    strata: Ints,
    hashes: NDArray[np.uint64],
    *,
    relative: bool,
    replicates: int,
    cap: int,
    seed: int,
    threads: int | None = None,
) -> Draws:
    """Resample the pairs that are `present` in the units × shifts arrays `gaps` and `outcomes`.

    In each replicate a bucket draws as many of its pairs as it has units, and no unit more than `cap` times.
    Every bucket and replicate has its own random stream, and the jobs are cut and summed in a fixed order,
    so the draws are the same for any number of threads.
    """
    rows = np.flatnonzero(present.any(axis=1))
    buckets = hash_buckets(strata[rows], hashes[rows])
    rows = rows[np.argsort(buckets, kind="stable")]
    starts = np.concatenate([[0], np.cumsum(np.bincount(buckets))])
    keys = np.random.SeedSequence(seed).generate_state(len(starts) - 1, np.uint64)

    resample = partial(
        _resample,
        np.ascontiguousarray(gaps),
        np.ascontiguousarray(outcomes),
        np.ascontiguousarray(present),
        rows,
    )
    edges = np.unique(
        np.append(
            np.searchsorted(starts, np.arange(0, len(rows), max(_DRAWS_PER_JOB // replicates, 1))), len(keys)
        )
    )
    jobs = (
        partial(resample, starts[first : last + 1], keys[first:last], relative, replicates, cap)
        for first, last in pairwise(edges)
    )
    sums, n = sum(in_order(jobs, threads), np.zeros((replicates, 4))), len(rows)

    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.sqrt(np.maximum(sums[:, _EFFECT_SQUARED] - sums[:, _EFFECT] ** 2 / n, 0) / (n - 1))
        if relative:
            effects = np.where(sums[:, _OUTCOME] == 0, np.inf, sums[:, _GAP] / sums[:, _OUTCOME])
            return Draws(effects, spread / np.sqrt(n))
    # Units without a placebo are in the estimate all the same, so a total is scaled up to all of them.
    scale = len(gaps) / n
    return Draws(sums[:, _GAP] * scale, spread * np.sqrt(n) * scale)


@kernel(error_model="numpy")
def _resample(
    gaps: Floats,
    outcomes: Floats,
    present: Bools,
    rows: Ints,
    starts: Ints,
    keys: NDArray[np.uint64],
    relative: bool,
    replicates: int,
    cap: int,
) -> Floats:
    """Sum the draws of some buckets. All replicates of a bucket run together, while its pairs are in cache."""
    sums = np.zeros((replicates, 4))
    for bucket in range(len(keys)):
        size = starts[bucket + 1] - starts[bucket]
        pairs = np.empty((size * gaps.shape[1], 3))
        owner = np.empty(len(pairs), dtype=np.uint32)
        n_pairs = 0
        for member in range(size):
            row = rows[starts[bucket] + member]
            for shift in range(gaps.shape[1]):
                if present[row, shift]:
                    gap, outcome = gaps[row, shift], outcomes[row, shift]
                    pairs[n_pairs, _GAP], pairs[n_pairs, _OUTCOME] = gap, outcome
                    pairs[n_pairs, _EFFECT] = gap / outcome if relative else gap
                    owner[n_pairs] = member
                    n_pairs += 1
        used = np.empty(size, dtype=np.int32)
        for replicate in range(replicates):
            used[:] = 0
            state = _mix(keys[bucket] + np.uint64(replicate))
            gap = outcome = effect = effect_squared = 0.0
            drawn = 0
            while drawn < size:
                state += np.uint64(0x9E3779B97F4A7C15)
                pair = ((_mix(state) >> np.uint64(24)) * np.uint64(n_pairs)) >> np.uint64(40)
                if used[owner[pair]] < cap:
                    used[owner[pair]] += 1
                    drawn += 1
                    gap += pairs[pair, _GAP]
                    outcome += pairs[pair, _OUTCOME]
                    effect += pairs[pair, _EFFECT]
                    effect_squared += pairs[pair, _EFFECT] ** 2
            sums[replicate, _GAP] += gap
            sums[replicate, _OUTCOME] += outcome
            sums[replicate, _EFFECT] += effect
            sums[replicate, _EFFECT_SQUARED] += effect_squared
    return sums


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
