"""The block that puts the cost of the losses into the follower's objective.

Weigh each node's active balance by its energy price, and add them up. That says: generation less
load, each at its node's price, is the cost of the losses. Only ties, shunts that are loads and
links under AC emulation need a correction, a variable each. With none of them, the slack is left.
"""

import numpy as np

from rpd.grid.grid import Grid, State
from rpd.solver.program import Program
from rpd_numba.jit import Floats, Ints
from rpd_numba.terms import FLOW


def loss_cost(program: Program, grid: Grid, start: State, shares: Floats) -> None:
    """How much more the losses cost than at `start`, over the reference price."""
    prices, fleet, slack = grid.prices, grid.fleet, program.x["slack"]
    of_island = prices.node[grid.network.references]
    above = prices.node[fleet.node] - of_island[fleet.island]
    of_slack = of_island + np.bincount(fleet.island, shares * above)
    program.minimise(slack, cost=of_slack / prices.reference)
    corrections = np.concatenate([it(program, grid, start) for it in (_ties, _shunts, _links)])
    program.minimise(corrections, cost=1)
    program.name("loss cost", np.append(slack, corrections))


def _ties(program: Program, grid: Grid, start: State) -> Ints:
    """The power into each end of a tie counts at the tie's price, in place of that end's."""
    network, prices = grid.network, grid.prices
    weight = (prices.branch - prices.node[network.ends]) / prices.reference
    ties = np.flatnonzero(weight.any(axis=0))
    if not len(ties):
        return ties
    weight, ends = weight[:, ties], network.ends[:, ties]
    at_start = (weight * network.branch_power(start.vm, start.va).real[:, ties]).sum(axis=0)
    rows = _defined(program, "tie cost", at_start)
    vm, va = program.x["vm at branch ends"][:, ties], program.x["va"][ends]
    own, mutual = weight * network.own[:, ties], weight * network.mutual[:, ties]
    program.add(FLOW, rows, [vm, vm[::-1], va, va[::-1]], [own.real, mutual.real, mutual.imag])
    # Where a tap moves, the end shunt stays at the bus's voltage.
    at_bus, conductance = program.x["vm"][ends], weight * network.end_shunt[:, ties].real
    at = np.nonzero((vm != at_bus) & (conductance != 0))
    for voltage, sign in ((at_bus, 1), (vm, -1)):
        program.product(rows[at[1]], voltage[at], voltage[at], sign * conductance[at])
    return program.x["tie cost"]


def _shunts(program: Program, grid: Grid, start: State) -> Ints:
    """What a shunt draws counts at its own price, in place of its node's: a load's at none."""
    prices = grid.prices
    weight = (prices.shunt - prices.node * grid.network.shunt.real) / prices.reference
    nodes = np.flatnonzero(weight)
    if not len(nodes):
        return nodes
    rows = _defined(program, "shunt cost", (weight * start.vm**2)[nodes])
    program.product(rows, program.x["vm"][nodes], program.x["vm"][nodes], weight[nodes])
    return program.x["shunt cost"]


def _links(program: Program, grid: Grid, start: State) -> Ints:
    """What converters under AC emulation feed in is not the slack's, but it meets losses too."""
    units = np.flatnonzero(grid.fleet.regulators.by_angle)
    if not len(units):
        return units
    weight = grid.prices.node[grid.fleet.node[units]] / grid.prices.reference
    rows = _defined(program, "link cost", weight * start.p[units])
    program.linear(rows, program.x["p"][units], weight)
    return program.x["link cost"]


def _defined(program: Program, name: str, at_start: Floats) -> Ints:
    """Rows for terms, and variables that say how far each row's terms have risen."""
    rise = program.variables(name, np.zeros(len(at_start)))
    rows = program.equations(name, rise, -at_start)
    program.linear(rows, rise, -1)
    return rows
