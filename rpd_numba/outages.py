"""The power flow after each of many single outages, on the intact grid's one factorisation.

An outage changes the rows of its branch's ends, and each node that reaches a reactive limit
changes one more. What this cannot settle is left to the caller's full Newton method.
"""

import math
from typing import NamedTuple

import numpy as np

from rpd_numba.bordered import Border, keep_column, prepare, solve_bordered
from rpd_numba.formulas import field_range
from rpd_numba.groups import components
from rpd_numba.jit import Complexes, Flags, Floats, Ints, kernel, part, unsigned
from rpd_numba.powerflow import Admittance, Linearised, fuller_end, linearise_node

_MOST_STEPS = 60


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


@kernel
def after_outages(
    intact: Intact, units: Units, border: Border, lost: Ints, values: Floats, found: Floats
) -> None:
    """`lost` numbers the branches, then the units.

    Each outage gets a row of `values`: voltages and then branches' |S|, NaN where dark. Its row of
    `found` says whether it is settled, whether it splits the grid, and the load that is lost.
    """
    n, n_branches, old = len(intact.vm), intact.ends.shape[1], intact.ybus
    ybus = Admittance(
        old.start, old.columns, old.values.copy(), old.diagonal, old.blocks, old.pattern
    )
    at = Linearised(
        np.empty(n, np.complex128),
        np.empty(n, np.complex128),
        intact.at.jacobian.copy(),
        np.empty(0),
    )
    for k in range(len(lost)):
        branch, unit = lost[k] if lost[k] < n_branches else -1, lost[k] - n_branches
        node = intact.ends[0, branch] if branch >= 0 else units.node[unit]
        dark = _cut_off(intact, branch)
        live = (intact.island == intact.island[node]) & ~dark
        lost_load = load = capacity = 0.0
        for i in range(n):
            lost_load += dark[i] * max(intact.load[i].real, 0.0)
            load += dark[i] * intact.load[i].real
        running = np.empty(len(units.node), np.bool_)
        for u in range(len(running)):
            running[u] = live[units.node[u]] and u != unit
            capacity += units.capacity[u] if dark[units.node[u]] else 0.0
        found[k, 0], found[k, 1], found[k, 2] = False, dark.any(), lost_load
        reference = intact.references[intact.island[node]]
        if 0 < load < capacity or dark[reference]:
            continue
        _switch(intact, ybus, at, branch, True)
        vm = values[k, :n]
        found[k, 0] = _settle(intact, units, border, ybus, at, branch, reference, live, running, vm)
        _switch(intact, ybus, at, branch, False)
        _measure(intact, at.phase, dark, branch, values[k])


@kernel
def _cut_off(intact: Intact, branch: int) -> Flags:
    """The smaller of the two parts that the branch alone joins, if it does."""
    if branch < 0:
        return np.zeros(len(intact.vm), np.bool_)
    first, second = intact.ends[0].copy(), intact.ends[1].copy()
    second[branch] = first[branch]
    label = components(len(intact.vm), first, second)
    a, b = label[intact.ends[0, branch]], label[intact.ends[1, branch]]
    a, b, lead = min(a, b), max(a, b), 0
    for i in range(len(label)):
        lead += (label[i] == a) - (label[i] == b)
    return label == (-1 if a == b else b if lead >= 0 else a)


@part
def _switch(intact: Intact, ybus: Admittance, at: Linearised, branch: int, opens: bool) -> None:
    """Open or close the branch in `ybus`, and in its ends' rows of the intact grid's Jacobian."""
    if branch < 0:
        return
    for end in range(2):
        own, mutual = intact.entries[0, end, branch], intact.entries[1, end, branch]
        if opens:
            ybus.values[own] -= intact.own[end, branch]
            ybus.values[mutual] -= intact.mutual[end, branch]
        else:
            ybus.values[own], ybus.values[mutual] = (
                intact.ybus.values[own],
                intact.ybus.values[mutual],
            )
    before = Linearised(intact.at.phase, at.power, at.jacobian, at.factors)
    for end in range(2):
        linearise_node(ybus, intact.ends[end, branch], intact.vm, before)


@kernel
def _settle(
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
    # Which limit each node is at. One that has lost its regulator is held at zero.
    side, step, voltage = np.zeros(n), np.empty(2 * n), np.empty(n, np.complex128)
    for i in range(n):
        vm[i], at.phase[i], share[i] = intact.vm[i], intact.at.phase[i], share[i] / total
        side[i] = live[i] and intact.regulated[i] and not controlled[i]
        border.scratch[2 * place[i]], border.scratch[2 * place[i] + 1] = share[i], 0.0
    border.scratch[2 * place[reference]] = 0.0
    keep_column(border, ybus, factors, border.slots[0])
    size, margin = 0, 100 * intact.tolerance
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
                size *= side[i] == was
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
            rows[size] = 2 * i
            size += is_end and i != reference
            rows[size] = 2 * i + 1
            size += side[i] != 0 or not intact.regulated[i]
    return size


@part
def _measure(intact: Intact, phase: Complexes, dark: Flags, branch: int, values: Floats) -> None:
    n = len(dark)
    for i in range(n):
        values[i] = np.nan if dark[i] else values[i]
    for k in range(intact.ends.shape[1]):
        i, j = intact.ends[0, k], intact.ends[1, k]
        apparent = fuller_end(
            intact.own, intact.mutual, k, values[i] * phase[i], values[j] * phase[j]
        )
        values[n + k] = np.nan if dark[i] or dark[j] else apparent * (k != branch)
