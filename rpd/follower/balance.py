"""Making a schedule add up: droop takes a small imbalance, and the units with room a large one."""

from dataclasses import replace

import numpy as np

from rpd.grid.flow import own_flow
from rpd.grid.grid import Grid, State
from rpd.model.problems import Basis
from rpd_numba.jit import Floats

_TYPICAL_LOSSES = 0.02


def balanced_basis(grid: Grid) -> Basis:
    """A schedule that droop can balance within limits, and a point from which to start."""
    basis = _estimate(grid, grid.fleet.p)
    for _ in range(2):
        if droop_copes(basis):
            break
        basis = _estimate(grid, spread(grid, basis.start.p))
    return basis


def droop_copes(basis: Basis) -> bool:
    """Whether getting from the schedule to the basis's point takes only droop, within limits."""
    fleet, p0, p = basis.grid.fleet, basis.p0, basis.start.p
    low, high = np.minimum(fleet.p_min, p0), np.maximum(fleet.p_max, p0)
    was_spread = not np.array_equal(p0, fleet.p)
    has_droop = fleet.island_sum(fleet.droop_gains(p0)) > 0
    return bool(((low <= p) & (p <= high)).all() and (has_droop.all() or was_spread))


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


def rescheduled(basis: Basis) -> Basis:
    """The basis with its point's imbalance spread into the schedule."""
    p0 = spread(basis.grid, basis.start.p)
    return Basis(basis.grid, replace(basis.start, p=p0), p0, _slack_shares(basis.grid, p0))


def _slack_shares(grid: Grid, p: Floats) -> Floats:
    fleet = grid.fleet
    room = np.clip(np.minimum(fleet.p_max - p, p - fleet.p_min), 0, fleet.rating) * (fleet.gain > 0)
    return fleet.shares(fleet.droop_gains(p), np.where(room > 1e-9, room, 0), grid.single_slack)


def _estimate(grid: Grid, p: Floats) -> Basis:
    """A basis around schedule `p`: its power flow, or a guess if it has none."""
    shares = _slack_shares(grid, p)
    problem = replace(own_flow(grid, "distributed"), p=p, shares=shares)
    if solved := problem.solve(grid.stored):
        return Basis(grid, solved.state, p, shares)
    network, fleet = grid.network, grid.fleet
    demand = np.bincount(
        network.island, network.load.real * (1 + _TYPICAL_LOSSES) + network.shunt.real
    )
    needed = p + shares * (demand[fleet.island] - fleet.island_sum(p))
    cold = problem.cold_start(grid.stored)
    start = State(np.clip(cold.vm, grid.v_min, grid.v_max), cold.va, needed, np.zeros(len(fleet)))
    return Basis(grid, start, p, shares)
