"""The power flow after one outage, with droop and reactive limits, on the intact grid's factors.

An outage changes the rows of its branch's ends, and each node that reaches or leaves a reactive
limit changes one more, as does each that regulates another node. The other rows stay as they were,
so the steps converge linearly, but fast.
"""

import math
from typing import NamedTuple

import numpy as np

from rpd_numba.bordered import Border, prepare, share_slack, solve_bordered
from rpd_numba.formulas import curve_at, field_roots
from rpd_numba.jit import Complexes, Flags, Floats, Ints, inlined, part, summing, unsigned
from rpd_numba.powerflow import Admittance, Linearised
from rpd_numba.quads import as_float, larger

# An outage that needs more steps is left to the full Newton method.
_MOST_STEPS = 60
# A node must be this many tolerances past a limit to switch, or rounding would switch it back.
_SWITCHING_MARGIN = 100


class Intact(NamedTuple):
    """A solved power flow. `entries` says where each branch's own and mutual admittances are.

    Each node that is `regulated` holds the voltage of its `watch` at its `target`, unless it is
    at a limit: the upper if its `side` is 1, the lower if −1. The Jacobian has each node's
    `stiffness` added, which stands for the laws of its units.
    """

    ybus: Admittance
    at: Linearised
    vm: Floats
    regulated: Flags
    regulated_nodes: Ints
    side: Floats
    watch: Ints
    target: Floats
    stiffness: Floats
    load: Complexes
    island: Ints
    references: Ints
    ends: Ints
    own: Complexes
    mutual: Complexes
    rates_current: Flags
    entries: Ints
    tolerance: float
    lowest_voltage: float


class Units(NamedTuple):
    """`output` is the part that is fixed. The rest is as in `Fleet`, and last in `Laws`."""

    node: Ints
    output: Complexes
    holds: Flags
    weight: Floats
    shares: Floats
    capacity: Floats
    q_min: Floats
    q_max: Floats
    exponent: Ints
    has_circle: Flags
    has_leading: Flags
    is_rotor: Flags
    rating: Floats
    xd: Floats
    eq_max: Floats
    leading_slope: Floats
    has_curve: Flags
    curve_start: Ints
    curve_points: Floats
    p_min: Floats
    p_max: Floats
    law_units: Ints
    law_rows: Ints
    law_columns: Ints
    law_factors: Floats
    law_offset: Floats


class Damaged(NamedTuple):
    """The grid after one outage. Its arrays are filled anew for each."""

    ybus: Admittance
    jacobian: Floats
    running: Flags
    # Each unit's P before it takes its share of the slack.
    p: Floats
    # All others go by node.
    live: Flags
    scheduled: Complexes
    share: Floats
    low: Floats
    high: Floats
    # The limit that each node is at: +1 for the upper, −1 for the lower, 0 for none.
    side: Floats
    # Its part of the Q for what it watches, and the node that leads those which watch it.
    weight: Floats
    leader: Ints
    phase: Complexes
    voltage: Complexes
    # The power that a node lacks, and the same in the order of elimination.
    short: Complexes
    step: Floats
    # The last step as it was proposed, and as it was taken.
    proposed: Floats
    taken: Floats


def room_for_damage(intact: Intact, units: Units) -> Damaged:
    n, ybus = len(intact.vm), intact.ybus._replace(values=intact.ybus.values.copy())
    share, low, high, side, weight = np.empty((5, n))
    scheduled, phase, voltage, short = np.empty((4, n), complex)
    return Damaged(
        *(ybus, intact.at.jacobian.copy(), np.empty(len(units.node), bool)),
        *(units.output.real.copy(), np.empty(n, bool)),
        *(scheduled, share, low, high, side, weight, np.empty(n, np.int64)),
        *(phase, voltage, short, *np.zeros((3, 2 * n + 1))),
    )


@part
def settle(
    intact: Intact,
    units: Units,
    border: Border,
    grid: Damaged,
    branch: int,
    reference: int,
    vm: Floats,
) -> bool:
    """Step until the live nodes balance and no regulated node reaches or leaves a limit."""
    ybus, place, step, factors = (
        grid.ybus,
        grid.ybus.pattern.place,
        grid.step[:-1],
        intact.at.factors,
    )
    total = _start(intact, units, grid, vm)
    if total == 0:
        return False
    share_slack(border, ybus, factors, grid.share, reference)
    # The border's size is 0 whenever its rows have to be listed anew.
    size, slack = 0, 0.0
    for steps in range(_MOST_STEPS):
        _shortfall(intact, grid, branch, vm, slack)
        _follow_laws(units, grid, vm)
        _reactive_limits(intact, units, grid, slack / total, vm)
        if _switch(intact, grid, vm, steps > 0):
            size = 0
        _regulate(intact, border, grid, vm)
        largest = 0
        for i in range(len(vm)):
            k, short = unsigned(2 * place[i]), grid.short[i] if grid.live[i] else 0j
            step[k], step[k + unsigned(1)] = short.real, short.imag
        for at in range(len(step)):
            largest = larger(largest, abs(step[at]))
        if as_float(largest) <= intact.tolerance and size:
            # With every regulator at a limit, it may be one past a collapse.
            is_held = False
            for i in intact.regulated_nodes:
                is_held |= grid.live[i] and grid.side[i] == 0
            return is_held
        is_new = not size
        if is_new:
            size = _list_rows(intact, border, branch, reference, grid.live, grid.side)
            if not (size and prepare(border, size, ybus, factors, grid.jacobian)):
                return False
        for j in range(size):
            k = 2 * place[border.rows[j] // 2] + border.rows[j] % 2
            border.mix[j], step[k] = step[k], 0.0
        grid.step[-1] = solve_bordered(border, size, ybus, factors, grid.jacobian, step)
        _accelerate(grid, is_new)
        slack += grid.step[-1]
        if not _take_step(grid, vm, intact.lowest_voltage):
            return False
    return False


@part
def _start(intact: Intact, units: Units, grid: Damaged, vm: Floats) -> float:
    """Set out from the intact voltages. Returns the running units' shares, or 0 if none regulates.

    It is also 0 if a regulator has lost what it watches. A node that has lost its regulator is at a
    limit of zero.
    """
    for i in range(len(vm)):
        vm[i], grid.phase[i], grid.scheduled[i] = intact.vm[i], intact.at.phase[i], -intact.load[i]
        grid.share[i], grid.side[i] = 0.0, grid.live[i] and intact.regulated[i]
        grid.weight[i] = 0.0
    total, is_regulated = 0.0, False
    for u in range(len(units.node)):
        total += units.shares[u] * grid.running[u]
    for u in range(len(units.node)):
        if grid.running[u]:
            grid.scheduled[units.node[u]] += units.output[u]
            grid.share[units.node[u]] += units.shares[u] / total
            if units.holds[u]:
                i, watched = units.node[u], intact.watch[units.node[u]]
                if not grid.live[watched]:
                    return 0.0
                grid.side[i] = intact.side[i]
                grid.weight[i], is_regulated = grid.weight[i] + units.weight[u], True
    for k in range(len(units.law_units)):
        if grid.running[units.law_units[k]] and not grid.live[units.law_columns[0, k] // 2]:
            return 0.0
    return total * is_regulated


@part
def _shortfall(intact: Intact, grid: Damaged, branch: int, vm: Floats, slack: float) -> None:
    """Branch by branch, since the processor would mispredict the end of each node's short row."""
    ybus, voltage, current = grid.ybus, grid.voltage, grid.short
    for i in range(len(vm)):
        voltage[i] = complex(vm[i] * grid.phase[i].real, vm[i] * grid.phase[i].imag)
        current[i] = ybus.values[unsigned(ybus.diagonal[i])] * voltage[i]
    for k in range(intact.ends.shape[1]):
        if k != branch:
            a, b = unsigned(intact.ends[0, k]), unsigned(intact.ends[1, k])
            current[a] += intact.mutual[0, k] * voltage[b]
            current[b] += intact.mutual[1, k] * voltage[a]
    for i in range(len(vm)):
        power = voltage[i] * current[i].conjugate()
        grid.short[i] = grid.scheduled[i] + grid.share[i] * slack - power


@part
def _follow_laws(units: Units, grid: Damaged, vm: Floats) -> None:
    """Those of P come last in the list, but a converter's range of Q depends on them."""
    for k in range(len(units.law_units) - 1, -1, -1):
        u, i, watched = units.law_units[k], units.law_rows[k] // 2, units.law_columns[0, k] // 2
        if not grid.running[u]:
            continue
        if units.law_rows[k] % 2:
            low, high = _q_range(units, u, grid.p[u], vm[i])
            asked = units.law_offset[k] + units.law_factors[0, k] * vm[watched]
            grid.short[i] += 1j * min(max(asked, low), high)
        else:
            turn = grid.phase[watched] * grid.phase[i].conjugate()
            asked = units.law_offset[k] + units.law_factors[0, k] * math.atan2(turn.imag, turn.real)
            grid.p[u] = min(max(asked, units.p_min[u]), units.p_max[u])
            grid.short[i] += grid.p[u]


@part
def _reactive_limits(intact: Intact, units: Units, grid: Damaged, slack: float, vm: Floats) -> None:
    """The range of the units that hold each node's voltage."""
    for i in intact.regulated_nodes:
        grid.low[unsigned(i)] = grid.high[unsigned(i)] = 0.0
    for u in range(len(units.node)):
        if grid.running[u] and units.holds[u]:
            i = unsigned(units.node[u])
            low, high = _q_range(units, u, grid.p[u] + units.shares[u] * slack, vm[i])
            grid.low[i] += min(low, high) - units.output[u].imag
            grid.high[i] += high - units.output[u].imag


@inlined
def _q_range(units: Units, u: int, p: float, v: float) -> tuple[float, float]:
    """As in `Fleet.q_range`."""
    scale = v * v if units.exponent[u] == 2 else v if units.exponent[u] else 1.0
    low, high = units.q_min[u] * scale, units.q_max[u] * scale
    if units.has_curve[u]:
        low, high = curve_at(units.curve_points, units.curve_start[u], units.curve_start[u + 1], p)
    if units.has_circle[u]:
        stator = math.sqrt(max(units.rating[u] ** 2 - p**2, 0.0))
        low, high = max(low, -stator), min(high, stator)
    if units.has_leading[u]:
        low = max(low, -units.leading_slope[u] * abs(p))
    if units.is_rotor[u]:
        field = field_roots(units.rating[u], units.xd[u], units.eq_max[u], p, v)
        low, high = max(low, field[0]), min(high, field[1])
    return low, high


@part
def _switch(intact: Intact, grid: Damaged, vm: Floats, may_reach: bool) -> bool:
    """Pin the nodes that pass a limit, and free those that are asked for less. True if any was."""
    has_switched, margin = False, _SWITCHING_MARGIN * intact.tolerance
    _choose_leaders(intact, grid)
    for node in intact.regulated_nodes:
        i, watched = unsigned(node), intact.watch[node]
        if not grid.live[i]:
            continue
        was = side = grid.side[i]
        q, low, high, leader = -grid.short[i].imag, grid.low[i], grid.high[i], grid.leader[watched]
        if was == 0 and may_reach:
            side = (q > high + margin) - (q < low - margin)
        elif was != 0 and low < high:
            # As a Q, like the margin: the most that it could take to cure the voltage.
            too_much = vm[watched] - intact.target[i]
            too_much *= abs(grid.ybus.values[grid.ybus.diagonal[i]].imag)
            if leader >= 0:
                share = -grid.short[leader].imag * grid.weight[i] / grid.weight[leader]
                too_much = (high if was > 0 else low) - share
            side = 0 if was * too_much > margin else was
        grid.side[i] = side
        has_switched |= side != was
    if has_switched:
        _choose_leaders(intact, grid)
    return has_switched


@part
def _choose_leaders(intact: Intact, grid: Damaged) -> None:
    """Of the free nodes that watch one, that one itself if it is among them; −1 if none is free."""
    for i in intact.regulated_nodes:
        grid.leader[intact.watch[i]] = -1
    for i in intact.regulated_nodes:
        watched = intact.watch[i]
        if grid.live[i] and grid.side[i] == 0 and (grid.leader[watched] < 0 or i == watched):
            grid.leader[watched] = i


@part
def _regulate(intact: Intact, border: Border, grid: Damaged, vm: Floats) -> None:
    """Give each regulated node the shortfall of its limit, of its share, or of the voltage."""
    for i in intact.regulated_nodes:
        short, leader, border.tied[i] = grid.short[i], grid.leader[intact.watch[i]], -1
        if grid.side[i] != 0:
            limit = grid.high[i] if grid.side[i] > 0 else grid.low[i]
            grid.short[i] = complex(short.real, limit + short.imag)
        elif grid.live[i] and leader != i:
            border.tied[i], border.ratio[i] = leader, grid.weight[i] / grid.weight[leader]
            share = -border.ratio[i] * grid.short[leader].imag
            grid.short[i] = complex(short.real, share + short.imag)
    # The leaders come last, as the others need their Q.
    for i in intact.regulated_nodes:
        watched = intact.watch[i]
        if grid.leader[watched] == i:
            is_as_factorised = watched == i and intact.side[i] == 0
            border.tied[i], border.ratio[i] = -1 if is_as_factorised else watched, 0.0
            grid.short[i] = complex(grid.short[i].real, intact.target[i] - vm[watched])


@summing
def _accelerate(grid: Damaged, is_first: bool) -> None:
    """Anderson's mixing with the last step, which cancels the error that is slowest to fade."""
    step, proposed, taken = grid.step, grid.proposed, grid.taken
    along = squared = 0.0
    for k in range(len(step) - 1):
        along += (step[k] - proposed[k]) * step[k]
        squared += (step[k] - proposed[k]) ** 2
    # An error that does not fade by itself may lead to a solution that no grid would settle in.
    share = along / squared if abs(along) < squared / 2 and not is_first else 0.0
    for k in range(len(step)):
        taken[k] = step[k] - share * (taken[k] + step[k] - proposed[k])
        proposed[k], step[k] = step[k], taken[k]


@part
def _take_step(grid: Damaged, vm: Floats, lowest_voltage: float) -> bool:
    """False if it leads out of the range in which a grid can run."""
    is_sound = True
    for i in range(len(vm)):
        if grid.live[i]:
            # This turns by the step's angle, to third order, and needs no sine.
            k = unsigned(2 * grid.ybus.pattern.place[i])
            half = grid.step[k] / 2
            scale = 2 / (1 + half * half)
            grid.phase[i] *= complex(scale - 1, scale * half)
            vm[i] += grid.step[k + unsigned(1)]
            is_sound &= (vm[i] > lowest_voltage) & (abs(half) < 1)
    return is_sound


@part
def _list_rows(
    intact: Intact, border: Border, branch: int, reference: int, live: Flags, side: Floats
) -> int:
    """The rows that differ from the intact grid's, and their number; 0 if there are too many."""
    rows, size = border.rows, 1
    rows[0] = 2 * reference
    for i in range(len(live)):
        is_end = branch >= 0 and live[i] and i in (intact.ends[0, branch], intact.ends[1, branch])
        is_sharing = border.tied[i] >= 0 and border.ratio[i] != 0
        is_new = is_sharing or (side[i] != 0 and intact.side[i] == 0)
        if is_end or is_new:
            if size + 2 > len(rows):
                return 0
            # Each row is written, and then counts only if it differs.
            rows[size] = 2 * i
            size += is_end and i != reference
            rows[size] = 2 * i + 1
            size += is_new or side[i] != 0 or not intact.regulated[i]
    # A voltage has a pivot only once the rows before it have set that voltage free.
    for i in intact.regulated_nodes:
        if border.tied[i] >= 0 and border.ratio[i] == 0:
            if size == len(rows):
                return 0
            rows[size], size = 2 * i + 1, size + 1
    return size
