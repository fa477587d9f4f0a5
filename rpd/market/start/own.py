"""The power flow at the case's own set points: what happens if the TSO does nothing."""

from dataclasses import replace

import numpy as np

from rpd.grid.bands import may_move, settled
from rpd.grid.flow import own_flow, solve_own_flow
from rpd.grid.grid import Grid
from rpd.grid.newton import LOWEST_VOLTAGE, FlowProblem, Solved
from rpd.market.start.balance import balanced_basis
from rpd_numba.jit import Floats

# In per unit. Scaling a case to its own totals changes it by less.
_ROUNDING = 1e-9
# In per unit: how far a Q may pass its limit, and a voltage differ from a stored solution's.
_AT_LIMIT, _AS_STORED = 1e-4, 0.02


def is_operable(grid: Grid, own: Solved) -> bool:
    """Whether the grid can run at its `own_point`: within the units' Q limits, or as stored."""
    if own.vm.min() <= LOWEST_VOLTAGE:
        return False
    q, limits = own.state.q, grid.fleet.q_range(own.p, own.vm)
    is_past = own.problem.holds_voltage & (np.abs(q - np.clip(q, *limits)) > _AT_LIMIT)
    if own.is_stable and not is_past.any():
        return True
    stored = grid.stored
    is_stored = np.ptp(stored.va) > 0 and np.abs(own.vm - stored.vm).max() < _AS_STORED
    return bool(is_stored) and grid.unscaled is None


def own_point(grid: Grid) -> Solved | None:
    """Within the units' reactive limits, as far as a power flow allows.

    The reference bus's are the first to go. The paper's problem never has them.
    """
    problem = own_problem(grid)
    solved = None if grid.paper else solve_own_flow(grid, problem, True, "distributed")
    if solved and solved.is_stable:
        return solved
    return solve_own_flow(grid, problem, True, "single") or problem.solve(grid.stored)


def settled_grid(grid: Grid) -> Grid:
    """With its automatic devices where they come to rest at its own set points."""
    solved = own_point(grid) if may_move(grid) else None
    return settled(grid, solved)[0] if solved else grid


def own_problem(grid: Grid) -> FlowProblem:
    """The slack that the case marks takes the imbalance, or else the units do by droop.

    What scaling adds is shared as the allocation does.
    """
    problem = own_flow(grid, "single")
    if grid.unscaled is None:
        nodes = grid.topology.node_of_bus
        marked = [nodes[bus.name] for bus in grid.case.buses if bus.reference and bus.name in nodes]
        has_slack = np.isin(grid.network.references, marked)[grid.fleet.island]
        if has_slack.all():
            return problem
        shares = np.where(has_slack, problem.shares, grid.droop_slack(grid.fleet.p))
        return replace(problem, shares=shares)
    p = grid.fleet.p + _kept_slack(grid, grid.unscaled)
    basis = balanced_basis(replace(grid, fleet=replace(grid.fleet, p=p)))
    return replace(problem, p=basis.p0, shares=basis.shares)


def scaled_from(grid: Grid, plain: Grid) -> Grid:
    """`grid`, which was made of `plain`, unless that has changed no load or output."""
    names = [(it.topology.node_names, it.fleet.names) for it in (grid, plain)]
    powers = [np.append(it.network.load, it.fleet.p) for it in (grid, plain)]
    is_same = names[0] == names[1] and np.abs(powers[0] - powers[1]).max() <= _ROUNDING
    return grid if is_same else replace(grid, unscaled=plain)


def _kept_slack(grid: Grid, plain: Grid) -> Floats:
    """What the reference bus takes in the plain case, in islands where it is not scheduled anew.

    That is part of the case, so a small change of load gives a small change of the flow.
    """
    fleet = grid.fleet
    if (solved := own_point(plain)) is None:
        return np.zeros(len(fleet))
    rows = np.column_stack([plain.fleet.p, solved.p - plain.fleet.p, plain.single_slack])
    by_name = dict(zip(plain.fleet.names, rows, strict=True))
    p, taken, share = np.array([by_name.get(name, np.zeros(3)) for name in fleet.names]).T
    is_new = (np.abs(fleet.p - p) > _ROUNDING) & (share > 0)
    return np.where(fleet.island_sum(is_new * 1.0) > 0, 0.0, taken)
