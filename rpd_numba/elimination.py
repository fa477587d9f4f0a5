"""Sparse elimination in 2×2 blocks, on a pattern that is analysed once.

A bus's two unknowns, or a variable and the multiplier of its equation, make a block that is safe
to pivot on. So no row is ever exchanged, and a symmetric matrix shows its inertia for free.

Values come in fours, [a00, a01, a10, a11]: first the diagonal blocks, then those below it, then,
for an unsymmetric matrix only, the transposes of those above it. All is in elimination order.
"""

from typing import NamedTuple

import numpy as np
import qdldl
from scipy.sparse import csc_matrix

from rpd_numba.jit import Floats, Ints, in_place, inlined, kernel, unsigned
from rpd_numba.quads import lanes, load, prefetch, quad

_BLOCKS_AHEAD = 48
Block = tuple[float, float, float, float]


class Pattern(NamedTuple):
    """Each node's place in the elimination, and the blocks below the diagonal, fill included."""

    place: Ints
    start: Ints
    rows: Ints


def analyse(n: int, first: Ints, second: Ints, stage: Ints | None = None) -> Pattern:
    """The pattern of a graph with edges (first, second).

    Nodes are eliminated by rising `stage`. Only those of stage 0 are ordered for sparsity.
    """
    stage = np.zeros(n, np.int64) if stage is None else stage
    ordered = (stage[first] == 0) & (stage[second] == 0)
    # qdldl gives its approximate minimum degree ordering only with factors, so it gets a matrix
    # of this pattern whose diagonal is large enough to factorise.
    start, rows = _upper_triangle(n, first[ordered], second[ordered])
    dominant = np.ones(len(rows))
    dominant[start[1:] - 1] = 2.0 * len(rows)
    matrix = csc_matrix((dominant, rows, start), shape=(n, n))
    order = np.asarray(qdldl.Solver(matrix, upper=True).factors()[2], np.int64)
    place = np.empty(n, np.int64)
    place[order[np.argsort(stage[order], kind="stable")]] = np.arange(n)
    return Pattern(place, *_fill(*_upper_triangle(n, place[first], place[second])))


def _upper_triangle(n: int, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Where each column starts, and its rows, which end with the diagonal."""
    edges = np.maximum(first, second) * n + np.minimum(first, second)
    keys = np.sort(np.append(edges, np.arange(n) * (n + 1)))
    columns, rows = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)
    return np.searchsorted(columns, np.arange(n + 1)), rows


def _fill(upper_start: Ints, upper_rows: Ints) -> tuple[Ints, Ints]:
    """Walk the elimination tree twice: to count each column's blocks, then to list them."""
    n = len(upper_start) - 1
    parent, start = np.full(n, -1), np.zeros(n + 1, np.int64)
    _walk(upper_start, upper_rows, parent, np.full(n, -1), start[1:], np.empty(0, np.int64))
    start = start.cumsum()
    rows = np.empty(start[n], np.int64)
    _walk(upper_start, upper_rows, parent, np.full(n, -1), start.copy(), rows)
    return start, rows


@in_place
def _walk(
    upper_start: Ints, upper_rows: Ints, parent: Ints, seen: Ints, next_entry: Ints, rows: Ints
) -> None:
    """Advance a column's `next_entry` for each of its blocks, and list them if `rows` has room."""
    for row in range(len(parent)):
        seen[row] = row
        for entry in range(upper_start[row], upper_start[row + 1]):
            column = upper_rows[entry]
            while seen[column] != row:
                seen[column] = row
                if len(rows):
                    rows[next_entry[column]] = row
                next_entry[column] += 1
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]


def locate(pattern: Pattern, first: Ints, second: Ints) -> Ints:
    """The block that joins each pair of places: on the diagonal, or below it."""
    found = np.maximum(first, second)
    _locate(pattern.start, pattern.rows, np.minimum(first, second), found)
    return found


@in_place
def _locate(start: Ints, rows: Ints, columns: Ints, found: Ints) -> None:
    for k in range(len(found)):
        if found[k] != columns[k]:
            entry = start[columns[k]]
            while rows[entry] != found[k]:
                entry += 1
            found[k] = len(start) - 1 + entry


@inlined
def _read(values: Floats, block: int) -> Block:
    at = 4 * block
    return (
        values[unsigned(at)],
        values[unsigned(at + 1)],
        values[unsigned(at + 2)],
        values[unsigned(at + 3)],
    )


@inlined
def _write(values: Floats, block: int, a: Block) -> None:
    at = 4 * block
    values[unsigned(at)], values[unsigned(at + 1)] = a[0], a[1]
    values[unsigned(at + 2)], values[unsigned(at + 3)] = a[2], a[3]


@inlined
def _transposed(a: Block) -> Block:
    return a[0], a[2], a[1], a[3]


@inlined
def _times(a: Block, b: Block) -> Block:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@inlined
def _subtract(values: Floats, block: int, a: Block) -> None:
    old = _read(values, block)
    _write(values, block, (old[0] - a[0], old[1] - a[1], old[2] - a[2], old[3] - a[3]))


@inlined
def _update(
    values: Floats, offset: int, rows: Ints, block_of_row: Ints, first: int, end: int, right: Block
) -> None:
    """Take each of a finished column's blocks, times `right`, from the block in the same row."""
    for entry in range(first, end):
        target = offset + block_of_row[unsigned(rows[unsigned(entry)])]
        _subtract(values, target, _times(_read(values, offset + entry), right))


@inlined
def _apply(a: Block, u: float, v: float) -> tuple[float, float]:
    return a[0] * u + a[1] * v, a[2] * u + a[3] * v


@kernel
def factorise(pattern: Pattern, values: Floats, symmetric: bool) -> int:
    """Eliminate in place, leaving the pivots inverted.

    Returns −1 at a singular pivot, else the number of the pivots' negative eigenvalues.
    """
    start, rows = pattern.start, pattern.rows
    n = len(start) - 1
    upper = n if symmetric else n + len(rows)
    negative = 0
    block_of_row = np.empty(n, np.int64)
    # Finished columns wait in linked lists, each under the next row that it has to update.
    # `waiting` holds the first of each list, and `behind` the one after each column.
    waiting, behind, next_entry = (
        np.empty(n, np.int64),
        np.empty(n, np.int64),
        np.empty(n, np.int64),
    )
    for column in range(n):
        waiting[column], next_entry[column] = -1, start[column]
    for column in range(n):
        for entry in range(start[column], start[column + 1]):
            block_of_row[unsigned(rows[unsigned(entry)])] = entry
        k = waiting[column]
        while k >= 0:
            entry, end, following = next_entry[k], start[k + 1], behind[k]
            inverse, left = _read(values, k), _read(values, n + entry)
            right = _times(inverse, _transposed(_read(values, upper + entry)))
            _subtract(values, column, _times(left, right))
            _update(values, n, rows, block_of_row, entry + 1, end, right)
            if not symmetric:
                mirrored = _transposed(_times(left, inverse))
                _update(values, upper, rows, block_of_row, entry + 1, end, mirrored)
            if entry + 1 < end:
                next_entry[k], row = entry + 1, rows[entry + 1]
                behind[k], waiting[row] = waiting[row], k
            k = following
        a, b, c, d = _read(values, column)
        if symmetric:
            b = c
        determinant = a * d - b * c
        if not 0 < abs(determinant) < np.inf:
            return -1
        negative += 1 if determinant < 0 else 2 if a < 0 else 0
        scale = 1 / determinant
        _write(values, column, (d * scale, -b * scale, -c * scale, a * scale))
        if start[column] < start[column + 1]:
            row = rows[start[column]]
            behind[column], waiting[row] = waiting[row], column
    return negative


@in_place
def solve(pattern: Pattern, factors: Floats, rhs: Floats) -> None:
    """Overwrite `rhs`, two entries a node, with the solution."""
    start, rows = pattern.start, pattern.rows
    n = len(start) - 1
    upper = len(factors) // 4 - len(rows)
    for k in range(n):
        u, v = _apply(_read(factors, k), rhs[unsigned(2 * k)], rhs[unsigned(2 * k + 1)])
        if u == 0 and v == 0:  # as for most nodes, if the right-hand side has few entries
            continue
        for entry in range(start[k], start[k + 1]):
            prefetch(factors, 4 * (n + entry + _BLOCKS_AHEAD))
            at = 2 * rows[unsigned(entry)]
            du, dv = _apply(_read(factors, n + entry), u, v)
            rhs[unsigned(at)] -= du
            rhs[unsigned(at + 1)] -= dv
    for k in range(n - 1, -1, -1):
        # Row by row, the transposed block's columns. Memory is read in one falling pass.
        sums = quad(0.0, 0.0, 0.0, 0.0)
        for entry in range(start[k + 1] - 1, start[k] - 1, -1):
            prefetch(factors, 4 * (upper + entry - _BLOCKS_AHEAD))
            at = unsigned(2 * rows[unsigned(entry)])
            u, v = rhs[at], rhs[at + unsigned(1)]
            sums = sums + load(factors, 4 * (upper + entry)) * quad(u, u, v, v)
        a, b, c, d = lanes(sums)
        at = unsigned(2 * k)
        u, v = rhs[at] - (a + c), rhs[at + unsigned(1)] - (b + d)
        rhs[at], rhs[at + unsigned(1)] = _apply(_read(factors, k), u, v)
