"""The barrier KKT conditions: their residual, their matrix and their Newton step.

The problem is: minimise cost·x + ½·curvature·x², with each row either an equation g(x) = 0, or a
limit g(x) + slack = 0 with slack·multiplier = μ. The limits are condensed into the Hessian.

A point is one vector `z`, and its places are called slots. `rpd/model/kkt_layout.py` draws it, and
the matrix. A step and a residual have the same slots: the residual holds ∇L in the slot of each
variable, and g in that of each row's multiplier.
"""

from typing import Any, NamedTuple

import numpy as np

from rpd_numba.branches import add_branches
from rpd_numba.jit import Flags, Floats, Ints, in_place, inlined, part, unsigned
from rpd_numba.ldl import BLOCK, NODE, solve
from rpd_numba.quads import as_float, larger, quad, store
from rpd_numba.terms import Terms, accumulate

_DUAL_TOLERANCE = 1e-9
# Added to a variable's pivot, which would vanish along a direction in which nothing changes.
_PRIMAL_SHIFT = 1e-9
# Taken from an equation's pivot, which would vanish if the equation repeated others.
_DUAL_SHIFT = 1e-13
# Caps an active limit's weight at its inverse: rounding in a larger one would swamp the Hessian.
_SOFTNESS = 1e-9
# A limit that is kept has the slack −g, which may differ from the barrier's slack by this share.
_SLACK_PLAY = 0.1
# A multiplier grows past this where the limits leave no feasible point.
_INFEASIBLE_MULTIPLIER = 1e8
# Rounding in ∇L grows with the multipliers, but one huge multiplier must not excuse any error.
_MOST_SCALING = 1e3

# A row's derivative by one variable, other than through a branch's flow. The row holds
# slope·x + bend·x², and `terms` may add to the derivative. `entry` is the derivative's place in the
# matrix, and `diagonal` the variable's.
SLOPE = np.dtype(
    [(name, np.float64) for name in ("slope", "bend")]
    + [(name, np.uint32) for name in ("row", "variable", "entry", "diagonal")],
    align=True,
)
# Two of a limit's derivatives, by their places among the slopes, and where their product goes.
SQUARE = np.dtype([("first", np.uint32), ("second", np.uint32), ("entry", np.uint32)])
# A limit on one variable. `side` is +1 for an upper bound, and −1 for a lower.
BOUND = np.dtype([("variable", np.uint32), ("side", np.float32)])


class System(NamedTuple):
    """A problem laid out for the KKT matrix.

    `slopes` lists those of the equations first, and the limits' from `first_limit_slope` on. The
    `bounds` are the last of the limits. `start`, `rows` and `targets` are the pattern for `ldl`.
    """

    branches: Any
    terms: Terms
    slopes: Any
    squares: Any
    bounds: Any
    curvature: Floats
    is_equation: Flags
    start: Ints
    rows: Ints
    targets: Ints
    n_equations: int
    n_limits: int
    first_limit_slope: int
    tolerance: float


class Work(NamedTuple):
    """What is known at the last point visited."""

    # By slot. `offset` holds the variables' costs and the rows' constants.
    offset: Floats
    residual: Floats
    inverse_slack: Floats
    step: Floats
    # By slope.
    jacobian: Floats
    matrix: Floats
    # By limit: the slack·multiplier that the next step aims at.
    aim: Floats
    # Room for the shortest step lengths that the limits allow.
    shortest: Floats


@inlined
def limits_of(system: System, z: Floats) -> tuple[Floats, Floats]:
    """The multipliers and the slacks, of a point or of a step."""
    slacks = len(z) - system.n_limits
    return z[slacks - system.n_limits : slacks], z[slacks:]


@inlined
def _diagonal(slot: int) -> Any:
    """The diagonal blocks hold one column for each slot, in order."""
    return unsigned(NODE * np.int64(slot) + np.int64(slot) % NODE)


@in_place
def linearise(system: System, z: Floats, work: Work, shift: float) -> tuple[float, float]:
    """Fill the residual, and the matrix with `shift` added to its Hessian.

    Returns the largest residual as a multiple of its tolerance, and the largest of any row.
    """
    residual, jacobian, matrix, slopes = work.residual, work.jacobian, work.matrix, system.slopes
    _start_anew(system, z, work, shift)
    add_branches(system.branches, z, residual, matrix)
    accumulate(system.terms, z, z, residual, jacobian, matrix)
    for k in range(len(slopes)):
        it = slopes[k]
        x, multiplier = z[it.variable], z[it.row]
        jacobian[k] = derivative = jacobian[k] + it.slope + 2 * it.bend * x
        residual[it.row] += (it.slope + it.bend * x) * x
        residual[it.variable] += derivative * multiplier
        matrix[it.entry] += derivative
        if it.bend:
            matrix[it.diagonal] += 2 * it.bend * multiplier
    # Each limit adds multiplier / slack times the square of its gradient to the Hessian.
    first_bound = len(z) - system.n_limits - len(system.bounds)
    for k in range(len(system.bounds)):
        row, bound = unsigned(first_bound + k), system.bounds[k]
        residual[row] += bound.side * z[bound.variable]
        residual[bound.variable] += bound.side * z[row]
        matrix[_diagonal(bound.variable)] += z[row] * work.inverse_slack[row]
    for k in range(len(system.squares)):
        square = system.squares[k]
        row = slopes[square.first].row
        weighted = z[row] * work.inverse_slack[row] * jacobian[square.first]
        matrix[square.entry] += weighted * jacobian[square.second]
    return _errors(system, z, residual)


@inlined
def _start_anew(system: System, z: Floats, work: Work, shift: float) -> None:
    """Leave only the objective and the rows' constants, to which the rows' terms are added."""
    size, curvature = len(system.is_equation), system.curvature
    below = work.matrix[BLOCK * (len(system.start) - 1) :]
    for k in range(len(below)):
        below[k] = 0.0
    for k in range(size):
        store(work.matrix, NODE * k, quad(0.0, 0.0, 0.0, 0.0))
        pivot = -_DUAL_SHIFT if system.is_equation[k] else curvature[k] + _PRIMAL_SHIFT + shift
        work.matrix[_diagonal(k)] = pivot
    for k in range(size):
        work.residual[k] = work.offset[k] + curvature[k] * z[k]
    for k in range(size, len(z) - system.n_limits):
        work.residual[unsigned(k)] = work.offset[unsigned(k)]
    for k in range(len(work.jacobian)):
        work.jacobian[k] = 0.0
    multiplier, slack = limits_of(system, z)
    inverse_slack = limits_of(system, work.inverse_slack)[0]
    for k in range(len(slack)):
        inverse_slack[k] = 1 / (slack[k] + _SOFTNESS * multiplier[k])


@inlined
def _errors(system: System, z: Floats, residual: Floats) -> tuple[float, float]:
    row_bits = gradient_bits = multiplier_bits = 0
    for k in range(len(system.is_equation)):
        is_equation = system.is_equation[k]
        row_bits = larger(row_bits, abs(residual[k]) if is_equation else 0.0)
        gradient_bits = larger(gradient_bits, 0.0 if is_equation else abs(residual[k]))
        multiplier_bits = larger(multiplier_bits, abs(z[k]) if is_equation else 0.0)
    multiplier, slack = limits_of(system, z)
    values = limits_of(system, residual)[0]
    for k in range(len(slack)):
        row_bits = larger(row_bits, abs(values[k] + slack[k]) - _SLACK_PLAY * slack[k])
        multiplier_bits = larger(multiplier_bits, abs(multiplier[k]))
    rows, gradient, force = as_float(row_bits), as_float(gradient_bits), as_float(multiplier_bits)
    if not (rows + gradient < np.inf and force < _INFEASIBLE_MULTIPLIER):
        return np.inf, np.inf
    dual_tolerance = max(_DUAL_TOLERANCE, system.tolerance * min(force, _MOST_SCALING))
    return max(rows / system.tolerance, gradient / dual_tolerance), rows


@part
def direction(system: System, z: Floats, work: Work) -> None:
    """Find the Newton step towards slack·multiplier = `work.aim`, on the factorised matrix."""
    step, jacobian, slopes, bounds = work.step, work.jacobian, system.slopes, system.bounds
    multiplier, slack = limits_of(system, z)
    d_multiplier, d_slack = limits_of(system, step)
    values = limits_of(system, work.residual)[0]
    inverse_slack = limits_of(system, work.inverse_slack)[0]
    size, first_bound = len(system.is_equation), len(slack) - len(bounds)

    # The right-hand side, with each limit's multiplier as it would change if no variable did.
    for k in range(size):
        step[k] = -work.residual[k]
    for k in range(len(slack)):
        d_multiplier[k] = (work.aim[k] + multiplier[k] * values[k]) * inverse_slack[k]
    for k in range(system.first_limit_slope, len(slopes)):
        step[slopes[unsigned(k)].variable] -= jacobian[unsigned(k)] * step[slopes[unsigned(k)].row]
    for k in range(len(bounds)):
        step[bounds[k].variable] -= bounds[k].side * d_multiplier[unsigned(first_bound + k)]

    solve(system.start, system.rows, work.matrix, step)
    for k in range(size, len(z) - 2 * len(slack)):
        step[k] = 0.0  # the fixed variables

    # The limits follow from how far their rows rise, which is gathered in the slacks' slots.
    rise = d_slack
    for k in range(first_bound):
        rise[k] = 0.0
    for k in range(system.first_limit_slope, len(slopes)):
        slope = slopes[unsigned(k)]
        step[unsigned(slope.row + len(slack))] += jacobian[unsigned(k)] * step[slope.variable]
    for k in range(len(bounds)):
        rise[unsigned(first_bound + k)] = bounds[k].side * step[bounds[k].variable]
    for k in range(len(slack)):
        d_multiplier[k] += rise[k] * multiplier[k] * inverse_slack[k]
        d_slack[k] = _SOFTNESS * d_multiplier[k] - values[k] - slack[k] - rise[k]
