"""The loops over donors that most of a fit is spent in. Rows are padded, as `simd` requires."""

from __future__ import annotations

from typing import Any

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.solver.simd import (
    Singles,
    fma,
    load,
    lowest_bit,
    minus,
    not_above,
    smaller,
    splat,
    store,
    times,
    totals,
)
from backdate.solver.vectors import inlined, leaf


@inlined
def products(
    rows: Floats, picks: Ints, count: int, origin: Floats, vector: Floats, n: int, out: Floats
) -> None:
    """out[i] = (rows[picks[i]] - origin) . vector for i < count. `vector` is zero from n to its padding."""
    width, last = rows.shape[1], count - 1
    for block in range((count + 3) >> 2):
        i = 4 * block
        a, b = picks[i] * width, picks[min(i + 1, last)] * width
        c, d = picks[min(i + 2, last)] * width, picks[min(i + 3, last)] * width
        p = q = r = s = splat(0.0)
        for step in range((n + 3) >> 2):
            t = 4 * step
            shift, factor = load(origin, t), load(vector, t)
            p = fma(minus(load(rows, a + t), shift), factor, p)
            q = fma(minus(load(rows, b + t), shift), factor, q)
            r = fma(minus(load(rows, c + t), shift), factor, r)
            s = fma(minus(load(rows, d + t), shift), factor, s)
        store(out, i, totals(p, q, r, s))


@inlined
def combine(
    rows: Floats, picks: Ints, count: int, weights: Floats, start: int, stop: int, out: Floats
) -> None:
    """out = weights . rows[picks], from `start` to `stop`, both rounded up to the padding."""
    for block in range((start + 15) >> 4, (stop + 15) >> 4):
        t = 16 * block
        p = q = r = s = splat(0.0)
        for i in range(count):
            at, weight = picks[i] * rows.shape[1] + t, splat(weights[i])
            p, q = fma(weight, load(rows, at), p), fma(weight, load(rows, at + 4), q)
            r, s = fma(weight, load(rows, at + 8), r), fma(weight, load(rows, at + 12), s)
        store(out, t, p)
        store(out, t + 4, q)
        store(out, t + 8, r)
        store(out, t + 12, s)


@leaf
def sweep(
    rows: Floats, origin: Floats, means: Floats, vector: Floats, n: int, square: bool, out: Floats
) -> None:
    """out[j] = the sum of (rows[j] - origin - means[j]) * vector, or of its squares. `out` may be `means`."""
    width, last = rows.shape[1], len(rows) - 1
    for block in range((last + 4) >> 2):
        i = 4 * block
        a, b, c, d = i * width, min(i + 1, last) * width, min(i + 2, last) * width, min(i + 3, last) * width
        e, f, g, h = splat(means[i]), splat(means[i + 1]), splat(means[i + 2]), splat(means[i + 3])
        p = q = r = s = splat(0.0)
        for step in range((n + 3) >> 2):
            t = 4 * step
            shift, factor = load(origin, t), load(vector, t)
            w, x = minus(minus(load(rows, a + t), shift), e), minus(minus(load(rows, b + t), shift), f)
            y, z = minus(minus(load(rows, c + t), shift), g), minus(minus(load(rows, d + t), shift), h)
            if square:
                w, x, y, z = times(w, factor), times(x, factor), times(y, factor), times(z, factor)
                p, q, r, s = fma(w, w, p), fma(x, x, q), fma(y, y, r), fma(z, z, s)
            else:
                p, q, r, s = fma(w, factor, p), fma(x, factor, q), fma(y, factor, r), fma(z, factor, s)
        store(out, i, totals(p, q, r, s))


@inlined
def at_most(values: Any, count: int, limit: Any, out: Ints) -> int:
    """List the positions below `count` whose value is NaN or at most `limit`. Returns their number."""
    lanes, found = 4 if values.itemsize == 8 else 16, 0
    for word in range((count + 63) >> 6):
        start, bits = 64 * word, 0
        for step in range((min(count - start, 64) + lanes - 1) // lanes):
            bits |= not_above(load(values, start + lanes * step), splat(limit)) << (lanes * step)
        if count - start < 64:
            bits &= (1 << (count - start)) - 1
        while bits:
            out[found] = start + lowest_bit(bits)
            found, bits = found + 1, bits & (bits - 1)
    return found


@inlined
def least(values: Floats, count: int) -> int:
    """The position of the least of the first `count` values. The 16 after them are overwritten."""
    p = q = r = s = splat(np.inf)
    for block in range(4):
        store(values, count + 4 * block, p)
    for block in range((count + 15) >> 4):
        t = 16 * block
        p, q = smaller(load(values, t), p), smaller(load(values, t + 4), q)
        r, s = smaller(load(values, t + 8), r), smaller(load(values, t + 12), s)
    store(values, count + 4, smaller(smaller(p, q), smaller(r, s)))
    lowest = min(min(values[count + 4], values[count + 5]), min(values[count + 6], values[count + 7]))
    for block in range((count + 3) >> 2):
        bits = not_above(load(values, 4 * block), splat(lowest))
        if bits:
            return int(4 * block + lowest_bit(bits))
    return 0


@leaf
def screen(tiles: Singles, queries: Singles, count: int, n: int, out: Singles) -> None:
    """The product of the first `count` queries with every donor, over n terms, six queries at a time.

    `tiles` is donors / 16 x terms x 16. BLAS would rearrange the pool like this at every call, which takes
    as long as the product itself.
    """
    for tile in range(len(tiles)):
        for block in range((count + 5) // 6):
            i, at = 6 * block, tile * tiles.shape[1] * 16
            a = b = c = d = e = f = splat(np.float32(0))
            for t in range(n):
                donors = load(tiles, at + 16 * t)
                a, b = fma(splat(queries[i, t]), donors, a), fma(splat(queries[i + 1, t]), donors, b)
                c, d = fma(splat(queries[i + 2, t]), donors, c), fma(splat(queries[i + 3, t]), donors, d)
                e, f = fma(splat(queries[i + 4, t]), donors, e), fma(splat(queries[i + 5, t]), donors, f)
            at, width = i * out.shape[1] + 16 * tile, out.shape[1]
            store(out, at, a)
            store(out, at + width, b)
            store(out, at + 2 * width, c)
            store(out, at + 3 * width, d)
            store(out, at + 4 * width, e)
            store(out, at + 5 * width, f)
