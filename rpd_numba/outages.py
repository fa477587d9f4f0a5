"""Many single outages in one call: what each cuts off, and the voltages and flows that follow.

An island that runs on, and whatever does not settle, is left to the caller's full Newton method.
"""

import numpy as np

from rpd_numba.bordered import Border
from rpd_numba.groups import components
from rpd_numba.jit import Complexes, Flags, Floats, Ints, kernel, part
from rpd_numba.powerflow import Linearised, fuller_end, linearise_node
from rpd_numba.settling import Damaged, Intact, Units, settle


@kernel
def after_outages(
    intact: Intact,
    units: Units,
    border: Border,
    grid: Damaged,
    lost: Ints,
    values: Floats,
    found: Floats,
) -> None:
    """`lost` numbers the branches, then the units. An outage with −1 is passed over.

    Each outage gets a row of `values`: voltages and then rated flows, NaN where dark. Its row of
    `found` says whether it is settled, whether it splits the grid, and the load that is lost.
    """
    n, n_branches = len(intact.vm), intact.ends.shape[1]
    for k in range(len(lost)):
        if lost[k] < 0:
            continue
        branch, unit = lost[k] if lost[k] < n_branches else -1, lost[k] - n_branches
        node = intact.ends[0, branch] if branch >= 0 else units.node[unit]
        dark = _cut_off(intact, branch)
        lost_load = load = capacity = 0.0
        for i in range(n):
            grid.live[i] = intact.island[i] == intact.island[node] and not dark[i]
            lost_load += dark[i] * max(intact.load[i].real, 0.0)
            load += dark[i] * intact.load[i].real
        for u in range(len(units.node)):
            grid.running[u] = grid.live[units.node[u]] and u != unit
            capacity += units.capacity[u] if dark[units.node[u]] else 0.0
        found[k, 0], found[k, 1], found[k, 2] = False, dark.any(), lost_load
        reference = intact.references[intact.island[node]]
        # The part that is cut off could run on, or it holds the reference.
        if 0 < load < capacity or dark[reference]:
            continue
        if branch >= 0:
            _open(intact, grid, branch)
        found[k, 0] = settle(intact, units, border, grid, branch, reference, values[k, :n])
        if branch >= 0:
            _close(intact, grid, branch)
        _measure(intact, grid.phase, dark, branch, values[k])


@kernel
def _cut_off(intact: Intact, branch: int) -> Flags:
    """The smaller of the two parts that the branch alone joins, if it does."""
    if branch < 0:
        return np.zeros(len(intact.vm), np.bool_)
    first, second = intact.ends[0].copy(), intact.ends[1].copy()
    second[branch] = first[branch]
    label = components(len(intact.vm), first, second)
    a, b = label[intact.ends[0, branch]], label[intact.ends[1, branch]]
    a, b, more_in_a = min(a, b), max(a, b), 0
    for i in range(len(label)):
        more_in_a += (label[i] == a) - (label[i] == b)
    return label == (-1 if a == b else b if more_in_a >= 0 else a)


@part
def _open(intact: Intact, grid: Damaged, branch: int) -> None:
    """Take the branch out of `ybus`, and out of its ends' rows of the intact grid's Jacobian."""
    ybus = grid.ybus
    for end in range(2):
        ybus.values[intact.entries[0, end, branch]] -= intact.own[end, branch]
        ybus.values[intact.entries[1, end, branch]] -= intact.mutual[end, branch]
    before = Linearised(intact.at.phase, grid.short, grid.jacobian, intact.at.factors)
    for end in range(2):
        node = intact.ends[end, branch]
        linearise_node(ybus, node, intact.vm, before)
        for k in range(2):
            grid.jacobian[ybus.diagonal[node], 3 * k] += intact.stiffness[node, k]


@part
def _close(intact: Intact, grid: Damaged, branch: int) -> None:
    """Copy the rows back, so that not even rounding carries over to the next outage."""
    ybus = grid.ybus
    for end in range(2):
        node = intact.ends[end, branch]
        for entry in range(ybus.start[node], ybus.start[node + 1]):
            ybus.values[entry] = intact.ybus.values[entry]
            for k in range(4):
                grid.jacobian[entry, k] = intact.at.jacobian[entry, k]


@part
def _measure(intact: Intact, phase: Complexes, dark: Flags, branch: int, values: Floats) -> None:
    n = len(dark)
    for i in range(n):
        values[i] = np.nan if dark[i] else values[i]
    for k in range(intact.ends.shape[1]):
        i, j = intact.ends[0, k], intact.ends[1, k]
        apparent = fuller_end(
            intact.own,
            intact.mutual,
            k,
            values[i] * phase[i],
            values[j] * phase[j],
            intact.rates_current[k],
        )
        values[n + k] = np.nan if dark[i] or dark[j] else apparent * (k != branch)
