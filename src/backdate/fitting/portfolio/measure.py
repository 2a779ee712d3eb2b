"""The last pass of a portfolio: each entry's total, and each unit's part in its error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools, Floats
from backdate.fitting.blocks import Blocks
from backdate.fitting.portfolio.learn import PortfolioPool
from backdate.fitting.portfolio.walk import Chain, Walk
from backdate.fitting.regression.features import Predictors
from backdate.fitting.regression.ridge import Model
from backdate.fitting.sums import Additive, Groups
from backdate.panel.model import CLUSTER, Units


@dataclass(frozen=True)
class Spread(Additive):
    """Sums over units or clusters of their parts in the error. The elements are those of `PortfolioEvidence`.

    A borrowed variance is what a part's would be if it erred as donors of like volatility do.
    """

    variance: Floats
    """Of the squares of their parts, as starters and as donors."""
    variance_squares: Floats
    borrowed: Floats
    borrowed_squares: Floats
    own: Floats
    """These three are for their parts as starters alone."""
    own_borrowed: Floats
    own_borrowed_squares: Floats

    @staticmethod
    def of(parts: Floats) -> Spread:
        """From (part, borrowed variance, and both as a starter alone) × elements × units or clusters."""
        whole, borrowed, own, own_borrowed = parts
        figures = whole**2, whole**4, borrowed, borrowed**2, own**2, own_borrowed, own_borrowed**2
        return Spread(*(each.sum(axis=1) for each in figures))


@dataclass(frozen=True)
class PortfolioEvidence(Additive):
    """Those up to `spread` have an element for every entry, and a last one for the whole portfolio."""

    units: Floats
    cells: Floats
    total: Floats
    outcome: Floats
    """Where the entry counts, as it would be without later launches."""
    size: Floats
    """The same for its absolute values."""
    donors: Floats
    spread: Spread
    products: Floats
    """Elements × elements: the sums over units of the products of their parts in the error."""
    clusters: Groups
    """By cluster: the argument of `Spread.of`, flattened."""
    visits: Floats
    """Entries × (starts, those with an outcome other than zero just before the onset, and those with one at it)."""
    calendar: Floats
    """(Units, outcome, gap, denominator) × periods, over the cells that count."""
    events: Floats
    """The same by periods since a unit came under a launch after a time without any."""
    by_unit: list[pd.DataFrame]


def measure(blocks: Blocks, pools: dict[str, PortfolioPool]) -> PortfolioEvidence:
    """A pass that spares the engine those pools that are already here."""
    lifts = _lifts(list(pools.values()))
    distant = {name: (pool.chain, lifts) for name, pool in pools.items() if not pool.whole}
    found = blocks.over_donors(_evidence, distant) if distant else {}
    return reduce(
        add, (found.get(name) or _evidence(pool.sample, (pool.chain, lifts)) for name, pool in pools.items())
    )


def _lifts(pools: list[PortfolioPool]) -> Floats:
    """Each entry's total over its size, around which its units' gaps are taken to scatter."""
    totals, sizes = np.zeros((2, len(pools[0].chain.measured)))
    for pool in pools:
        for link in pool.chain.links:
            assert link.shares is not None
            onset, starting = link.step.onset, link.step.starting
            totals[starting] += np.einsum("tkj,tj->k", link.shares, pool.sweep.gaps[onset])
            sizes[starting] += pool.sweep.overlap[onset].sum(axis=(0, 1))
    return np.asarray(totals / np.where(sizes > 0, sizes, 1))


def _evidence(units: Units, state: tuple[Chain, Floats]) -> PortfolioEvidence:
    chain, lifts = state
    walk, shape = Walk(units, chain), (len(lifts) + 1, len(units))
    steps = [(link, walk.back(link)) for link in reversed(chain.links)]
    gaps = units.outcomes.T - walk.values * chain.feature_map.unit
    counted, served = np.zeros(gaps.shape, bool), np.zeros(shape, bool)
    cells, total, outcome, size = np.zeros((4, *shape))
    parts, visits = np.zeros((4, *shape)), np.zeros((len(lifts), 3))
    influence, borrowed, own, own_borrowed = parts
    for link, starters in reversed(steps):
        walk.forward(link, starters)
        if link.fit is None:
            continue
        step, shares = link.step, starters.shares(link)
        at = np.ix_(step.starting, starters.rows)
        misses = starters.gaps - np.tensordot(lifts[step.starting], starters.under, 1) * starters.sizes
        cells[at] += starters.under.sum(axis=1)
        total[at] += (shares * starters.gaps).sum(axis=1)
        amounts = starters.under * (starters.outcomes * starters.amounts)
        outcome[at] += amounts.sum(axis=1)
        size[at] += np.abs(amounts).sum(axis=1)
        own[at] += (shares * misses).sum(axis=1)
        own_borrowed[np.ix_(np.r_[step.starting, -1], starters.rows)] += _borrowed(
            link.fit.model, starters.design, shares * starters.amounts
        )
        counted[step.onset : step.stop, starters.rows] |= starters.under.any(axis=0)
        donors, weights = walk.pass_on(link)
        influence[step.asking] += np.einsum("ktu,tu->ku", weights, link.fit.left_out(donors))
        borrowed[[*step.asking, -1]] += _borrowed(link.fit.model, donors.design, weights)
        served[[*step.starting, -1]] |= donors.weights > 0
        active = np.abs(units.outcomes[starters.rows, step.onset - 1 : step.onset + 1]) > 0
        visits[step.starting] += starters.under.any(axis=1) @ np.c_[np.ones(len(active)), active]

    parts[:2] += parts[2:]
    for each in (own, influence):
        each[-1] = each.sum(axis=0)
    by_cell = _by_cell(units, gaps, counted)
    cells[-1], outcome[-1], total[-1] = by_cell[:3].sum(axis=1)
    size[-1] = np.abs(by_cell[1]).sum(axis=0)
    clusters = Groups()
    if CLUSTER in units.attributes:
        clusters = Groups.of(parts.reshape(-1, len(units)).T, units.attributes[CLUSTER].to_numpy(object))
    rows = np.flatnonzero(cells[-1])
    by_unit = {
        "unit": units.attributes["unit"].to_numpy(object),
        "onset_index": counted.argmax(axis=0),
        "gap_sum": total[-1],
        "outcome_sum": outcome[-1],
        "abs_outcome_sum": size[-1],
        "periods": counted.sum(axis=0),
    }
    return PortfolioEvidence(
        units=(cells > 0).sum(axis=1, dtype=float),
        cells=cells.sum(axis=1),
        total=total.sum(axis=1),
        outcome=outcome.sum(axis=1),
        size=size.sum(axis=1),
        donors=served.sum(axis=1, dtype=float),
        spread=Spread.of(parts),
        products=parts[0] @ parts[0].T,
        clusters=clusters,
        visits=visits,
        calendar=by_cell.sum(axis=2),
        events=_by_event(by_cell, counted),
        by_unit=[pd.DataFrame({name: values[rows] for name, values in by_unit.items()})],
    )


def _borrowed(model: Model, design: Predictors, weights: Floats) -> Floats:
    """From entries × periods × units of weights: each unit's borrowed variance in each entry, and in their sum."""
    weights = np.concatenate([weights, weights.sum(axis=0, keepdims=True)])
    scale, periods = model.frame.scale(design), np.count_nonzero(weights, axis=1)
    typical = model.window_errors[np.maximum(periods - 1, 0), model.group(scale)]
    return np.asarray((weights.sum(axis=1) * scale) ** 2 * typical)


def _by_cell(units: Units, gaps: Floats, counted: Bools) -> Floats:
    amounts = np.ones(gaps.shape) if units.denominators is None else units.denominators.T
    return np.where(counted, [np.ones(gaps.shape), units.outcomes.T * amounts, gaps * amounts, amounts], 0)


def _by_event(by_cell: Floats, counted: Bools) -> Floats:
    period = np.arange(len(counted))[:, None]
    since = (period - np.maximum.accumulate(np.where(counted, 0, period + 1)))[counted]
    return np.array([np.bincount(since, each[counted], len(counted)) for each in by_cell])
