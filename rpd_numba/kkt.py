"""The barrier KKT conditions: their residual, their factorised matrix and their Newton step.

The problem is: minimise cost·x + ½·curvature·x², with each row either g(x) = 0, or
g(x) + slack = 0 and slack·multiplier = μ. The inequalities are condensed into the Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from rpd_numba.elimination import Pattern, factorise, solve
from rpd_numba.jit import Floats, Ints, formula, kernel, unsigned
from rpd_numba.terms import Terms, accumulate

_DUAL_TOLERANCE = 1e-9
# Keeps a pivot from vanishing along a direction in which nothing changes.
_FLAT = 1e-9
_DUAL_SHIFT = 1e-13
# Caps an active limit's weight at its inverse: rounding in a larger one would swamp the Hessian.
_SOFTNESS = 1e-9


class System(NamedTuple):
    """A problem laid out for the KKT matrix. A slot is a place in its vectors, or −1 for none.

    `entries` says where each row adds to the matrix: an equation once for each of its variables,
    an inequality once for each pair of them.
    """

    terms: Terms
    constant: Floats
    curvature: Floats
    jacobian_start: Ints
    columns: Ints
    variable_slot: Ints
    row_slot: Ints
    entries: Ints
    pattern: Pattern
    tolerance: float


class Point(NamedTuple):
    x: Floats
    multiplier: Floats
    slack: Floats


class Linearised(NamedTuple):
    """The rows, their Jacobian and the factorised KKT matrix, at the last point visited."""

    values: Floats
    jacobian: Floats
    matrix: Floats


@formula
def _diagonal(slot: int) -> int:
    return 4 * (slot // 2) + 3 * (slot % 2)


@formula
def _add(matrix: Floats, entry: int, amount: float) -> None:
    if entry >= 0:
        matrix[unsigned(entry)] += amount


@formula
def _add_row(system: System, jacobian: Floats, row: int, factor: float, total: Floats) -> None:
    for k in range(system.jacobian_start[row], system.jacobian_start[row + 1]):
        total[unsigned(system.columns[unsigned(k)])] += factor * jacobian[unsigned(k)]


@formula
def _softened(slack: float, multiplier: float) -> float:
    """The slack that divides in Newton's equations."""
    return slack + _SOFTNESS * multiplier


@kernel
def linearise(system: System, point: Point, at: Linearised, shift: float) -> bool:
    """Evaluate and factorise. True if the Hessian plus `shift` is positive along the equations."""
    matrix, jacobian, entries = at.matrix, at.jacobian, system.entries
    matrix.fill(0.0)
    jacobian.fill(0.0)
    for row in range(len(at.values)):
        at.values[row] = system.constant[row]
    for node in range(len(system.pattern.place)):
        matrix[4 * node] = matrix[4 * node + 3] = _FLAT + shift
    accumulate(system.terms, point.x, point.multiplier, at.values, jacobian, matrix)
    for variable, slot in enumerate(system.variable_slot):
        if slot >= 0:
            matrix[_diagonal(slot)] += system.curvature[variable]
    entry = equations = 0
    for row in range(len(at.values)):
        first, end = system.jacobian_start[row], system.jacobian_start[row + 1]
        if system.row_slot[row] >= 0:
            equations += 1
            matrix[_diagonal(system.row_slot[row])] = -_DUAL_SHIFT
            for k in range(first, end):
                _add(matrix, entries[unsigned(entry)], jacobian[unsigned(k)])
                entry += 1
            continue
        weight = point.multiplier[row] / _softened(point.slack[row], point.multiplier[row])
        for k in range(first, end):
            weighted = weight * jacobian[unsigned(k)]
            for other in range(first, k + 1):
                _add(matrix, entries[unsigned(entry)], weighted * jacobian[unsigned(other)])
                entry += 1
    return factorise(system.pattern, at.matrix, True) == equations


@kernel
def residual(system: System, point: Point, at: Linearised, cost: Floats, dual: Floats) -> float:
    """The largest KKT residual as a multiple of its tolerance. Leaves ∇L in `dual`."""
    for variable in range(len(dual)):
        dual[variable] = cost[variable] + system.curvature[variable] * point.x[variable]
    primal = largest_multiplier = total = 0.0
    for row in range(len(at.values)):
        multiplier = point.multiplier[row]
        _add_row(system, at.jacobian, row, multiplier, dual)
        primal = max(primal, abs(at.values[row] + point.slack[row]))
        largest_multiplier = max(largest_multiplier, abs(multiplier))
        total += at.values[row] + multiplier
    worst = 0.0
    for variable, slot in enumerate(system.variable_slot):
        if slot >= 0:
            worst = max(worst, abs(dual[variable]))
    if not math.isfinite(total):
        return np.inf
    dual_tolerance = max(_DUAL_TOLERANCE, system.tolerance * largest_multiplier)
    return max(primal / system.tolerance, worst / dual_tolerance)


@kernel
def direction(
    system: System, point: Point, at: Linearised, dual: Floats, aim: Floats, step: Point
) -> None:
    """The Newton step towards slack·multiplier = `aim`."""
    rhs = np.zeros(2 * len(system.pattern.place))
    for variable in range(len(dual)):
        step.x[variable] = -dual[variable]
    for row, slot in enumerate(system.row_slot):
        if slot >= 0:
            rhs[slot] = -at.values[row]
            continue
        multiplier = point.multiplier[row]
        pull = (aim[row] + multiplier * at.values[row]) / _softened(point.slack[row], multiplier)
        step.multiplier[row] = pull
        _add_row(system, at.jacobian, row, -pull, step.x)
    for variable, slot in enumerate(system.variable_slot):
        if slot >= 0:
            rhs[slot] = step.x[variable]
    solve(system.pattern, at.matrix, rhs)
    for variable, slot in enumerate(system.variable_slot):
        step.x[variable] = rhs[slot] if slot >= 0 else 0.0
    for row, slot in enumerate(system.row_slot):
        if slot >= 0:
            step.multiplier[row], step.slack[row] = rhs[slot], 0.0
            continue
        change = 0.0
        for k in range(system.jacobian_start[row], system.jacobian_start[row + 1]):
            change += at.jacobian[unsigned(k)] * step.x[unsigned(system.columns[unsigned(k)])]
        slack, multiplier = point.slack[row], point.multiplier[row]
        step.multiplier[row] += change * multiplier / _softened(slack, multiplier)
        step.slack[row] = _SOFTNESS * step.multiplier[row] - at.values[row] - slack - change


@kernel
def pairs_of_rows(jacobian_start: Ints, columns: Ints, variable_slot: Ints, row_slot: Ints) -> Ints:
    """The two slots behind each of a system's `entries`."""
    size = 0
    for row, slot in enumerate(row_slot):
        width = jacobian_start[row + 1] - jacobian_start[row]
        size += width if slot >= 0 else width * (width + 1) // 2
    pairs = np.empty((2, size), np.int64)
    entry = 0
    for row, slot in enumerate(row_slot):
        for k in range(jacobian_start[row], jacobian_start[row + 1]):
            for other in range(k if slot >= 0 else jacobian_start[row], k + 1):
                pairs[0, entry] = variable_slot[columns[k]]
                pairs[1, entry] = slot if slot >= 0 else variable_slot[columns[other]]
                entry += 1
    return pairs
