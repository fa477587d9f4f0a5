"""The power flow after one outage, with droop and reactive limits, on the intact grid's factors.

An outage changes the rows of its branch's ends, and each node that reaches a reactive limit
changes one more. The other rows stay as they were, so the steps converge linearly, but fast.
"""

import math
from typing import NamedTuple

import numpy as np

from rpd_numba.bordered import Border, keep_column, prepare, solve_bordered
from rpd_numba.formulas import curve_at, field_range
from rpd_numba.jit import Complexes, Flags, Floats, Ints, kernel, part, unsigned
from rpd_numba.powerflow import Admittance, Linearised

# An outage that needs more steps is left to the full Newton method.
_MOST_STEPS = 60
# A node must be this many tolerances past a limit to switch, or rounding would switch it back.
_SWITCHING_MARGIN = 100


class Intact(NamedTuple):
    """A solved power flow. `entries` says where each branch's own and mutual admittances are."""

    ybus: Admittance
    at: Linearised
    vm: Floats
    regulated: Flags
    load: Complexes
    island: Ints
    references: Ints
    ends: Ints
    own: Complexes
    mutual: Complexes
    entries: Ints
    tolerance: float
    lowest_voltage: float


class Units(NamedTuple):
    """A unit that `holds` its voltage has no fixed Q in `output`."""

    node: Ints
    output: Complexes
    holds: Flags
    shares: Floats
    capacity: Floats
    q_min: Floats
    q_max: Floats
    is_rotor: Flags
    rating: Floats
    xd: Floats
    eq_max: Floats
    leading_slope: float
    has_curve: Flags
    curve_start: Ints
    curve_points: Floats


@kernel
def settle(
    intact: Intact,
    units: Units,
    border: Border,
    ybus: Admittance,
    at: Linearised,
    branch: int,
    reference: int,
    live: Flags,
    running: Flags,
    vm: Floats,
) -> bool:
    """Step until the live nodes balance and no regulated node reaches or leaves a limit."""
    n, place, factors = len(vm), ybus.pattern.place, intact.at.factors
    scheduled, share, controlled = -intact.load, np.zeros(n), np.zeros(n, np.bool_)
    total = slack = 0.0
    for u in range(len(running)):
        if running[u]:
            scheduled[units.node[u]] += units.output[u]
            share[units.node[u]] += units.shares[u]
            controlled[units.node[u]] |= units.holds[u]
            total += units.shares[u]
    if total == 0 or not controlled.any():
        return False
    # The limit that each node is at: +1 for the upper, −1 for the lower, 0 for none. A node that
    # has lost its regulator is at a limit of zero.
    side, step, voltage = np.zeros(n), np.empty(2 * n), np.empty(n, np.complex128)
    for i in range(n):
        vm[i], at.phase[i], share[i] = intact.vm[i], intact.at.phase[i], share[i] / total
        side[i] = live[i] and intact.regulated[i] and not controlled[i]
        border.scratch[2 * place[i]], border.scratch[2 * place[i] + 1] = share[i], 0.0
    border.scratch[2 * place[reference]] = 0.0
    keep_column(border, ybus, factors, border.slots[0])
    # The border's size is 0 whenever its rows have to be listed anew.
    size, margin = 0, _SWITCHING_MARGIN * intact.tolerance
    for steps in range(_MOST_STEPS):
        _power(ybus, vm, at, voltage)
        low, high = _reactive_limits(units, running, slack / total, vm)
        largest = 0.0
        for i in range(n):
            k, short = 2 * place[i], scheduled[i] + share[i] * slack - at.power[i]
            if not live[i]:
                step[k] = step[k + 1] = 0.0
                continue
            step[k], step[k + 1] = short.real, short.imag
            if intact.regulated[i]:
                was = side[i]
                if was == 0 and steps > 0:
                    side[i] = (-short.imag > high[i] + margin) - (-short.imag < low[i] - margin)
                elif was * (vm[i] - intact.vm[i]) > margin and low[i] < high[i]:
                    side[i] = 0
                if side[i] != was:
                    size = 0
                limit = high[i] if side[i] > 0 else low[i]
                step[k + 1] = intact.vm[i] - vm[i] if side[i] == 0 else short.imag + limit
            largest = max(largest, abs(step[k]), abs(step[k + 1]))
        if largest <= intact.tolerance and size:
            return True
        if not size:
            size = _list_rows(intact, border.rows, branch, reference, live, side)
            if not (size and prepare(border, size, ybus, factors, at.jacobian, share)):
                return False
        for j in range(size):
            k = 2 * place[border.rows[j] // 2] + border.rows[j] % 2
            border.mix[j], step[k] = step[k], 0.0
        slack += solve_bordered(border, size, ybus, factors, at.jacobian, step)
        for i in range(n):
            if live[i]:
                # This turns by the step's angle, to third order, and needs no sine.
                half, k = step[2 * place[i]] / 2, 2 * place[i] + 1
                scale = 2 / (1 + half * half)
                at.phase[i] *= complex(scale - 1, scale * half)
                vm[i] += step[k]
                if not (vm[i] > intact.lowest_voltage and abs(half) < 1):
                    return False
    return False


@part
def _power(ybus: Admittance, vm: Floats, at: Linearised, voltage: Complexes) -> None:
    for i in range(len(vm)):
        voltage[i] = complex(vm[i] * at.phase[i].real, vm[i] * at.phase[i].imag)
    for i in range(len(vm)):
        current = 0j
        for entry in range(unsigned(ybus.start[i]), unsigned(ybus.start[i + 1])):
            current += ybus.values[entry] * voltage[unsigned(ybus.columns[entry])]
        at.power[i] = voltage[i] * current.conjugate()


@kernel
def _reactive_limits(
    units: Units, running: Flags, slack: float, vm: Floats
) -> tuple[Floats, Floats]:
    """The range of the units that hold each node's voltage, as in `Fleet.q_range`."""
    p, v = np.empty(len(running)), np.empty(len(running))
    for u in range(len(running)):
        p[u], v[u] = units.output[u].real + units.shares[u] * slack, vm[units.node[u]]
    field = field_range(units.rating, units.xd, units.eq_max, p, v)
    lows, highs = np.zeros(len(vm)), np.zeros(len(vm))
    for u in range(len(running)):
        low, high = units.q_min[u], units.q_max[u]
        if units.is_rotor[u]:
            stator = math.sqrt(max(units.rating[u] ** 2 - p[u] ** 2, 0.0))
            low = max(-stator, -units.leading_slope * abs(p[u]), field[0, u])
            high = min(stator, field[1, u])
        elif units.has_curve[u]:
            first, end = units.curve_start[u], units.curve_start[u + 1]
            low, high = curve_at(units.curve_points, first, end, p[u])
        if running[u] and units.holds[u]:
            lows[units.node[u]] += min(low, high)
            highs[units.node[u]] += high
    return lows, highs


@part
def _list_rows(
    intact: Intact, rows: Ints, branch: int, reference: int, live: Flags, side: Floats
) -> int:
    """The rows that differ from the intact grid's, and their number; 0 if there are too many."""
    rows[0], size = 2 * reference, 1
    for i in range(len(live)):
        is_end = branch >= 0 and live[i] and i in (intact.ends[0, branch], intact.ends[1, branch])
        if is_end or side[i] != 0:
            if size + 2 > len(rows):
                return 0
            # Each row is written, and then counts only if it differs.
            rows[size] = 2 * i
            size += is_end and i != reference
            rows[size] = 2 * i + 1
            size += side[i] != 0 or not intact.regulated[i]
    return size
