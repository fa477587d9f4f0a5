"""Making a schedule add up: droop takes a small imbalance, and the units with room a large one."""

from dataclasses import replace

import numpy as np

from rpd.grid.flow import own_flow
from rpd.grid.grid import Grid, State
from rpd.model.problems import Basis
from rpd_numba.jit import Floats

_TYPICAL_LOSSES = 0.02


def balanced_basis(grid: Grid) -> Basis:
    """A schedule that droop can balance within limits, and voltages from which to start."""
    p = grid.fleet.p
    for _ in range(3):
        basis, needed = _estimate(grid, p)
        if droop_copes(basis, needed):
            break
        p = spread(grid, needed)
    else:
        basis = rescheduled(basis, p)
    return basis


def droop_copes(basis: Basis, p: Floats) -> bool:
    """Whether getting from the schedule to `p` takes only droop, and breaks no limit."""
    fleet, scheduled = basis.grid.fleet, basis.start.p
    within = (p >= np.minimum(fleet.p_min, scheduled)) & (p <= np.maximum(fleet.p_max, scheduled))
    is_first = np.array_equal(scheduled, fleet.p)
    has_droop = fleet.island_sum(fleet.droop_gains(scheduled)) > 0
    return bool(within.all() and (has_droop.all() or not is_first))


def spread(grid: Grid, needed: Floats) -> Floats:
    """The schedule moved to each island's total of `needed`, pro rata to the units' room.

    What the island has no room for falls to its reference bus.
    """
    fleet = grid.fleet
    short = fleet.island_sum(needed - fleet.p)
    ceiling = np.where(np.isfinite(fleet.p_max), fleet.p_max, fleet.p + fleet.rating)
    floor = np.where(np.isfinite(fleet.p_min), fleet.p_min, np.minimum(fleet.p, 0))
    room = np.maximum(np.where(short > 0, ceiling - fleet.p, fleet.p - floor), 0) * (fleet.gain > 0)
    covered = np.sign(short) * np.minimum(np.abs(short), fleet.island_sum(room))
    return fleet.p + covered * fleet.shares(room) + (short - covered) * grid.single_slack


def rescheduled(basis: Basis, p: Floats) -> Basis:
    return Basis(basis.grid, replace(basis.start, p=p), _slack_shares(basis.grid, p))


def _slack_shares(grid: Grid, p: Floats) -> Floats:
    fleet = grid.fleet
    room = np.clip(np.minimum(fleet.p_max - p, p - fleet.p_min), 0, fleet.rating) * (fleet.gain > 0)
    return fleet.shares(fleet.droop_gains(p), np.where(room > 1e-9, room, 0), grid.single_slack)


def _estimate(grid: Grid, p: Floats) -> tuple[Basis, Floats]:
    """A basis around schedule `p`, and what the units would have to produce."""
    shares = _slack_shares(grid, p)
    problem = replace(own_flow(grid, "distributed"), p=p, shares=shares)
    if solved := problem.solve(grid.stored):
        return Basis(grid, replace(solved.state, p=p), shares), solved.p
    network, fleet = grid.network, grid.fleet
    demand = np.bincount(
        network.island, network.load.real * (1 + _TYPICAL_LOSSES) + network.shunt.real
    )
    needed = p + shares * (demand[fleet.island] - fleet.island_sum(p))
    cold = problem.cold_start(grid.stored)
    start = State(np.clip(cold.vm, grid.v_min, grid.v_max), cold.va, p, np.zeros(len(fleet)))
    return Basis(grid, start, shares), needed
