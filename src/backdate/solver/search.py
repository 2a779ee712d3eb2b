"""Finding the donors that improve a fit, and proving that none is left.

A donor's slope is (z - residual) . residual: how the loss changes as weight moves to it. The weights are
optimal when no slope is negative, and the only optimum when every donor outside the corral has a positive
one. Slopes within rounding of zero are doubtful; unless they belong to exact copies of a member, the fit is
left to the careful solver and its tie rule.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.runtime.jit import any_int
from backdate.solver.active_set import Corral, enter, settle
from backdate.solver.donors import SINGLE, Donors
from backdate.solver.loops import at_most, products
from backdate.solver.simd import Singles, fma, load, minus, splat, store, times
from backdate.solver.twins import follower, list_run, stands_in
from backdate.solver.vectors import inlined, kth_smallest, leaf

DOUBT = 1e-11  # slopes this small, relative to the distances involved, may be zero
FIRST_SET = 128  # a cold start in a screened pool works on this many of the nearest donors


class Scratch(NamedTuple):
    work: Floats  # three rows as long as a series or a corral, the first all zeros
    rough: Singles  # three such rows
    slopes: Floats
    keys: Floats
    picks: Ints
    suspects: Ints
    found: Ints
    member: Bools  # by donor: whether it is in the corral; all False between uses


@inlined
def _doubt(c: Corral) -> tuple[float, float]:
    """A donor's slope is doubtful within `floor + rate * spread` of zero."""
    rate = DOUBT * c.at.reach
    return rate * (math.sqrt(c.at.remote) + c.at.reach), rate


@leaf
def keep_least(donors: Ints, values: Floats, count: int, wanted: int, keys: Floats) -> tuple[int, float]:
    """Keep the `wanted` donors of least value, and their values. Returns their number and the limit."""
    for i in range(count):
        keys[i] = values[i]
    limit, kept = kth_smallest(keys, count, wanted - 1), 0
    for i in range(count):
        donors[kept], values[kept] = donors[i], values[i]
        kept += values[i] < limit or (values[i] == limit and kept < 2 * wanted)
    return kept, limit


@leaf
def start_cold(c: Corral, pool: Donors, omit: int, s: Scratch) -> int:
    """List the donors to begin with, and return about the nearest; -1 if it leaves nothing to solve."""
    unit, mask, sums, share = s.rough[0], s.rough[1], s.rough[2], 1 / c.at.seen if pool.demean else 0.0
    for t in range(c.at.reached):
        unit[t], mask[t] = c.y[t] - pool.centre[t], c.mask[t]
    count, nearest, least = any_int(0), -1, np.inf
    for tile in range(len(pool.tiles)):
        total = square = splat(np.float32(0))
        for t in range(c.at.reached):
            z = minus(load(pool.tiles, 16 * (tile * pool.tiles.shape[1] + t + 1)), splat(unit[t]))
            total, square = fma(z, splat(mask[t]), total), fma(times(z, z), splat(mask[t]), square)
        for t in range(pool.covariates):
            z = minus(load(pool.tiles, 16 * (tile * pool.tiles.shape[1] + t + 1)), splat(unit[t]))
            square = fma(times(z, z), splat(np.float32(c.at.emphasis)), square)
        store(sums, 0, total)
        store(sums, 16, square)
        for i in range(min(len(pool.values) - 16 * tile, 16)):
            c.working[count], s.slopes[count] = 16 * tile + i, sums[16 + i] - share * sums[i] * sums[i]
            count += stands_in(pool.twins, 16 * tile + i, c.at.reached, omit)
    if pool.screened and count > FIRST_SET:
        count, _ = keep_least(c.working, s.slopes, count, any_int(FIRST_SET), s.keys)
    for i in range(count):
        nearest, least = (c.working[i], s.slopes[i]) if s.slopes[i] < least else (nearest, least)
    if nearest < 0:
        return -1
    for i in range(len(c.slot)):
        c.slot[i] = i
    c.at.listed, c.at.lift, c.at.cutoff = count, 0.0, np.inf
    origin = pool.values[nearest, c.at.first] if pool.demean else 0.0
    for t in range(c.at.reached):
        c.at.lift += (pool.values[nearest, t] - origin - c.y[t]) ** 2 * c.mask[t]
    for t in range(pool.covariates):
        c.at.lift += (pool.values[nearest, t] - c.y[t]) ** 2 * c.at.emphasis
    return nearest if 1e-200 < c.at.lift < np.inf else -1


@inlined
def descend(c: Corral, pool: Donors, entering: int, s: Scratch) -> bool:
    """Solve exactly on the working set, leaving its products in `s.slopes`. False if that is unsafe.

    Pricing the working set is the dear step, so each pricing gives a short list that is used up first.
    """
    short = any_int(0)
    for _ in range(100 + 30 * len(c.rows)):
        if entering >= 0 and not enter(c, pool.values, entering, pool.demean, s.work):
            return False
        if not settle(c, s.work):
            return False
        floor, rate = _doubt(c)
        while True:
            whole = short == 0
            listed, count = (c.working, c.at.listed) if whole else (s.picks, short)
            products(pool.values, listed, count, c.y, c.residual, c.at.reached, s.slopes)
            short, limit = any_int(0), c.at.loss - floor
            for found in range(at_most(s.slopes, count, limit, s.found)):
                i = s.found[found]
                if s.slopes[i] < limit - rate * pool.spread[listed[i]]:
                    s.picks[short], s.slopes[short] = listed[i], s.slopes[i]
                    short += 1
            if short:
                break
            if whole:
                return True
        if short > 32 + c.at.size:
            short, _ = keep_least(s.picks, s.slopes, short, 16 + (c.at.size >> 1), s.keys)
        best = 0
        for i in range(short):
            best = i if s.slopes[i] < s.slopes[best] else best
        short -= 1
        entering, s.picks[best] = s.picks[best], s.picks[short]
    return False


@inlined
def ask(c: Corral, query: Singles) -> None:
    """Write the row whose product with the pool's tiles gives `shortlist` its lower bounds."""
    length = math.sqrt(c.at.loss)
    query[0] = -(SINGLE * (c.at.reached + 4) + _doubt(c)[1] / length)  # multiplies each donor's spread
    for t in range(len(query) - 1):
        query[t + 1] = c.residual[t] / length if t < c.at.reached else 0.0


@inlined
def shortlist(c: Corral, pool: Donors, omit: int, bounds: Singles, s: Scratch) -> int:
    """Renew the working set from a screening. Returns how many suspects it left, priced in `s.slopes`.

    Every other donor is proved to have a slope beyond doubt, float32 rounding included.
    """
    length, level = math.sqrt(c.at.loss), c.at.loss + _doubt(c)[0]
    for t in range(c.at.reached):
        level += (c.y[t] - pool.centre[t]) * c.residual[t]
    level /= length
    limit = np.float32(level + c.at.cutoff + SINGLE * abs(level))
    kept, suspects = any_int(0), any_int(0)
    for i in range(c.at.size):  # the last pricing of the working set has checked the members
        s.member[c.donor[i]] = True
    for i in range(at_most(bounds, len(pool.values), limit, c.working)):
        j = c.working[i]
        c.working[kept], s.slopes[kept], s.suspects[suspects] = j, bounds[j] - level, j
        usable = stands_in(pool.twins, j, c.at.reached, omit)
        kept += usable
        suspects += usable & (not bounds[j] > level) & (not s.member[j])
    for i in range(c.at.size):
        s.member[c.donor[i]] = False
    wanted = 5 * c.at.size // 2 + 16 + suspects
    if kept > 2 * wanted:
        kept, c.at.cutoff = keep_least(c.working, s.slopes, kept, wanted, s.keys)
    else:
        c.at.cutoff *= min((wanted / (kept + 1)) ** 0.4, 2.0)
    c.at.listed = kept
    products(pool.values, s.suspects, suspects, c.y, c.residual, c.at.reached, s.slopes)
    return suspects


@inlined
def judge(c: Corral, pool: Donors, listed: Ints, count: int, s: Scratch) -> int:
    """Given the listed donors' products, return -1 if one improves the fit, else how many are doubtful.

    The doubtful ones, members aside, are left in `s.picks`.
    """
    floor, rate = _doubt(c)
    for i in range(c.at.size):
        s.member[c.donor[i]] = True
    doubtful, improves = 0, False
    for found in range(at_most(s.slopes, count, c.at.loss + 2 * (floor + rate * pool.widest), s.found)):
        j = listed[s.found[found]]
        slope, doubt = s.slopes[s.found[found]] - c.at.loss, floor + rate * pool.spread[j]
        improves |= not slope >= -doubt
        s.picks[doubtful] = j
        doubtful += (slope <= doubt) & (not s.member[j])
    for i in range(c.at.size):
        s.member[c.donor[i]] = False
    return -1 if improves else doubtful


@leaf
def share_with_copies(c: Corral, pool: Donors, doubtful: int, omit: int, s: Scratch) -> bool:
    """Let members share their weight with their twins in `c.fitted`. False if a doubtful donor is no twin."""
    cut, later = c.at.reached, c.fitted[c.at.reached :]
    for position in range(c.at.size):
        if not doubtful and pool.twins.shared[follower(pool.twins, c.donor[position])] < cut:
            continue
        member = pool.values[c.donor[position]]
        count, left = list_run(pool.twins, c.donor[position], cut, omit, s.found, any_int(0)), 0
        for j in s.picks[:doubtful]:
            t = 0
            while t < cut and (pool.values[j, t] == member[t] or not (c.mask[t] or t < pool.covariates)):
                t += 1
            s.picks[left] = j
            left += t < cut
            if t == cut:
                count = list_run(pool.twins, j, cut, omit, s.found, count)
        doubtful, own, share = left, member[cut:], c.weight[position] / count
        for j in s.found[1:count]:
            copy = pool.values[j, cut:]
            for t in range(len(later)):
                later[t] += share * (copy[t] - own[t])
    return doubtful == 0
