"""The walk of each unit through its cuts, earliest first, each fit starting from the one before.

A fit is accepted only when it is proved to be the one optimum, so the route to it cannot matter. The others
are left uncertified, with the donors in use as hints for the other solvers.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.runtime.jit import any_bool, any_int
from backdate.solver.active_set import Corral, add_period, allocate, emphasise, select
from backdate.solver.batch import Batch
from backdate.solver.donors import Donors
from backdate.solver.loops import combine, screen
from backdate.solver.nearest import PERFECT
from backdate.solver.search import (
    Scratch,
    ask,
    descend,
    judge,
    share_with_copies,
    shortlist,
    start_cold,
)
from backdate.solver.simd import Singles, aligned, padded
from backdate.solver.vectors import bare_entry, inlined

ROUNDS = 60  # screenings of one fit before it is given up
BLOCK, BLOCK_BYTES = 24, 96 << 20  # the units screened by one product, and the most their state may take


def walk_units(pool: Donors, batch: Batch, until_perfect: bool) -> None:
    """Take each unit on from the fits that it has `done`: to its last, or to the first perfect one."""
    line = np.flatnonzero(batch.done < batch.cuts.shape[1])
    line = line[np.argsort(batch.cuts[line].max(axis=1))]  # a product is as long as its longest query
    (count, width), room, block = pool.values.shape, batch.chosen.shape[1], 1
    lists = padded(count + 1)
    if pool.screened:
        footprint = 8 * room * (room + width) + 12 * count
        block = max(min(max(BLOCK_BYTES // footprint, 6), BLOCK, len(line)), 1)
    scratch = (
        aligned(3, padded(max(width, room) + 16)),
        aligned(3, width + 16, dtype=np.float32),
        *aligned(2, lists),
        *np.empty((3, lists), np.int64),
        np.zeros(lists, bool),
    )
    states = allocate(block, room, width, count)
    bounds = aligned(block + 5, lists, dtype=np.float32, zero=False)
    queries = np.zeros((block + 5, 1 + width), np.float32)
    _walk(tuple(pool), tuple(batch), line, until_perfect, states, scratch, bounds, queries)


@inlined
def _take_up(c: Corral, unit: int, y: Floats, covariates: int) -> None:
    c.at.unit, c.at.covariates, c.at.remote = unit, covariates, 0.0
    c.at.size = c.at.reached = c.at.seen = 0
    for t in range(len(c.y)):
        c.y[t], c.mask[t] = y[t] if t < len(y) and not math.isnan(y[t]) else 0.0, 0.0


@inlined
def _record(c: Corral, fit: int, proved: bool, b: Batch) -> None:
    i, level, scale = c.at.unit, c.at.level, b.scale
    gap, y, known, b.certified[i, fit] = b.gaps[i, fit], b.series[i], b.horizons[i] if proved else 0, proved
    for t in range(known):
        gap[t] = math.nan if math.isnan(y[t]) else (level - c.fitted[t]) * scale
    for t in range(min(c.at.covariates, known)):
        gap[t] = -c.fitted[t] * scale
    rest = gap[known:]
    for t in range(len(rest)):
        rest[t] = 0.0
    if not proved:
        for position in range(b.hints.shape[2]):
            b.hints[i, fit, position] = c.donor[position] if position < c.at.size else -1
    elif fit == 0:
        for position in range(c.at.size):
            part = c.weight[position] * math.sqrt(c.square[c.slot[position]])
            b.chosen[i, position] = c.donor[position]
            b.weights[i, position] = c.weight[position] if part > PERFECT * c.at.reach else 0.0


@bare_entry
def _walk(
    donors: tuple[Any, ...],
    batch: tuple[Any, ...],
    line: Ints,
    until_perfect: bool,
    states: tuple[Any, ...],
    scratch: tuple[Any, ...],
    bounds: Singles,
    queries: Singles,
) -> None:
    """Fit the units of `line`, in that order and as many at a time as there are `states`.

    In a small pool every donor is priced directly, and each unit runs to its end. In a large one, a unit
    that has solved a fit on its working set writes a query and waits. One product then answers all queries.
    """
    pool, s, b = Donors(*donors), Scratch(*scratch), Batch(*batch)
    series, cuts, order, horizons, omit = b.series, b.cuts, b.order, b.horizons, b.omit
    screened, fits, started = pool.screened, cuts.shape[1], 0
    state, answered, asked, longest = 0, 0, any_int(0), 0
    while True:
        if state == len(states[0]):
            if not asked:
                return
            screen(pool.tiles, queries, asked, 1 + longest, bounds)
            state = answered = asked = longest = 0
        c = select(states, state)
        if not c.at.waiting:
            if started == len(line):
                state += 1
                continue
            _take_up(c, line[started], series[line[started]], pool.covariates)
            started += 1
        i = c.at.unit
        while b.done[i] < fits:
            cut = cuts[i, order[i, b.done[i]]]
            for t in range(c.at.reached, cut):
                if not math.isnan(series[i, t]):
                    if t >= pool.covariates:
                        add_period(c, t, pool.demean, s.work[1])
                    c.at.remote += (c.y[t] - pool.centre[t]) ** 2
            c.at.reached = cut
            emphasise(c, pool.emphasis[cut], s.work[1])

            doubtful = -1  # until the fit is known to be optimal
            if c.at.waiting:
                doubtful = judge(c, pool, s.suspects, shortlist(c, pool, omit[i], bounds[answered], s), s)
                answered += 1
            if doubtful < 0 and c.at.seen and c.at.waiting < ROUNDS:
                solved = False
                while not solved:  # a warm start that fails is tried once more, cold
                    cold = c.at.size == 0
                    entering = start_cold(c, pool, omit[i], s) if cold else -1
                    solved = (entering >= 0 or not cold) and descend(c, pool, entering, s)
                    c.at.size *= solved
                    if cold:
                        break
                perfect = not (solved and c.at.loss > (1e-9 * c.at.reach) ** 2)
                if perfect and until_perfect:
                    _record(c, order[i, b.done[i]], any_bool(False), b)
                    c.at.waiting = 0
                    break
                if solved and not screened:
                    doubtful = judge(c, pool, c.working, c.at.listed, s)
                elif not perfect:
                    ask(c, queries[asked])
                    c.at.waiting += 1
                    state, asked, longest = state + 1, asked + 1, max(longest, cut)
                    break
            c.at.waiting = 0

            if doubtful >= 0:
                combine(c.rows, c.slot, c.at.size, c.weight, cut, horizons[i], c.fitted)
            unique = doubtful >= 0 and (
                (not doubtful and cut > pool.twins.longest)
                or share_with_copies(c, pool, doubtful, omit[i], s)
            )
            while b.done[i] < fits and cuts[i, order[i, b.done[i]]] == cut:
                # Only the cold start lists the weights of twins that `pool.twins` does not know.
                fit = order[i, b.done[i]]
                _record(c, fit, unique and (fit > 0 or doubtful == 0), b)
                b.done[i] += 1
