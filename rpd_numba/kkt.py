"""Newton's method on the barrier KKT conditions, to move an optimum to a new cost vector.

The problem is: minimise cost·x + ½·curvature·x², with each row either g(x) = 0, or
g(x) + slack = 0 and slack·multiplier = μ. The inequalities are condensed into the Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from rpd_numba.blocks import Pattern, factorise, solve
from rpd_numba.jit import Floats, Ints, formula, kernel, unsigned
from rpd_numba.terms import Terms, accumulate

BARRIER = 1e-11
_DUAL_TOLERANCE = 1e-9
# Curvature below this counts as none: rounding alone gives as much along a flat direction.
_FLAT = 1e-9
_DUAL_SHIFT = 1e-13
# Turns a multiplier into a slack and back: about the curvature of losses in reactive power.
_STIFFNESS = 1e-2
_SPREAD = 3.0
_TO_BOUNDARY = 0.995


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
    """The slack that divides in Newton's equations; the shift keeps the matrix from overflow."""
    return slack + _DUAL_SHIFT * multiplier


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
    return factorise(system.pattern, at.matrix) == equations


@kernel
def _linearise_convex(system: System, point: Point, at: Linearised) -> float:
    """The shift that was needed to make the Newton step one of descent; infinite if none does."""
    shift = 0.0
    while not linearise(system, point, at, shift):
        shift = max(1e-6, 30 * shift)
        if shift > 1e4:
            return np.inf
    return shift


@kernel
def _residual(system: System, point: Point, at: Linearised, cost: Floats, dual: Floats) -> float:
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
def _direction(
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
        step.slack[row] = _DUAL_SHIFT * step.multiplier[row] - at.values[row] - slack - change


@formula
def _centred(slack: float, multiplier: float, barrier: float) -> tuple[float, float]:
    """The nearby pair whose product is `barrier`. A pair that has crossed zero changes sides."""
    lean = multiplier - _STIFFNESS * slack
    larger = (abs(lean) + math.sqrt(lean * lean + 4 * _STIFFNESS * barrier)) / 2
    if lean > 0:
        return barrier / larger, larger
    return larger / _STIFFNESS, barrier * _STIFFNESS / larger


@kernel
def centre(system: System, point: Point, barrier: float) -> None:
    """Bring every slack·multiplier to within a small factor of `barrier`."""
    for row, slot in enumerate(system.row_slot):
        slack, multiplier = point.slack[row], point.multiplier[row]
        is_near = slack > 0 and barrier / _SPREAD < slack * multiplier < barrier * _SPREAD
        if slot < 0 and not is_near:
            point.slack[row], point.multiplier[row] = _centred(slack, multiplier, barrier)


@kernel
def _advance(point: Point, step: Point, primal: float, dual: float) -> None:
    for variable in range(len(point.x)):
        point.x[variable] += primal * step.x[variable]
    for row in range(len(point.slack)):
        point.slack[row] += primal * step.slack[row]
        point.multiplier[row] += dual * step.multiplier[row]


@kernel
def follow(
    system: System, point: Point, at: Linearised, cost: Floats, is_current: bool, most_steps: int
) -> int:
    """Take full steps from a nearby optimum; many limits may switch in each one.

    The first step is the predictor: it reuses the optimum's factors if `is_current`.
    Returns the factorisations made, negated if the point fails the KKT test, second order included.
    """
    step = Point(np.empty(len(point.x)), np.empty(len(point.slack)), np.empty(len(point.slack)))
    dual, aim = np.empty(len(point.x)), np.full(len(point.slack), BARRIER)
    made, shift = 0, 0.0
    for steps in range(most_steps + 1):
        if steps or not is_current:
            shift = _linearise_convex(system, point, at)
            made += 1
        error = _residual(system, point, at, cost, dual)
        if error <= 1 and shift == 0:
            return made
        if shift > 0 or error > 1e10:
            break
        _direction(system, point, at, dual, aim, step)
        _advance(point, step, 1.0, 1.0)
        centre(system, point, BARRIER)
    return -max(made, 1)


@kernel
def _room(system: System, values: Floats, steps: Floats) -> float:
    """The longest step, up to 1, that keeps the inequalities' `values` positive."""
    length = 1.0
    for row, slot in enumerate(system.row_slot):
        if slot < 0 and length * steps[row] < -_TO_BOUNDARY * values[row]:
            length = -_TO_BOUNDARY * values[row] / steps[row]
    return length


@kernel
def descend(
    system: System, point: Point, at: Linearised, cost: Floats, barrier: float, most_steps: int
) -> int:
    """Back away from the limits to `barrier`, then return by Mehrotra's predictor and corrector.

    Slower than `follow`, and surer over a long way. Returns as `follow` does.
    """
    step = Point(np.empty(len(point.x)), np.empty(len(point.slack)), np.empty(len(point.slack)))
    dual, aim = np.empty(len(point.x)), np.empty(len(point.slack))
    centre(system, point, barrier)
    inequalities = 1e-300
    for slot in system.row_slot:
        inequalities += slot < 0
    for steps in range(1, most_steps + 1):
        shift = _linearise_convex(system, point, at)
        error = _residual(system, point, at, cost, dual)
        if shift == np.inf or error == np.inf:
            return -steps
        gap = widest = 0.0
        for row in range(len(aim)):
            gap += point.slack[row] * point.multiplier[row] / inequalities
            widest = max(widest, point.slack[row] * point.multiplier[row])
        if error <= 1 and shift == 0 and widest < _SPREAD * BARRIER:
            return steps
        aim.fill(0.0)
        _direction(system, point, at, dual, aim, step)
        primal = _room(system, point.slack, step.slack)
        length = _room(system, point.multiplier, step.multiplier)
        predicted = 0.0
        for row in range(len(aim)):
            slack = point.slack[row] + primal * step.slack[row]
            predicted += slack * (point.multiplier[row] + length * step.multiplier[row])
        target = max(BARRIER, gap * min(1.0, predicted / inequalities / gap) ** 2)
        bend = primal * length if gap > _SPREAD * BARRIER else 0.0
        for row in range(len(aim)):
            aim[row] = target - bend * step.slack[row] * step.multiplier[row]
        _direction(system, point, at, dual, aim, step)
        primal = _room(system, point.slack, step.slack)
        _advance(point, step, primal, _room(system, point.multiplier, step.multiplier))
    return -most_steps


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
