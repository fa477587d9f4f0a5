"""Newton's power flow in polar form, with one slack variable an island."""

import math
from typing import NamedTuple

import numpy as np

from rpd_numba.elimination import Pattern, factorise, solve
from rpd_numba.formulas import cos_and_sin, flow
from rpd_numba.jit import Complexes, Flags, Floats, Ints, in_place, inlined, kernel

# In per unit. A longer step is shortened, as it could land on a solution with collapsed voltages.
LARGEST_VOLTAGE_STEP = 0.3


class Admittance(NamedTuple):
    """The bus admittance matrix by rows, and where each entry's Jacobian block is stored."""

    start: Ints
    columns: Ints
    values: Complexes
    diagonal: Ints
    blocks: Ints
    pattern: Pattern


class Linearised(NamedTuple):
    """e^jθ and power by node; [∂P/∂θ, ∂P/∂V, ∂Q/∂θ, ∂Q/∂V] by entry; that Jacobian's factors."""

    phase: Complexes
    power: Complexes
    jacobian: Floats
    factors: Floats


def room(ybus: Admittance) -> Linearised:
    """Arrays for `linearise` to fill."""
    n, blocks = len(ybus.diagonal), len(ybus.pattern.rows)
    phase, power = np.empty((2, n), complex)
    return Linearised(phase, power, np.empty((len(ybus.columns), 4)), np.empty(4 * n + 8 * blocks))


@inlined
def linearise_node(ybus: Admittance, i: int, vm: Floats, at: Linearised) -> None:
    """One node's power into the grid, and its row of the Jacobian."""
    jacobian = at.jacobian
    p = q = p_angle = p_voltage = q_angle = q_voltage = 0.0
    for entry in range(ybus.start[i], ybus.start[i + 1]):
        j = ybus.columns[entry]
        y, turn = ybus.values[entry], at.phase[i] * at.phase[j].conjugate()
        active, dp, _ = flow(0.0, y.real, y.imag, vm[i], vm[j], turn.real, turn.imag)
        reactive, dq, _ = flow(0.0, -y.imag, y.real, vm[i], vm[j], turn.real, turn.imag)
        p, p_angle, p_voltage = p + active, p_angle + dp[2], p_voltage + dp[0]
        q, q_angle, q_voltage = q + reactive, q_angle + dq[2], q_voltage + dq[0]
        jacobian[entry, 0], jacobian[entry, 1] = dp[3], dp[1]
        jacobian[entry, 2], jacobian[entry, 3] = dq[3], dq[1]
    at.power[i], own = complex(p, q), jacobian[ybus.diagonal[i]]
    own[0] += p_angle
    own[1] += p_voltage
    own[2] += q_angle
    own[3] += q_voltage


@in_place
def linearise(ybus: Admittance, vm: Floats, va: Floats, held: Flags, at: Linearised) -> None:
    """Fill `at`, with factors that are not yet eliminated.

    `held` marks each node's angle and voltage. What is held gets an identity row in the factors.
    """
    place, jacobian, factors = ybus.pattern.place, at.jacobian, at.factors
    for i in range(len(vm)):
        at.phase[i] = complex(math.cos(va[i]), math.sin(va[i]))
    for k in range(len(factors)):
        factors[k] = 0.0
    for i in range(len(vm)):
        linearise_node(ybus, i, vm, at)
        active, reactive = not held[i, 0], not held[i, 1]
        for entry in range(ybus.start[i], ybus.start[i + 1]):
            block = 4 * ybus.blocks[entry]
            # A block above the diagonal is stored transposed.
            above = place[i] < place[ybus.columns[entry]]
            factors[block] = active * jacobian[entry, 0]
            factors[block + 1 + above] = active * jacobian[entry, 1]
            factors[block + 2 - above] = reactive * jacobian[entry, 2]
            factors[block + 3] = reactive * jacobian[entry, 3]
        factors[4 * place[i]] += held[i, 0]
        factors[4 * place[i] + 3] += held[i, 1]


@inlined
def row_times(ybus: Admittance, jacobian: Floats, node: int, power: int, step: Floats) -> float:
    """How a step, in elimination order, changes a node's active (0) or reactive (1) power."""
    change = 0.0
    for entry in range(ybus.start[node], ybus.start[node + 1]):
        at = 2 * ybus.pattern.place[ybus.columns[entry]]
        change += jacobian[entry, 2 * power] * step[at]
        change += jacobian[entry, 2 * power + 1] * step[at + 1]
    return change


def largest_apparent(
    own: Complexes, mutual: Complexes, vm: Floats, va: Floats, branches: Ints
) -> Floats:
    """|S| at the fuller end of each of `branches`. The other arrays go by end, then by branch."""
    largest = np.zeros(len(branches))
    _raise_to_apparent(own, mutual, vm, va, branches, largest)
    return largest


@in_place
def _raise_to_apparent(
    own: Complexes, mutual: Complexes, vm: Floats, va: Floats, branches: Ints, largest: Floats
) -> None:
    for at in range(len(branches)):
        k = branches[at]
        cos, sin = cos_and_sin(va[0, k] - va[1, k])
        largest[at] = fuller_end(
            own, mutual, k, vm[0, k] * complex(cos, sin), complex(vm[1, k]), False
        )


@inlined
def fuller_end(
    own: Complexes, mutual: Complexes, k: int, first: complex, second: complex, is_current: bool
) -> float:
    """The current or the |S| of branch k, from the voltages at its ends."""
    a, b = own[0, k] * first + mutual[0, k] * second, own[1, k] * second + mutual[1, k] * first
    if not is_current:
        a, b = a * first.conjugate(), b * second.conjugate()
    return math.sqrt(max(a.real * a.real + a.imag * a.imag, b.real * b.real + b.imag * b.imag))


def held_of(island: Ints, references: Ints, regulated: Flags) -> Flags:
    """Whether each node's angle, and its voltage, is held. Nodes of island −1 are dead."""
    held = np.empty((len(island), 2), bool)
    held[:, 0] = island < 0
    held[:, 1] = held[:, 0] | regulated
    held[references, 0] = True
    return held


def newton(
    ybus: Admittance,
    island: Ints,
    references: Ints,
    scheduled: Complexes,
    share: Floats,
    regulated: Flags,
    vm: Floats,
    va: Floats,
    tolerance: float,
    most_steps: int,
) -> tuple[int, Floats, Complexes]:
    """Solve power = scheduled + share·slack, changing `vm` and `va` in place.

    Returns the steps taken or −1, each island's slack, and the power.
    """
    at, held = room(ybus), held_of(island, references, regulated)
    slacks, directions = np.zeros((2, len(references))), np.empty((2, 2 * len(vm)))
    problem = (ybus, island, references, scheduled, share, held)
    steps = _newton(*problem, vm, va, at, slacks, directions, tolerance, most_steps)
    return steps, slacks[0], at.power


@kernel
def _newton(
    ybus: Admittance,
    island: Ints,
    references: Ints,
    scheduled: Complexes,
    share: Floats,
    held: Flags,
    vm: Floats,
    va: Floats,
    at: Linearised,
    slacks: Floats,
    directions: Floats,
    tolerance: float,
    most_steps: int,
) -> int:
    n, place, power = len(vm), ybus.pattern.place, at.power
    # `step` is Newton's with the slacks held, and `response` is to one more unit of each slack.
    slack, slack_step, step, response = slacks[0], slacks[1], directions[0], directions[1]
    for steps in range(most_steps + 1):
        linearise(ybus, vm, va, held, at)
        balanced, distributed = True, False
        for i in range(n):
            k = 2 * place[i]
            short = scheduled[i] + share[i] * slack[island[i]] - power[i] if island[i] >= 0 else 0j
            step[k], step[k + 1] = 0 if held[i, 0] else short.real, 0 if held[i, 1] else short.imag
            response[k], response[k + 1] = 0 if held[i, 0] else share[i], 0
            distributed |= response[k] != 0
            balanced &= (abs(short.real) <= tolerance) & (abs(step[k + 1]) <= tolerance)
        if balanced:
            return steps
        if steps == most_steps or factorise(ybus.pattern, at.factors, False) < 0:
            break
        solve(ybus.pattern, at.factors, step)
        if distributed:
            solve(ybus.pattern, at.factors, response)
        # Each reference node's active balance, left out above, now sizes its island's slack.
        for k in range(len(references)):
            node = references[k]
            missing = scheduled[node].real + share[node] * slack[k] - power[node].real
            slack_step[k] = (row_times(ybus, at.jacobian, node, 0, step) - missing) / (
                share[node] - row_times(ybus, at.jacobian, node, 0, response)
            )
        largest = LARGEST_VOLTAGE_STEP
        for i in range(n):
            if island[i] >= 0:
                k = 2 * place[i]
                step[k] += slack_step[island[i]] * response[k]
                step[k + 1] += slack_step[island[i]] * response[k + 1]
                largest = max(largest, abs(step[k + 1]))
        length = LARGEST_VOLTAGE_STEP / largest
        for i in range(n):
            va[i] += length * step[2 * place[i]]
            vm[i] += length * step[2 * place[i] + 1]
            if not vm[i] > 0:
                return -1
        for k in range(len(slack)):
            slack[k] += length * slack_step[k]
    return -1
