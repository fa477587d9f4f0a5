"""The grid's equations, written from the circuit and the paper with no help from rpd.

They take NumPy numbers or CasADi symbols. Powers are per unit on the case's base.
"""

import math

import casadi
import numpy as np


def _times(a, b):
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def branch_power(branch, vm_from, va_from, vm_to, va_to):
    """(P, Q) into the from end and into the to end, by Ohm's law behind the ideal transformer."""
    y = 1 / complex(branch.r_pu, branch.x_pu)
    polar = (vm_from / branch.ratio, va_from - math.radians(branch.shift_deg)), (vm_to, va_to)
    inner = [(size * casadi.cos(angle), size * casadi.sin(angle)) for size, angle in polar]
    shunts = (branch.g_from_pu, branch.b_from_pu, vm_from), (branch.g_to_pu, branch.b_to_pu, vm_to)
    powers = []
    for near, far, (g, b, vm) in zip(inner, inner[::-1], shunts, strict=True):
        series = _times((y.real, y.imag), (near[0] - far[0], near[1] - far[1]))
        charging = _times((0, branch.b_pu / 2), near)
        p, q = _times(near, (series[0] + charging[0], -series[1] - charging[1]))
        powers.append((p + g * vm**2, q - b * vm**2))
    return powers


def branch_powers(case, vm, va):
    """Each branch with its `branch_power`. The voltages are in the order of the case's buses."""
    at = {bus.name: k for k, bus in enumerate(case.buses)}
    for branch in case.branches:
        i, j = at[branch.from_bus], at[branch.to_bus]
        yield branch, branch_power(branch, vm[i], va[i], vm[j], va[j])


def drawn(case, vm, va):
    """The P and the Q that branches, shunts and loads draw, each by bus name."""
    at = {bus.name: k for k, bus in enumerate(case.buses)}
    p, q = dict.fromkeys(at, 0.0), dict.fromkeys(at, 0.0)
    draws = [(load.bus, load.p_mw, load.q_mvar) for load in case.loads]
    for shunt in case.shunts:
        squared = vm[at[shunt.bus]] ** 2
        draws.append((shunt.bus, shunt.g_mw * squared, -shunt.b_mvar * squared))
    draws = [(bus, mw / case.base_mva, mvar / case.base_mva) for bus, mw, mvar in draws]
    for branch, (near, far) in branch_powers(case, vm, va):
        draws += [(branch.from_bus, *near), (branch.to_bus, *far)]
    for bus, active, reactive in draws:
        p[bus], q[bus] = p[bus] + active, q[bus] + reactive
    return p, q


def imbalance(case, vm, va, p, q):
    """What each bus draws less what its units give: all active rows, then all reactive."""
    active, reactive = drawn(case, vm, va)
    for k, unit in enumerate(case.units):
        active[unit.bus], reactive[unit.bus] = active[unit.bus] - p[k], reactive[unit.bus] - q[k]
    return [*active.values(), *reactive.values()]


def tan_phi(power_factor):
    return math.sqrt(1 - power_factor**2) / power_factor


XD = 2.23
EQ_MAX = math.hypot(1 + XD * math.sqrt(1 - 0.86**2), XD * 0.86)


def field_excess(p, q, vm, xd=XD, eq_max=EQ_MAX):
    """Eq. 13, on the machine's base."""
    return p**2 + (q + vm**2 / xd) ** 2 - (vm * eq_max / xd) ** 2


def capability_excess(unit, p_mw, q_mvar, vm):
    """Eqs. 11–15, or a box, as amounts on the unit's base that must not be above zero."""
    p, q = p_mw / unit.rating_mva, q_mvar / unit.rating_mva
    if unit.kind == "round-rotor":
        return [p**2 + q**2 - 1, -p * tan_phi(0.86) - q, field_excess(p, q, vm)]
    if unit.kind == "wind":
        return [-p * tan_phi(0.95) - q, q - p * tan_phi(0.85)]
    return [unit.q_min_mvar / unit.rating_mva - q, q - unit.q_max_mvar / unit.rating_mva]


def derivatives(rows, x, point, weights):
    """The rows' values, their Jacobian, and the Hessian of Σ weights·rows, by CasADi."""
    rows = casadi.vertcat(*rows)
    outputs = [rows, casadi.jacobian(rows, x), casadi.hessian(casadi.dot(weights, rows), x)[0]]
    values, jacobian, hessian = map(np.array, casadi.Function("f", [x], outputs)(point))
    return values.ravel(), jacobian, hessian
