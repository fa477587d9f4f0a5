"""L·D·Lᵀ of the KKT matrix, in blocks of 4×4: one row and one column of blocks for each node.

A block on the diagonal is eliminated as two 2×2 pivots. The layout makes those safe to pivot on, so
no row is ever exchanged, and the matrix shows its inertia for free.

A block is stored by columns, each of which is one quad. The diagonal blocks come first, and then
those below them, as in `Pattern`. Of a diagonal block, only the lower triangle counts:

    a                     its factors:   quad 0   P, the inverse of [[a, b], [b, c]]
    b   c                                quad 1   Q, the inverse of the second pivot
    e0  f0  g0                           quad 2   l20, l21, l30, l31, the part of L within the block
    e1  f1  g1  g2
"""

from typing import Any

import numpy as np

from rpd_numba.jit import Floats, Ints, in_place, inlined, part, unsigned
from rpd_numba.quads import lanes, load, prefetch, quad, store, total

# The slots of a node, and the entries of a block.
NODE, BLOCK = 4, 16
# A large matrix does not fit the cache, so its blocks are asked for this many turns before use.
_TARGETS_AHEAD, _BLOCKS_AHEAD = 12, 32


def targets_of(start: Ints, rows: Ints) -> Ints:
    """The block that each pair of a column's blocks updates, in the order of `factorise`."""
    heights = np.diff(start)
    targets = np.zeros((heights * (heights + 1) // 2).sum() + _TARGETS_AHEAD, np.uint32)
    _list_targets(start, rows, targets)
    return targets


@in_place
def _list_targets(start: Ints, rows: Ints, targets: Ints) -> None:
    n, pair = len(start) - 1, 0
    for column in range(n):
        for upper in range(start[column + 1] - 1, start[column] - 1, -1):
            targets[pair], entry = rows[upper], start[rows[upper]]
            pair += 1
            for lower in range(upper + 1, start[column + 1]):
                while rows[entry] != rows[lower]:
                    entry += 1
                targets[pair] = n + entry
                pair += 1


@inlined
def _inverted(a: float, b: float, c: float) -> tuple[float, float, float, int]:
    """The inverse of [[a, b], [b, c]], and its number of negative eigenvalues; −1 if singular."""
    determinant = a * c - b * b
    scale = 1 / determinant
    negative = 1 if determinant < 0 else 2 if a < 0 else 0
    return c * scale, -b * scale, a * scale, negative if 0 < abs(determinant) < np.inf else -1


@inlined
def _ask_for(matrix: Floats, at: Any) -> None:
    """A block fills two lines of the cache."""
    prefetch(matrix, at)
    prefetch(matrix, at + BLOCK // 2)


@inlined
def _columns(matrix: Floats, at: int) -> Any:
    return load(matrix, at), load(matrix, at + 4), load(matrix, at + 8), load(matrix, at + 12)


@inlined
def _subtract(matrix: Floats, at: Any, columns: Any, weights: Any) -> None:
    """Take a weighted sum of four columns from the one at `at`."""
    rest = load(matrix, at) - columns[0] * weights[0] - columns[1] * weights[1]
    store(matrix, at, rest - columns[2] * weights[2] - columns[3] * weights[3])


@in_place
def factorise(start: Ints, targets: Ints, matrix: Floats) -> int:
    """Eliminate in place. Returns the number of negative eigenvalues, or −1 at a singular pivot."""
    n, negative, pair = len(start) - 1, 0, 0
    for k in range(n):
        at = BLOCK * k
        _ask_for(matrix, at + BLOCK * _BLOCKS_AHEAD)
        a, b, e0, e1 = lanes(load(matrix, at))
        _, c, f0, f1 = lanes(load(matrix, at + 4))
        _, _, g0, g1 = lanes(load(matrix, at + 8))
        g2 = matrix[unsigned(at + BLOCK - 1)]
        p0, p1, p2, first = _inverted(a, b, c)
        l20, l21 = e0 * p0 + f0 * p1, e0 * p1 + f0 * p2
        l30, l31 = e1 * p0 + f1 * p1, e1 * p1 + f1 * p2
        q0, q1, q2, second = _inverted(
            g0 - (l20 * e0 + l21 * f0), g1 - (l30 * e0 + l31 * f0), g2 - (l30 * e1 + l31 * f1)
        )
        if first < 0 or second < 0:
            return -1
        negative += first + second
        store(matrix, at, quad(p0, p1, p1, p2))
        store(matrix, at + 4, quad(q0, q1, q1, q2))
        store(matrix, at + 8, quad(l20, l21, l30, l31))
        # From the bottom up, each block B becomes L = B·D⁻¹. Every L so far then takes L·Bᵀ from
        # its target, and those targets lie in one column.
        top, end = BLOCK * (n + start[k]), BLOCK * (n + start[k + 1])
        for at in range(end - BLOCK, top - 1, -BLOCK):
            _ask_for(matrix, at + BLOCK * _BLOCKS_AHEAD)
            b0, b1, b2, b3 = _columns(matrix, at)
            b2, b3 = b2 - (b0 * l20 + b1 * l21), b3 - (b0 * l30 + b1 * l31)
            store(matrix, at, b0 * p0 + b1 * p1)
            store(matrix, at + 4, b0 * p1 + b1 * p2)
            store(matrix, at + 8, b2 * q0 + b3 * q1)
            store(matrix, at + 12, b2 * q1 + b3 * q2)
            w, x, y, z = lanes(b0), lanes(b1), lanes(b2), lanes(b3)
            for lower in range(at, end, BLOCK):
                _ask_for(matrix, BLOCK * np.int64(targets[unsigned(pair + _TARGETS_AHEAD)]))
                target, factor = BLOCK * np.int64(targets[unsigned(pair)]), _columns(matrix, lower)
                _subtract(matrix, target, factor, (w[0], x[0], y[0], z[0]))
                _subtract(matrix, target + 4, factor, (w[1], x[1], y[1], z[1]))
                _subtract(matrix, target + 8, factor, (w[2], x[2], y[2], z[2]))
                _subtract(matrix, target + 12, factor, (w[3], x[3], y[3], z[3]))
                pair += 1
    return negative


@part
def solve(start: Ints, rows: Ints, factors: Floats, x: Floats) -> None:
    """Overwrite the right-hand side `x`, four entries a node, with the solution."""
    n = len(start) - 1
    # Forwards through L and D, and then backwards through Lᵀ.
    for k in range(n):
        _ask_for(factors, BLOCK * (k + _BLOCKS_AHEAD))
        l20, l21, l30, l31 = lanes(load(factors, BLOCK * k + 8))
        y0, y1, y2, y3 = lanes(load(x, NODE * k))
        y2, y3 = y2 - (l20 * y0 + l21 * y1), y3 - (l30 * y0 + l31 * y1)
        for entry in range(start[k], start[k + 1]):
            at, row = BLOCK * (n + entry), NODE * rows[unsigned(entry)]
            _ask_for(factors, at + BLOCK * _BLOCKS_AHEAD)
            change = load(factors, at) * y0 + load(factors, at + 4) * y1
            change = change + (load(factors, at + 8) * y2 + load(factors, at + 12) * y3)
            store(x, row, load(x, row) - change)
        p0, p1, _, p2 = lanes(load(factors, BLOCK * k))
        q0, q1, _, q2 = lanes(load(factors, BLOCK * k + 4))
        scaled = quad(p0 * y0 + p1 * y1, p1 * y0 + p2 * y1, q0 * y2 + q1 * y3, q1 * y2 + q2 * y3)
        store(x, NODE * k, scaled)
    for k in range(n - 1, -1, -1):
        prefetch(factors, BLOCK * (k - _BLOCKS_AHEAD) + 8)
        s0 = s1 = s2 = s3 = quad(0.0, 0.0, 0.0, 0.0)
        for entry in range(start[k + 1] - 1, start[k] - 1, -1):
            at, known = BLOCK * (n + entry), load(x, NODE * rows[unsigned(entry)])
            _ask_for(factors, at - BLOCK * _BLOCKS_AHEAD)
            s0, s1 = s0 + load(factors, at) * known, s1 + load(factors, at + 4) * known
            s2, s3 = s2 + load(factors, at + 8) * known, s3 + load(factors, at + 12) * known
        l20, l21, l30, l31 = lanes(load(factors, BLOCK * k + 8))
        sums = quad(total(s0), total(s1), total(s2), total(s3))
        x0, x1, x2, x3 = lanes(load(x, NODE * k) - sums)
        store(x, NODE * k, quad(x0 - (l20 * x2 + l30 * x3), x1 - (l21 * x2 + l31 * x3), x2, x3))
