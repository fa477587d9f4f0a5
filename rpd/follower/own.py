"""The power flow at the case's own set points: what happens if the TSO does nothing."""

from dataclasses import replace

import numpy as np

from rpd.follower.balance import balanced_basis
from rpd.grid.flow import own_flow, solve_own_flow
from rpd.grid.grid import Grid
from rpd.grid.newton import FlowProblem, Solved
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
    """`grid`, which a schedule or a scenario has made of `plain`, unless that changed nothing."""
    changes = np.append(grid.network.load - plain.network.load, grid.fleet.p - plain.fleet.p)
    return replace(grid, unscaled=plain) if np.abs(changes).max() > _ROUNDING else grid


def _kept_slack(grid: Grid, plain: Grid) -> Floats:
    """What the reference bus takes in the plain case, in islands where it is not scheduled anew.

    That is part of the case, so a small change of load gives a small change of the flow.
    """
    if (solved := own_point(plain)) is None:
        return np.zeros(len(grid.fleet))
    is_new = (np.abs(grid.fleet.p - plain.fleet.p) > _ROUNDING) & (plain.single_slack > 0)
    return np.where(grid.fleet.island_sum(is_new * 1.0) > 0, 0.0, solved.p - plain.fleet.p)
