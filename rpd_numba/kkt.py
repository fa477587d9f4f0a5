"""The barrier KKT conditions: their residual, their matrix and their Newton step.

The problem is: minimise cost·x + ½·curvature·x², with each row either an equation g(x) = 0, or a
limit g(x) + slack = 0 with slack·multiplier = μ. The limits are condensed into the Hessian.

A point is one vector `z` in four parts: the unknowns of the matrix, in its order, where each
variable stands beside an equation's multiplier; the fixed variables; the limits' multipliers; and
their slacks. A residual has ∇L in the place of each variable, and g in that of each multiplier.
"""

from typing import Any, NamedTuple

import numpy as np

from rpd_numba.branches import add_branches
from rpd_numba.jit import Flags, Floats, Ints, in_place, inlined, part, unsigned
from rpd_numba.ldl import BLOCK, solve
from rpd_numba.quads import as_float, larger
from rpd_numba.terms import Terms, accumulate

_DUAL_TOLERANCE = 1e-9
# Keeps a pivot from vanishing along a direction in which nothing changes.
_FLAT = 1e-9
_DUAL_SHIFT = 1e-13
# Caps an active limit's weight at its inverse: rounding in a larger one would swamp the Hessian.
_SOFTNESS = 1e-9
_SLACK_PLAY = 0.1
# A multiplier grows past this where the limits leave no feasible point.
_NO_ROOM = 1e8
# Rounding in ∇L grows with the multipliers, but one huge multiplier must not excuse any error.
_MOST_SCALING = 1e3

# How a row depends on one variable, beside the branches' flows and the other terms: it holds
# slope·x + bend·x². `entry` is the derivative's place in the matrix, and `diagonal` the variable's.
SLOPE = np.dtype(
    [(name, np.float64) for name in ("slope", "bend")]
    + [(name, np.uint32) for name in ("row", "variable", "entry", "diagonal")],
    align=True,
)
# Two of a limit's derivatives, by their places in the Jacobian, and where their product goes.
SQUARE = np.dtype([("first", np.uint32), ("second", np.uint32), ("entry", np.uint32)])


class System(NamedTuple):
    """A problem laid out for the KKT matrix.

    `slopes` lists those of the equations first. The last limits are bounds on the variables
    `bounded`, of which the first `n_lower` are lower bounds.
    """

    branches: Any
    terms: Terms
    slopes: Any
    squares: Any
    bounded: Ints
    curvature: Floats
    is_equation: Flags
    start: Ints
    rows: Ints
    targets: Ints
    n_equations: int
    n_limits: int
    first_limit: int
    n_lower: int
    tolerance: float


class Work(NamedTuple):
    """What is known at the last point visited. `offset` holds the costs and the rows' constants."""

    offset: Floats
    residual: Floats
    jacobian: Floats
    matrix: Floats
    per_slack: Floats
    aim: Floats
    step: Floats
    blocking: Floats


@inlined
def limits_of(system: System, z: Floats) -> tuple[Floats, Floats]:
    """The multipliers and the slacks, of a point or of a step."""
    slacks = len(z) - system.n_limits
    return z[slacks - system.n_limits : slacks], z[slacks:]


@inlined
def _diagonal(slot: int) -> Any:
    return unsigned(BLOCK * (np.int64(slot) >> 2) + 5 * (np.int64(slot) & 3))


@inlined
def _side(system: System, bound: int) -> float:
    return -1.0 if bound < system.n_lower else 1.0


@in_place
def linearise(system: System, z: Floats, work: Work, shift: float) -> tuple[float, float]:
    """Fill the residual, and the matrix with `shift` added to its Hessian.

    Returns the largest residual as a multiple of its tolerance, and the largest of any row.
    """
    residual, jacobian, matrix = work.residual, work.jacobian, work.matrix
    slopes, is_equation = system.slopes, system.is_equation
    multiplier, slack = limits_of(system, z)
    per_slack = limits_of(system, work.per_slack)[0]
    for k in range(len(slack)):
        per_slack[k] = 1 / (slack[k] + _SOFTNESS * multiplier[k])
    for k in range(len(matrix)):
        matrix[k] = 0.0
    for k in range(len(slopes)):
        jacobian[k] = 0.0
    for k in range(len(z) - len(slack)):
        residual[k] = work.offset[k]
    for k in range(len(is_equation)):
        residual[k] += system.curvature[k] * z[k]
        pivot = -_DUAL_SHIFT if is_equation[k] else system.curvature[k] + _FLAT + shift
        matrix[_diagonal(k)] = pivot
    add_branches(system.branches, z, residual, matrix)
    accumulate(system.terms, z, z, residual, jacobian, matrix)
    for k in range(len(slopes)):
        it = slopes[k]
        x, weight = z[it.variable], z[it.row]
        jacobian[k] = derivative = jacobian[k] + it.slope + 2 * it.bend * x
        residual[it.row] += (it.slope + it.bend * x) * x
        residual[it.variable] += derivative * weight
        matrix[it.entry] += derivative
        matrix[it.diagonal] += 2 * it.bend * weight
    first = len(z) - len(slack) - len(system.bounded)
    for k in range(len(system.bounded)):
        row, slot, side = unsigned(first + k), system.bounded[k], _side(system, k)
        residual[row] += side * z[slot]
        residual[slot] += side * z[row]
        matrix[_diagonal(slot)] += z[row] * work.per_slack[row]
    for k in range(len(system.squares)):
        square = system.squares[k]
        row = slopes[square.first].row
        weighted = z[row] * work.per_slack[row] * jacobian[square.first]
        matrix[square.entry] += weighted * jacobian[square.second]
    return _errors(system, z, residual)


@inlined
def _errors(system: System, z: Floats, residual: Floats) -> tuple[float, float]:
    primal = dual = largest = 0
    for k in range(len(system.is_equation)):
        is_equation = system.is_equation[k]
        primal = larger(primal, abs(residual[k]) if is_equation else 0.0)
        dual = larger(dual, 0.0 if is_equation else abs(residual[k]))
        largest = larger(largest, abs(z[k]) if is_equation else 0.0)
    multiplier, slack = limits_of(system, z)
    values = limits_of(system, residual)[0]
    for k in range(len(slack)):
        # A limit that is kept has the slack −g, which only has to be near enough to the barrier's.
        primal = larger(primal, abs(values[k] + slack[k]) - _SLACK_PLAY * slack[k])
        largest = larger(largest, abs(multiplier[k]))
    rows, gradient, force = as_float(primal), as_float(dual), as_float(largest)
    if not (rows + gradient < np.inf and force < _NO_ROOM):
        return np.inf, np.inf
    dual_tolerance = max(_DUAL_TOLERANCE, system.tolerance * min(force, _MOST_SCALING))
    return max(rows / system.tolerance, gradient / dual_tolerance), rows


@part
def direction(system: System, z: Floats, work: Work) -> None:
    """Find the Newton step towards slack·multiplier = `work.aim`, on the factorised matrix."""
    step = work.step
    slopes, jacobian, size = system.slopes, work.jacobian, len(system.is_equation)
    multiplier, slack = limits_of(system, z)
    pull, change = limits_of(system, step)
    values, per_slack = limits_of(system, work.residual)[0], limits_of(system, work.per_slack)[0]
    for k in range(size):
        step[k] = -work.residual[k]
    for k in range(len(slack)):
        pull[k], change[k] = (work.aim[k] + multiplier[k] * values[k]) * per_slack[k], 0.0
    for k in range(system.first_limit, len(slopes)):
        step[slopes[unsigned(k)].variable] -= jacobian[unsigned(k)] * step[slopes[unsigned(k)].row]
    first = len(z) - len(slack) - len(system.bounded)
    for k in range(len(system.bounded)):
        step[system.bounded[k]] -= _side(system, k) * step[unsigned(first + k)]
    solve(system.start, system.rows, work.matrix, step)
    for k in range(size, len(z) - 2 * len(slack)):
        step[k] = 0.0
    for k in range(system.first_limit, len(slopes)):
        slope = slopes[unsigned(k)]
        step[unsigned(slope.row + len(slack))] += jacobian[unsigned(k)] * step[slope.variable]
    for k in range(len(system.bounded)):
        step[unsigned(first + len(slack) + k)] = _side(system, k) * step[system.bounded[k]]
    for k in range(len(slack)):
        pull[k] += change[k] * multiplier[k] * per_slack[k]
        change[k] = _SOFTNESS * pull[k] - values[k] - slack[k] - change[k]
