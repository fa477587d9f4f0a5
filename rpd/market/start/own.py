"""The power flow at the case's own set points: what happens if the TSO does nothing."""

from dataclasses import replace

import numpy as np

from rpd.grid.flow import own_flow, solve_own_flow
from rpd.grid.grid import Grid
from rpd.grid.newton import FlowProblem, Solved
from rpd.market.start.balance import balanced_basis
from rpd_numba.jit import Floats

# In per unit. Scaling a case to its own totals changes it by less.
_ROUNDING = 1e-9


def own_point(grid: Grid) -> Solved | None:
    """Within the units' reactive limits, if it can be."""
    problem = own_problem(grid)
    return solve_own_flow(grid, problem, True, "single") or problem.solve(grid.stored)


def own_problem(grid: Grid) -> FlowProblem:
    """A plain case has its single slack. What scaling adds is shared as the allocation does."""
    problem = own_flow(grid, "single")
    if grid.unscaled is None:
        return problem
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
