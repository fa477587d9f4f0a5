"""Newton's power flow in polar form, with one slack variable an island."""

import math
from typing import NamedTuple

import numpy as np

from rpd_numba.elimination import Pattern, factorise, solve
from rpd_numba.formulas import apparent_squared, flow
from rpd_numba.jit import Complexes, Flags, Floats, Ints, kernel

_LARGEST_VOLTAGE_STEP = 0.3


class Admittance(NamedTuple):
    """The bus admittance matrix by rows, and where each entry's Jacobian block is stored."""

    start: Ints
    columns: Ints
    values: Complexes
    diagonal: Ints
    blocks: Ints
    pattern: Pattern


@kernel
def injections(
    ybus: Admittance, vm: Floats, va: Floats, power: Complexes, jacobian: Floats
) -> None:
    """Each node's power into the grid, and each entry's [∂P/∂θ, ∂P/∂V, ∂Q/∂θ, ∂Q/∂V]."""
    n = len(vm)
    phase = np.empty((n, 2))
    for i in range(n):
        phase[i, 0], phase[i, 1] = math.cos(va[i]), math.sin(va[i])
    for i in range(n):
        p = q = p_angle = p_voltage = q_angle = q_voltage = 0.0
        for entry in range(ybus.start[i], ybus.start[i + 1]):
            j = ybus.columns[entry]
            g, b = ybus.values[entry].real, ybus.values[entry].imag
            cos = phase[i, 0] * phase[j, 0] + phase[i, 1] * phase[j, 1]
            sin = phase[i, 1] * phase[j, 0] - phase[i, 0] * phase[j, 1]
            active, dp, _ = flow(0.0, g, b, vm[i], vm[j], cos, sin)
            reactive, dq, _ = flow(0.0, -b, g, vm[i], vm[j], cos, sin)
            p, p_angle, p_voltage = p + active, p_angle + dp[2], p_voltage + dp[0]
            q, q_angle, q_voltage = q + reactive, q_angle + dq[2], q_voltage + dq[0]
            jacobian[entry, 0], jacobian[entry, 1] = dp[3], dp[1]
            jacobian[entry, 2], jacobian[entry, 3] = dq[3], dq[1]
        power[i] = complex(p, q)
        own = ybus.diagonal[i]
        jacobian[own, 0] += p_angle
        jacobian[own, 1] += p_voltage
        jacobian[own, 2] += q_angle
        jacobian[own, 3] += q_voltage


@kernel
def largest_apparent(
    own: Complexes, mutual: Complexes, vm: Floats, va: Floats, branches: Ints
) -> Floats:
    """|S| at the fuller end of each of `branches`. The other arrays go by end, then by branch."""
    largest = np.zeros(len(branches))
    for at, k in enumerate(branches):
        cos, sin = math.cos(va[0, k] - va[1, k]), math.sin(va[0, k] - va[1, k])
        for end in range(2):
            a, b, near, far = own[end, k], mutual[end, k], vm[end, k], vm[1 - end, k]
            squared = apparent_squared(a.real, a.imag, b.real, b.imag, near, far, cos, sin)[0]
            largest[at], sin = max(largest[at], math.sqrt(squared)), -sin
    return largest


@kernel
def _factorise_held(
    ybus: Admittance, jacobian: Floats, holds_angle: Flags, holds_voltage: Flags, factors: Floats
) -> bool:
    """Factorise the Jacobian, with an identity row for each angle or voltage that is held."""
    place = ybus.pattern.place
    factors.fill(0.0)
    for i in range(len(place)):
        active, reactive = not holds_angle[i], not holds_voltage[i]
        for entry in range(ybus.start[i], ybus.start[i + 1]):
            block = 4 * ybus.blocks[entry]
            above = place[i] < place[ybus.columns[entry]]
            factors[block] = active * jacobian[entry, 0]
            factors[block + 1 + above] = active * jacobian[entry, 1]
            factors[block + 2 - above] = reactive * jacobian[entry, 2]
            factors[block + 3] = reactive * jacobian[entry, 3]
        factors[4 * place[i]] += holds_angle[i]
        factors[4 * place[i] + 3] += holds_voltage[i]
    return factorise(ybus.pattern, factors, False) >= 0


@kernel
def _active_change(ybus: Admittance, jacobian: Floats, node: int, step: Floats) -> float:
    change = 0.0
    for entry in range(ybus.start[node], ybus.start[node + 1]):
        at = 2 * ybus.pattern.place[ybus.columns[entry]]
        change += jacobian[entry, 0] * step[at] + jacobian[entry, 1] * step[at + 1]
    return change


@kernel
def newton(
    ybus: Admittance,
    island: Ints,
    references: Ints,
    scheduled: Complexes,
    share: Floats,
    regulated: Flags,
    vm: Floats,
    va: Floats,
    slack: Floats,
    power: Complexes,
    tolerance: float,
    most_steps: int,
) -> int:
    """Solve power = scheduled + share·slack in place. Returns the steps taken, or −1.

    Regulated nodes keep their voltage. Nodes of island −1 are dead and are left alone.
    """
    n, place = len(vm), ybus.pattern.place
    holds_angle, holds_voltage = np.empty(n, np.bool_), np.empty(n, np.bool_)
    for i in range(n):
        holds_angle[i] = island[i] < 0
        holds_voltage[i] = island[i] < 0 or regulated[i]
    for node in references:
        holds_angle[node] = True
    jacobian = np.empty((len(ybus.columns), 4))
    factors = np.empty(4 * (n + 2 * len(ybus.pattern.rows)))
    step, response, slack_step = np.empty(2 * n), np.empty(2 * n), np.empty(len(slack))
    for steps in range(most_steps + 1):
        injections(ybus, vm, va, power, jacobian)
        balanced, distributed = True, False
        for i in range(n):
            at = 2 * place[i]
            step[at] = step[at + 1] = response[at] = response[at + 1] = 0.0
            if island[i] >= 0:
                short = scheduled[i] + share[i] * slack[island[i]] - power[i]
                if not holds_angle[i]:
                    step[at], response[at] = short.real, share[i]
                    distributed |= share[i] != 0
                if not holds_voltage[i]:
                    step[at + 1] = short.imag
                balanced &= abs(short.real) <= tolerance and abs(step[at + 1]) <= tolerance
        if balanced:
            return steps
        if steps == most_steps:
            break
        if not _factorise_held(ybus, jacobian, holds_angle, holds_voltage, factors):
            break
        solve(ybus.pattern, factors, step)
        if distributed:
            solve(ybus.pattern, factors, response)
        # Each reference node's active balance, left out above, now sizes its island's slack.
        for k, node in enumerate(references):
            missing = scheduled[node].real + share[node] * slack[k] - power[node].real
            slack_step[k] = (_active_change(ybus, jacobian, node, step) - missing) / (
                share[node] - _active_change(ybus, jacobian, node, response)
            )
        largest = _LARGEST_VOLTAGE_STEP
        for i in range(n):
            if island[i] >= 0:
                at = 2 * place[i]
                step[at] += slack_step[island[i]] * response[at]
                step[at + 1] += slack_step[island[i]] * response[at + 1]
                largest = max(largest, abs(step[at + 1]))
        length = _LARGEST_VOLTAGE_STEP / largest
        for i in range(n):
            va[i] += length * step[2 * place[i]]
            vm[i] += length * step[2 * place[i] + 1]
            if not vm[i] > 0:
                return -1
        for k in range(len(slack)):
            slack[k] += length * slack_step[k]
    return -1
