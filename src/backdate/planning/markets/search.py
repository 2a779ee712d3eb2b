"""Search for the sets of units whose summed error is the smallest share of their outcome."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints

Set = tuple[int, ...]

_RESTARTS = 30

_DOUBT = 0.25
"""Standard deviation of the log of the factor by which a restart mistrusts each unit's error."""


@dataclass(frozen=True)
class Errors:
    """How far each unit's fit misses over a window, and with which others it does."""

    rows: Ints
    """The units that could be fitted, in order. The other members have an entry for each."""
    covariance: Floats
    level: Floats
    """Each unit's outcome over a window."""

    def of(self, rows: Set) -> float:
        """A set's typical error, as a share of its outcome."""
        places = np.searchsorted(self.rows, rows)
        return math.sqrt(self.covariance[np.ix_(places, places)].sum()) / float(self.level[places].sum())


@dataclass(frozen=True)
class Constraints:
    """What a set must satisfy. The arrays have an entry for each unit."""

    size: int
    required: Bools
    allowed: Bools
    share: Floats
    max_share: float
    pools: Ints
    room: Ints
    """The most units of each pool."""
    max_error: float = math.inf
    """In the outcome's units. It is a wish, which the search meets if it can."""

    def among(self, rows: Ints) -> Constraints:
        """The same rules for some of the units, numbered anew."""
        return replace(
            self, **{name: getattr(self, name)[rows] for name in ("required", "allowed", "share", "pools")}
        )

    def smallest(self) -> Ints:
        """The allowed set with the least outcome. It is short of `size` if there is none."""
        rows, room = list[int](), self.room.copy()
        for row in np.lexsort((self.share, ~self.required)):
            if len(rows) < self.size and self.allowed[row] and room[self.pools[row]]:
                rows.append(row)
                room[self.pools[row]] -= 1
        return np.array(rows, dtype=np.int64)


def search(errors: Errors, rules: Constraints, wanted: int, rng: np.random.Generator) -> list[Set]:
    """Up to `wanted` sets, the best first: local optima under doubted errors, and their neighbours."""
    numbered = replace(errors, rows=np.arange(len(errors.rows)))
    found = _search(numbered, rules.among(errors.rows), wanted, rng)
    return [tuple(errors.rows[list(places)].tolist()) for places in found]


def _search(errors: Errors, rules: Constraints, wanted: int, rng: np.random.Generator) -> list[Set]:
    optima = set()
    for restart in range(_RESTARTS):
        doubt = np.exp(rng.normal(0, _DOUBT * bool(restart), len(errors.level)))
        optima.add(_descend(replace(errors, covariance=errors.covariance * np.outer(doubt, doubt)), rules))
    ranked = sorted(optima, key=lambda rows: (_cost_of(rows, errors, rules), rows))[:wanted]
    best = np.array(ranked[0])
    costs = _swap_costs(best, errors, rules)
    for swap in np.argsort(costs, axis=None, kind="stable"):
        place, row = np.unravel_index(swap, costs.shape)
        if len(ranked) == wanted or np.isinf(costs[place, row]):
            break
        if (rows := tuple(sorted({*np.delete(best, place).tolist(), int(row)}))) not in ranked:
            ranked.append(rows)
    return sorted(ranked, key=lambda rows: (_cost_of(rows, errors, rules), rows))


def _descend(errors: Errors, rules: Constraints) -> Set:
    """Make the best swap of one unit for another, until none helps."""
    rows = rules.smallest()
    cost = _cost_of(tuple(rows), errors, rules)
    while (costs := _swap_costs(rows, errors, rules)).min() < cost * (1 - 1e-9):
        place, row = np.unravel_index(costs.argmin(), costs.shape)
        rows[place], cost = row, costs[place, row]
    return tuple(sorted(rows.tolist()))


def _swap_costs(rows: Ints, errors: Errors, rules: Constraints) -> Floats:
    """Places × units: the cost with that unit in that place; infinite where it breaks a rule."""
    covariance, own = errors.covariance, errors.covariance.diagonal()
    with_set = covariance[rows].sum(axis=0)
    rest = with_set[rows].sum() - 2 * with_set[rows] + own[rows]
    variance = rest[:, None] + 2 * (with_set - covariance[rows]) + own
    level, share = (each[rows].sum() - each[rows, None] + each for each in (errors.level, rules.share))
    taken = np.bincount(rules.pools[rows], minlength=len(rules.room))
    fits = (taken < rules.room)[rules.pools] | (rules.pools[rows, None] == rules.pools)
    legal = fits & rules.allowed & ~rules.required[rows, None] & (share <= rules.max_share)
    legal[:, rows] = False
    return np.where(legal, _cost(np.sqrt(np.maximum(variance, 0)), np.where(legal, level, 1), rules), np.inf)


def _cost_of(rows: Set, errors: Errors, rules: Constraints) -> float:
    level = errors.level[list(rows)].sum()
    return float(_cost(errors.of(rows) * level, level, rules))


def _cost(error: Floats, level: Floats, rules: Constraints) -> Floats:
    return error / level * np.maximum(error / rules.max_error, 1) ** 8
