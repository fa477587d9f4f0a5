"""Constraints as sums of terms: one table that IPOPT and the path follower both evaluate.

A term is a formula, the variables and parameters that it takes, the row that it adds to, and the
slots that its derivatives add to.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpd_numba.formulas import Expansion, apparent_squared, cos_and_sin, field_excess, flow
from rpd_numba.jit import Floats, Ints, in_place, inlined, unsigned

# The kinds of term, and how many variables each takes.
LINEAR, PRODUCT, FIELD, FLOW, APPARENT = range(5)
ARITY = (1, 2, 3, 4, 4)
MOST_VARIABLES = 4
# The two variables of each entry in a Hessian's lower triangle.
PAIR_ROW = (0, 1, 1, 2, 2, 2, 3, 3, 3, 3)
PAIR_COLUMN = (0, 0, 1, 0, 1, 2, 0, 1, 2, 3)
N_PAIRS = len(PAIR_ROW)
# For each kind, the entries that can be other than zero: entry k is bit k.
CURVED = tuple(
    sum(1 << entry for entry in entries)
    for entries in ((), (1,), (0, 2, 4, 5), (0, 1, 3, 4, 5, 6, 7, 8, 9), range(N_PAIRS))
)

# `doubled` has a bit for each mixed derivative whose two variables are one and the same.
TERM = np.dtype(
    [
        ("parameters", np.float64, 4),
        ("kind", np.int16),
        ("doubled", np.int16),
        ("row", np.int32),
        ("variables", np.int32, MOST_VARIABLES),
        ("jacobian_slots", np.int32, MOST_VARIABLES),
        ("hessian_slots", np.int32, N_PAIRS),
    ],
    align=True,
)
Terms = NDArray[Any]


class Sparsity(NamedTuple):
    """Each row's variables, and its Hessian entries as pairs of places in that list."""

    term_start: Ints
    jacobian_start: Ints
    columns: Ints
    hessian_start: Ints
    pairs: Ints


@inlined
def expand(term: Any, x: Floats) -> Expansion:
    """One term's value, gradient and Hessian."""
    at, par = term.variables, term.parameters
    first, second = x[unsigned(at[0])], x[unsigned(at[1])]
    if term.kind >= FLOW:  # or APPARENT
        cos, sin = cos_and_sin(x[unsigned(at[2])] - x[unsigned(at[3])])
        if term.kind == FLOW:
            return flow(par[0], par[1], par[2], first, second, cos, sin)
        return apparent_squared(par[0], par[1], par[2], par[3], first, second, cos, sin)
    if term.kind == FIELD:
        return field_excess(par[0], par[1], par[2], first, second, x[unsigned(at[2])])
    if term.kind == PRODUCT:
        mixed = (0.0, par[0], 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        return par[0] * first * second, (par[0] * second, par[0] * first, 0.0, 0.0), mixed
    flat = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    return par[0] * first, (par[0], 0.0, 0.0, 0.0), flat


@inlined
def copies(term: Any, entry: int) -> float:
    """2 for a mixed derivative whose variables are one: both triangles then hit the diagonal."""
    return 2.0 if term.doubled >> entry & 1 else 1.0


@inlined
def _add(hessian: Floats, term: Any, entry: int, amount: float) -> None:
    if term.hessian_slots[entry] >= 0:
        hessian[unsigned(term.hessian_slots[entry])] += copies(term, entry) * amount


@in_place
def accumulate(
    terms: Terms, x: Floats, weights: Floats, values: Floats, jacobian: Floats, hessian: Floats
) -> None:
    """Add every term to its row's value, to the Jacobian and to the Hessian of Σ weights·rows."""
    for t in range(len(terms)):
        term = terms[t]
        row, slots = unsigned(term.row), term.jacobian_slots
        value, gradient, curvature = expand(term, x)
        values[row] += value
        jacobian[unsigned(slots[0])] += gradient[0]
        if term.kind == LINEAR:
            continue
        # Written out, because a loop over a tuple compiles to a jump table.
        weight = weights[row]
        jacobian[unsigned(slots[1])] += gradient[1]
        _add(hessian, term, 1, weight * curvature[1])
        if term.kind == PRODUCT:
            continue
        jacobian[unsigned(slots[2])] += gradient[2]
        _add(hessian, term, 0, weight * curvature[0])
        _add(hessian, term, 2, weight * curvature[2])
        _add(hessian, term, 4, weight * curvature[4])
        _add(hessian, term, 5, weight * curvature[5])
        if term.kind == FIELD:
            continue
        jacobian[unsigned(slots[3])] += gradient[3]
        _add(hessian, term, 3, weight * curvature[3])
        _add(hessian, term, 6, weight * curvature[6])
        _add(hessian, term, 7, weight * curvature[7])
        _add(hessian, term, 8, weight * curvature[8])
        _add(hessian, term, 9, weight * curvature[9])


def lay_out(terms: Terms, n_rows: int, n_variables: int) -> Sparsity:
    """Find the sparsity of terms sorted by row, and set their slots to places within the row.

    Places follow first appearance, so rows of the same shape get the same pattern.
    """
    starts = np.zeros((3, n_rows + 1), np.int64)
    columns = np.empty(MOST_VARIABLES * len(terms), np.int64)
    pairs = np.empty((N_PAIRS * len(terms), 2), np.int64)
    _lay_out(terms, starts, columns, pairs, np.full(n_variables, -1))
    term_start, jacobian_start, hessian_start = starts
    columns, pairs = columns[: jacobian_start[-1]].copy(), pairs[: hessian_start[-1]].copy()
    return Sparsity(term_start, jacobian_start, columns, hessian_start, pairs)


@in_place
def _lay_out(terms: Terms, starts: Ints, columns: Ints, pairs: Ints, position: Ints) -> None:
    """`position` says where each variable was last listed in `columns`."""
    t = n_columns = n_pairs = 0
    for row in range(starts.shape[1] - 1):
        first_column, first_pair = n_columns, n_pairs
        while t < len(terms) and terms[t].row == row:
            term = terms[t]
            for k in range(ARITY[term.kind]):
                variable = term.variables[k]
                if position[variable] < first_column:
                    position[variable] = n_columns
                    columns[n_columns] = variable
                    n_columns += 1
                term.jacobian_slots[k] = position[variable] - first_column
            for entry in range(N_PAIRS):
                term.hessian_slots[entry] = -1
                if CURVED[term.kind] >> entry & 1:
                    a = term.jacobian_slots[PAIR_ROW[entry]]
                    b = term.jacobian_slots[PAIR_COLUMN[entry]]
                    if a == b and PAIR_ROW[entry] != PAIR_COLUMN[entry]:
                        term.doubled |= 1 << entry
                    a, b = max(a, b), min(a, b)
                    pair = first_pair
                    while pair < n_pairs and (pairs[pair, 0] != a or pairs[pair, 1] != b):
                        pair += 1
                    pairs[pair, 0], pairs[pair, 1] = a, b
                    n_pairs = max(n_pairs, pair + 1)
                    term.hessian_slots[entry] = pair - first_pair
            t += 1
        starts[0, row + 1], starts[1, row + 1], starts[2, row + 1] = t, n_columns, n_pairs


def redirect_hessian(terms: Terms, hessian_start: Ints, destination: Ints) -> None:
    """Turn Hessian slots from places within a row into each pair's `destination`."""
    slots = terms["hessian_slots"]
    is_used = slots >= 0
    slots[is_used] = destination[(slots + hessian_start[terms["row"], None])[is_used]]
