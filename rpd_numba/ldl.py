"""L·D·Lᵀ of the KKT matrix in 4×4 blocks: a bus's two unknowns, each beside its multiplier.

Each block on the diagonal is eliminated as two 2×2 pivots. Such a pair is safe to pivot on, so no
row is ever exchanged, and the matrix shows its inertia for free.

A block is stored by columns. The diagonal blocks come first, of which only the lower triangle
counts, and then those below them, as in `Pattern`.
"""

from typing import Any

import numpy as np

from rpd_numba.jit import Floats, Ints, in_place, inlined, part, unsigned
from rpd_numba.quads import lanes, load, quad, store, total

BLOCK = 16


@in_place
def list_targets(start: Ints, rows: Ints, targets: Ints) -> None:
    """The block that each pair of a column's blocks updates, in the order of `factorise`."""
    n, first = len(start) - 1, 0
    for column in range(n):
        size = start[column + 1] - start[column]
        for j in range(size):
            node = rows[start[column] + j]
            targets[first + j * (j + 3) // 2] = node
            entry = start[node]
            for i in range(j + 1, size):
                while rows[entry] != rows[start[column] + i]:
                    entry += 1
                targets[first + i * (i + 1) // 2 + j] = n + entry
        first += size * (size + 1) // 2


@inlined
def _inverted(a: float, b: float, c: float) -> tuple[float, float, float, int]:
    """The inverse of [[a, b], [b, c]], and its number of negative eigenvalues; −1 if singular."""
    determinant = a * c - b * b
    scale = 1 / determinant
    negative = 1 if determinant < 0 else 2 if a < 0 else 0
    return c * scale, -b * scale, a * scale, negative if 0 < abs(determinant) < np.inf else -1


@inlined
def _combined(b0: Any, b1: Any, b2: Any, b3: Any, factors: Floats, at: int) -> Any:
    """Four columns, weighted by one row of a block."""
    first = b0 * factors[unsigned(at)] + b1 * factors[unsigned(at + 4)]
    return first + (b2 * factors[unsigned(at + 8)] + b3 * factors[unsigned(at + 12)])


@in_place
def factorise(start: Ints, targets: Ints, matrix: Floats) -> int:
    """Eliminate in place. Returns the number of negative eigenvalues, or −1 at a singular pivot."""
    n, negative, pair = len(start) - 1, 0, 0
    for k in range(n):
        at = BLOCK * k
        a, b, e0, e1 = lanes(load(matrix, at))
        _, c, f0, f1 = lanes(load(matrix, at + 4))
        _, _, g0, g1 = lanes(load(matrix, at + 8))
        p0, p1, p2, first = _inverted(a, b, c)
        l20, l21, l30, l31 = (
            e0 * p0 + f0 * p1,
            e0 * p1 + f0 * p2,
            e1 * p0 + f1 * p1,
            e1 * p1 + f1 * p2,
        )
        q0, q1, q2, second = _inverted(
            g0 - (l20 * e0 + l21 * f0),
            g1 - (l30 * e0 + l31 * f0),
            matrix[unsigned(at + 15)] - (l30 * e1 + l31 * f1),
        )
        if first < 0 or second < 0:
            return -1
        negative += first + second
        # The block now holds both pivots' inverses, and the factor that joins them.
        store(matrix, at, quad(p0, p1, p1, p2))
        store(matrix, at + 4, quad(q0, q1, q1, q2))
        store(matrix, at + 8, quad(l20, l21, l30, l31))
        top = BLOCK * (n + start[k])
        for at in range(top, BLOCK * (n + start[k + 1]), BLOCK):
            b0, b1 = load(matrix, at), load(matrix, at + 4)
            b2 = load(matrix, at + 8) - (b0 * l20 + b1 * l21)
            b3 = load(matrix, at + 12) - (b0 * l30 + b1 * l31)
            store(matrix, at, b0 * p0 + b1 * p1)
            store(matrix, at + 4, b0 * p1 + b1 * p2)
            store(matrix, at + 8, b2 * q0 + b3 * q1)
            store(matrix, at + 12, b2 * q1 + b3 * q2)
            for other in range(top, at + 1, BLOCK):
                target = BLOCK * np.int64(targets[unsigned(pair)])
                pair += 1
                for column in range(4):
                    update = _combined(b0, b1, b2, b3, matrix, other + column)
                    store(matrix, target + 4 * column, load(matrix, target + 4 * column) - update)
    return negative


@part
def solve(start: Ints, rows: Ints, factors: Floats, x: Floats) -> None:
    """Overwrite the right-hand side `x`, four entries a node, with the solution."""
    n = len(start) - 1
    for k in range(n):
        l20, l21, l30, l31 = lanes(load(factors, BLOCK * k + 8))
        y0, y1, y2, y3 = lanes(load(x, 4 * k))
        y2, y3 = y2 - (l20 * y0 + l21 * y1), y3 - (l30 * y0 + l31 * y1)
        for entry in range(start[k], start[k + 1]):
            at, row = BLOCK * (n + entry), 4 * rows[unsigned(entry)]
            change = load(factors, at) * y0 + load(factors, at + 4) * y1
            change = change + (load(factors, at + 8) * y2 + load(factors, at + 12) * y3)
            store(x, row, load(x, row) - change)
        p0, p1, _, p2 = lanes(load(factors, BLOCK * k))
        q0, q1, _, q2 = lanes(load(factors, BLOCK * k + 4))
        scaled = quad(p0 * y0 + p1 * y1, p1 * y0 + p2 * y1, q0 * y2 + q1 * y3, q1 * y2 + q2 * y3)
        store(x, 4 * k, scaled)
    for k in range(n - 1, -1, -1):
        s0 = s1 = s2 = s3 = quad(0.0, 0.0, 0.0, 0.0)
        for entry in range(start[k + 1] - 1, start[k] - 1, -1):
            at, known = BLOCK * (n + entry), load(x, 4 * rows[unsigned(entry)])
            s0, s1 = s0 + load(factors, at) * known, s1 + load(factors, at + 4) * known
            s2, s3 = s2 + load(factors, at + 8) * known, s3 + load(factors, at + 12) * known
        l20, l21, l30, l31 = lanes(load(factors, BLOCK * k + 8))
        x0, x1, x2, x3 = lanes(load(x, 4 * k) - quad(total(s0), total(s1), total(s2), total(s3)))
        store(x, 4 * k, quad(x0 - (l20 * x2 + l30 * x3), x1 - (l21 * x2 + l31 * x3), x2, x3))
