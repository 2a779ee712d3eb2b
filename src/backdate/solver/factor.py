"""A k x k positive definite matrix kept as U' D U, while rows, columns and rank-one terms come and go.

`upper` holds U above its unit diagonal and `inverse` holds 1 / D. The loops work in blocks of four, so
columns from k to the end of their block are kept at zero, and arrays are `SLACK` longer than k can get.
"""

from __future__ import annotations

from backdate.core.arrays import Floats
from backdate.solver.simd import fma, load, splat, store, totals
from backdate.solver.vectors import inlined

SLACK = 8


@inlined
def forward(upper: Floats, k: int, v: Floats) -> None:
    """v = U'⁻¹ v. It must be finite up to the end of its block."""
    width, blocks = upper.shape[1], (k + 3) >> 2
    for block in range(blocks):
        i = 4 * block
        a = v[i]
        b = v[i + 1] - a * upper[i, i + 1]
        c = v[i + 2] - a * upper[i, i + 2] - b * upper[i + 1, i + 2]
        d = v[i + 3] - a * upper[i, i + 3] - b * upper[i + 1, i + 3] - c * upper[i + 2, i + 3]
        v[i + 1], v[i + 2], v[i + 3] = b, c, d
        p, q, r, s = splat(-a), splat(-b), splat(-c), splat(-d)
        for later in range(block + 1, blocks):
            at = i * width + 4 * later
            part = fma(q, load(upper, at + width), fma(p, load(upper, at), load(v, 4 * later)))
            part = fma(s, load(upper, at + 3 * width), fma(r, load(upper, at + 2 * width), part))
            store(v, 4 * later, part)


@inlined
def backward(upper: Floats, inverse: Floats, k: int, v: Floats, out: Floats) -> None:
    """out = U⁻¹ D⁻¹ v."""
    width, blocks = upper.shape[1], (k + 3) >> 2
    for done in range(blocks):
        i = 4 * (blocks - 1 - done)
        p = q = r = s = splat(0.0)
        for step in range(done):
            j = 4 * (blocks - 1 - step)
            at, known = i * width + j, load(out, j)
            p, q = fma(load(upper, at), known, p), fma(load(upper, at + width), known, q)
            r, s = fma(load(upper, at + 2 * width), known, r), fma(load(upper, at + 3 * width), known, s)
        store(out, i, totals(p, q, r, s))
        d = v[i + 3] * inverse[i + 3] - out[i + 3]
        c = v[i + 2] * inverse[i + 2] - out[i + 2] - d * upper[i + 2, i + 3]
        b = v[i + 1] * inverse[i + 1] - out[i + 1] - d * upper[i + 1, i + 3] - c * upper[i + 1, i + 2]
        a = v[i] * inverse[i] - out[i] - d * upper[i, i + 3] - c * upper[i, i + 2] - b * upper[i, i + 1]
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d


@inlined
def add_outer(upper: Floats, inverse: Floats, start: int, k: int, v: Floats, divisor: float) -> None:
    """Add v v' / divisor, for a v that is zero before `start`. Overwrites v."""
    width, blocks = upper.shape[1], (k + 3) >> 2
    for i in range(start, k):
        head, before = v[i], divisor
        divisor += head * head * inverse[i]
        ratio = inverse[i] / divisor
        share, inverse[i] = head * ratio, before * ratio
        for j in range(i + 1, min((i | 3) + 1, k)):
            v[j] -= head * upper[i, j]
            upper[i, j] += share * v[j]
        heads, shares = splat(-head), splat(share)
        for block in range((i >> 2) + 1, blocks):
            row = load(upper, i * width + 4 * block)
            rest = fma(heads, row, load(v, 4 * block))
            store(v, 4 * block, rest)
            store(upper, i * width + 4 * block, fma(shares, rest, row))


@inlined
def append(upper: Floats, inverse: Floats, k: int, column: Floats, corner: float) -> float:
    """Grow by a last column and its diagonal entry. Overwrites `column`, and returns the new pivot."""
    store(column, k, splat(0.0))
    forward(upper, k, column)
    if k & 3 == 0:
        store(inverse, k, splat(0.0))
        for i in range(k + 4):
            store(upper, i * upper.shape[1] + k, splat(0.0))
    for i in range(k):
        upper[i, k] = column[i] * inverse[i]
        corner -= column[i] * upper[i, k]
    inverse[k] = 1 / corner
    return corner


@inlined
def delete(upper: Floats, inverse: Floats, k: int, gone: int, spare: Floats) -> None:
    """Remove a row and its column; those after it move up."""
    width = upper.shape[1]
    for j in range(gone + 1, k):
        spare[j] = upper[gone, j]
    store(spare, k, splat(0.0))
    add_outer(upper, inverse, gone + 1, k, spare, inverse[gone])
    for i in range(k - 1):
        source, first = i + (i >= gone), max(gone, i + 1)
        for block in range((k + 2 - first) >> 2):
            j = first + 4 * block
            store(upper, i * width + j, load(upper, source * width + j + 1))
        store(upper, i * width + k - 1, splat(0.0))
        inverse[i] = inverse[source]
    inverse[k - 1] = 0.0
