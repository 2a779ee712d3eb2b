"""The walk of each unit through its cuts, earliest first, each fit starting from the one before.

A fit is accepted only when it is proved to be the one optimum, so the route to it cannot matter. The others
are left uncertified, with the donors in use as hints for the careful solver.
"""

from __future__ import annotations

import math
from typing import Any

from backdate.core.arrays import Floats, Ints
from backdate.runtime.jit import any_int
from backdate.solver.active_set import Corral, add_period, emphasise, select
from backdate.solver.loops import combine, screen
from backdate.solver.nearest import PERFECT
from backdate.solver.search import (
    Donors,
    Scratch,
    ask,
    descend,
    judge,
    share_with_copies,
    shortlist,
    start_cold,
)
from backdate.solver.simd import Singles
from backdate.solver.vectors import bare_entry, inlined

ROUNDS = 60  # screenings of one fit before it is given up


@inlined
def _take_up(c: Corral, unit: int, y: Floats, covariates: int) -> None:
    c.at.unit, c.at.covariates, c.at.remote = unit, covariates, 0.0
    c.at.size = c.at.reached = c.at.seen = c.at.done = 0
    for t in range(len(c.y)):
        c.y[t], c.mask[t] = y[t] if t < len(y) and not math.isnan(y[t]) else 0.0, 0.0


@inlined
def _record(c: Corral, fit: int, proved: bool, y: Floats, horizon: int, results: tuple[Any, ...]) -> None:
    gaps, certified, hints, chosen, weights, scale = results
    i, level, known = c.at.unit, c.at.level, horizon if proved else 0
    gap, certified[i, fit] = gaps[i, fit], proved
    for t in range(known):
        gap[t] = math.nan if math.isnan(y[t]) else (level - c.fitted[t]) * scale
    for t in range(min(c.at.covariates, known)):
        gap[t] = -c.fitted[t] * scale
    rest = gap[known:]
    for t in range(len(rest)):
        rest[t] = 0.0
    if not proved:
        for position in range(hints.shape[2]):
            hints[i, fit, position] = c.donor[position] if position < c.at.size else -1
    elif fit == 0:
        for position in range(c.at.size):
            part = c.weight[position] * math.sqrt(c.square[c.slot[position]])
            chosen[i, position] = c.donor[position]
            weights[i, position] = c.weight[position] if part > PERFECT * c.at.reach else 0.0


@bare_entry
def walk(
    donors: tuple[Any, ...],
    units: tuple[Floats, Ints, Ints, Ints, Ints, Ints],
    results: tuple[Any, ...],
    states: tuple[Any, ...],
    scratch: tuple[Any, ...],
    bounds: Singles,
    queries: Singles,
) -> None:
    """Fit the units in the order of their `line`, as many at a time as there are `states`.

    In a small pool every donor is priced directly, and each unit runs to its end. In a large one, a unit
    that has solved a fit on its working set writes a query and waits. One product then answers all queries.
    """
    pool, s = Donors(*donors), Scratch(*scratch)
    series, cuts, order, horizons, omit, line = units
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
        while c.at.done < fits:
            cut = cuts[i, order[i, c.at.done]]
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
                if solved and not screened:
                    doubtful = judge(c, pool, c.working, c.at.listed, s)
                elif solved and c.at.loss > (1e-9 * c.at.reach) ** 2:
                    ask(c, queries[asked])
                    c.at.waiting += 1
                    state, asked, longest = state + 1, asked + 1, max(longest, cut)
                    break
            c.at.waiting = 0

            if doubtful >= 0:
                combine(c.rows, c.slot, c.at.size, c.weight, cut, horizons[i], c.fitted)
            unique = doubtful == 0 or (doubtful > 0 and share_with_copies(c, pool, doubtful, s))
            while c.at.done < fits and cuts[i, order[i, c.at.done]] == cut:
                # Shared weights can be any number, so the careful solver lists those of the real onset.
                fit = order[i, c.at.done]
                _record(c, fit, unique and (fit > 0 or doubtful == 0), series[i], horizons[i], results)
                c.at.done += 1
