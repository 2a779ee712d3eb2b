"""One unit's perfect fits, earliest first, each starting from the basis of the one before.

A fit is accepted only if it leaves no residual and every donor outside the basis, twins aside, is proved to
have slack. It is then the tie rule's one answer, so the route to it cannot matter.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backdate.runtime.jit import any_int
from backdate.solver.batch import Batch
from backdate.solver.donors import Donors
from backdate.solver.loops import least
from backdate.solver.nearest import CERTIFIED
from backdate.solver.perfect import candidates, programme
from backdate.solver.perfect.candidates import Unit, advance, enlist, measure, offset, renew, screen, take_up
from backdate.solver.perfect.programme import (
    DOUBT,
    Programme,
    add_row,
    doubt,
    expel,
    improve,
    most_negative,
    reprice,
    solve,
)
from backdate.solver.tie_rule import TWINS, are_twins
from backdate.solver.twins import list_run
from backdate.solver.vectors import bare_entry, inlined, leaf

SOLVED, DOUBTFUL, FAILED, IMPERFECT = range(4)


def walk_perfect_units(pool: Donors, batch: Batch) -> None:
    """Take each unit on from the fits that it has `done`, for as long as they are perfect."""
    (count, width), room = pool.values.shape, batch.chosen.shape[1]
    slots = min(count, 8 * min(room, programme.MOST_ROWS) + 256)
    spaces = programme.allocate(room, slots), candidates.allocate(count, width, slots)
    _walk(tuple(pool), tuple(batch), *spaces)


@inlined
def _list_length(rows: int) -> int:
    return 3 * rows + 32


@inlined
def _add(u: Unit, pool: Donors, j: int, weight: float, stop: int) -> None:
    """Add donor j's weighted offsets to `u.fitted`."""
    row = pool.values[j]
    origin = row[u.at.first] if pool.demean else 0.0
    for t in range((stop + 15) >> 4 << 4):
        u.fitted[t] += weight * (row[t] - origin - u.y[t])
    for t in range(pool.covariates):
        u.fitted[t] += weight * origin


@leaf
def _weigh(u: Unit, p: Programme, pool: Donors) -> int:
    """Refine the weights against the data. Returns the column that they miss most, or -1 if there is none."""
    m, left, change = p.at.rows, p.work[1], p.work[2]
    for _ in range(4):
        for t in range(len(u.fitted)):
            u.fitted[t] = 0.0
        total, reach = 0.0, 0.0
        for i in range(m):
            _add(u, pool, u.donor[p.basic[i]], p.weight[i], u.at.reached)
            total, reach = total + p.weight[i], reach + abs(p.weight[i]) * p.size[p.basic[i]]
        p.at.reach, left[0], worst = reach, total - 1, abs(total - 1) * reach
        for r in range(1, m):
            left[r], u.fitted[u.matched[r]] = u.fitted[u.matched[r]], 0.0
            worst = max(worst, abs(left[r]))
        if worst <= 1e-3 * DOUBT * reach:
            break
        solve(p, left, change)
        for i in range(m):
            p.weight[i] -= change[i]
    missed, worst = -1, DOUBT * p.at.reach
    for t in u.seen[: u.at.seen]:
        missed, worst = (t, abs(u.fitted[t])) if abs(u.fitted[t]) > worst else (missed, worst)
    return missed


@leaf
def _start(u: Unit, p: Programme, pool: Donors, hints: NDArray[np.int32]) -> bool:
    """Begin again with the nearest donor alone. False if there is none."""
    for slot in range(p.at.listed):
        u.slot[u.donor[slot]] = -1
    p.at.rows, p.at.listed, p.prices[0], u.at.cutoff, u.at.smallest = 1, 0, 0.0, np.inf, 0.0
    screen(u, p, pool, p.prices)
    renew(u, p, pool, _list_length(min(u.at.seen, 32)), len(u.donor))
    for j in hints:
        if j >= 0 and u.slot[j] < 0 and u.lowest[j] < np.inf and p.at.listed < len(u.donor):
            enlist(u, p, pool, j, p.at.listed)
    if not p.at.listed:
        return False
    measure(u, p, pool, p.every, p.at.listed)
    smallest = np.inf
    for slot in range(p.at.listed):
        smallest = min(smallest, p.size[slot]) if p.size[slot] else smallest
    u.at.smallest = smallest if smallest < np.inf else 1e-15
    for slot in range(p.at.listed):
        p.size[slot], p.merit[slot] = max(p.size[slot], u.at.smallest), p.cost[slot]
    slot = least(p.merit, p.at.listed)
    for r in range(16):
        p.inverse[0, r] = r == 0
    p.basic[0], p.weight[0], p.outside[slot] = slot, 1.0, 0.0
    return reprice(p)


@leaf
def _reproduce(u: Unit, p: Programme, pool: Donors) -> int:
    """Reach weights that are not negative and miss no column, by the dual simplex method."""
    while p.at.steps > 0:
        missed, m = _weigh(u, p, pool), p.at.rows
        position = most_negative(p)
        if position < 0:
            if missed < 0:
                return SOLVED
            if m == len(p.table):
                return IMPERFECT
            for slot in range(p.at.listed):
                p.table[m, slot] = offset(u, pool, u.donor[slot], missed)
            u.matched[m], position = missed, m
            add_row(p)
        while position >= 0 and p.at.steps > 0:
            if not expel(p, position):  # then ask the whole pool, at prices that all but ignore the costs
                scale, prices = 1e4 * p.at.reach**2 / p.weight[position], p.work[1]
                for r in range(p.at.rows):
                    prices[r] = scale * p.inverse[position, r]
                cutoff, u.at.cutoff = u.at.cutoff, 0.0
                screen(u, p, pool, prices)
                renew(u, p, pool, p.at.rows + 16, _list_length(p.at.rows))
                u.at.cutoff = cutoff
                if not expel(p, position):
                    return IMPERFECT
            position = most_negative(p)
    return FAILED


@leaf
def _optimise(u: Unit, p: Programme, pool: Donors) -> int:
    """Solve the programme of this cut over the whole pool."""
    p.at.steps, screened = 200 + 40 * u.at.seen, False
    while p.at.steps > 0:
        steps, status = p.at.steps, _reproduce(u, p, pool)
        if status != SOLVED:
            return status
        if not reprice(p):
            return FAILED
        if improve(p):
            screened = False
        elif screened and p.at.steps == steps:
            return SOLVED
        else:
            screen(u, p, pool, p.prices)
            suspects, screened = renew(u, p, pool, p.at.rows // 4 + 16, _list_length(p.at.rows))
            if not suspects:
                return (SOLVED if reprice(p) else FAILED) if screened else DOUBTFUL
            p.at.steps -= 1
    return FAILED


@leaf
def _share(u: Unit, p: Programme, pool: Donors, stop: int) -> int:
    """Fill `u.fitted` with twins sharing, and leave the final weights in work[1].

    Returns how many listed donors turned out to be twins, or -1 if the fit is not proved.
    """
    seen, tied, matched, total, reach = u.seen[: u.at.seen], any_int(0), 0, 0.0, 0.0
    for slot in range(p.at.listed):
        p.merit[tied] = slot
        tied += p.outside[slot] != 0 and not p.slack[slot] > doubt(p, slot)
    for i in range(p.at.rows):
        p.work[1, i] = p.weight[i] if p.weight[i] * p.size[p.basic[i]] > DOUBT * p.at.reach else 0.0
        total += p.work[1, i]
    for t in range(len(u.fitted)):
        u.fitted[t] = 0.0
    for i in range(p.at.rows):
        p.work[1, i] /= total
        j, weight = u.donor[p.basic[i]], p.work[1, i]
        count = list_run(pool.twins, j, u.at.reached, u.at.omit, u.found, any_int(0)) if weight else 0
        for k in range(tied):
            other = u.donor[int(p.merit[k])]
            if are_twins(pool.values[j], pool.values[other], seen, pool.covariates, pool.demean):
                matched += 1
                count = list_run(pool.twins, other, u.at.reached, u.at.omit, u.found, count) if weight else 0
        for member in u.found[:count]:
            _add(u, pool, member, weight / count, stop)
        reach += weight * math.sqrt(p.cost[p.basic[i]])
    loss, level = 0.0, 0.0
    for t in seen:
        loss += u.fitted[t] ** 2 * (1.0 if t >= pool.covariates else u.at.emphasis)
        level = max(level, abs(u.y[t]))
    # A donor within rounding of the unit counts as its twin, which only the cold start knows.
    proved = matched == tied and loss <= (CERTIFIED * reach) ** 2 and not 0 < reach < 100 * TWINS * level
    return tied if proved else -1


@inlined
def _record(u: Unit, p: Programme, i: int, fit: int, proved: bool, b: Batch) -> None:
    gap, y, b.certified[i, fit] = b.gaps[i, fit], b.series[i], proved
    for t in range(len(gap)):
        gap[t] = 0.0 if t >= b.horizons[i] else math.nan if math.isnan(y[t]) else -u.fitted[t] * b.scale
    if not proved:
        for position in range(b.hints.shape[2]):
            b.hints[i, fit, position] = u.donor[p.basic[position]] if position < p.at.rows else -1
    elif fit == 0:
        for position in range(p.at.rows):
            b.chosen[i, position], b.weights[i, position] = u.donor[p.basic[position]], p.work[1, position]


@bare_entry
def _walk(
    donors: tuple[Any, ...], batch: tuple[Any, ...], table: tuple[Any, ...], unit: tuple[Any, ...]
) -> None:
    pool, b = Donors(*donors), Batch(*batch)
    p, u, fits = Programme(table[0][0], *table[1:]), Unit(unit[0][0], *unit[1:]), b.cuts.shape[1]
    for i in range(len(b.cuts)):
        if b.done[i] == fits:
            continue
        take_up(u, b.series[i], b.omit[i])
        hints, status = b.hints[i, b.order[i, b.done[i]]], FAILED
        while b.done[i] < fits:
            cut = b.cuts[i, b.order[i, b.done[i]]]
            advance(u, pool, b.series[i], cut)
            if status != FAILED:
                measure(u, p, pool, p.every, p.at.listed)
                status = _optimise(u, p, pool)
            if status == FAILED and _start(u, p, pool, hints):
                status = _optimise(u, p, pool)
            if status >= FAILED:
                break
            strangers = _share(u, p, pool, b.horizons[i]) if status == SOLVED else -1
            while b.done[i] < fits and b.cuts[i, b.order[i, b.done[i]]] == cut:
                # Only the cold start lists the weights of twins that `pool.twins` does not know.
                fit = b.order[i, b.done[i]]
                _record(u, p, i, fit, strangers == 0 or (strangers > 0 and fit > 0), b)
                b.done[i] += 1
