"""Making a schedule add up: droop takes a small imbalance, and the units with room a large one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rpd.findings import Finding, Item, finding
from rpd.grid.flow import own_flow
from rpd.grid.grid import Grid, State
from rpd.grid.topology import BASE_MVA
from rpd.market.model.problems import Basis
from rpd_numba.jit import Flags, Floats

_TYPICAL_LOSSES = 0.02
_WORTH_NOTING = 0.005


def balanced_basis(grid: Grid) -> Basis:
    """A schedule that droop can balance within limits, and a point from which to start."""
    basis = _estimate(grid, grid.fleet.p)
    for _ in range(2):
        if droop_copes(basis).all():
            break
        basis = _estimate(grid, _spread(basis))
    return basis


def droop_copes(basis: Basis) -> Flags:
    """For each unit's island, whether droop alone gets to the basis's point within limits."""
    fleet, p0, p = basis.grid.fleet, basis.p0, basis.start.p
    low, high = np.minimum(fleet.p_min, p0), np.maximum(fleet.p_max, p0)
    within = fleet.island_sum((p < low) | (p > high)) == 0
    was_spread = fleet.island_sum(p0 != fleet.p) > 0
    return within & (was_spread | (fleet.island_sum(fleet.droop_gains(p0)) > 0))


def _spread(basis: Basis) -> Floats:
    """Where droop cannot cope, the schedule moved to the point's total, pro rata to room.

    What an island has no room for falls to its reference bus.
    """
    grid, fleet, needed = basis.grid, basis.grid.fleet, basis.start.p
    short = fleet.island_sum(needed - fleet.p)
    ceiling = np.where(np.isfinite(fleet.p_max), fleet.p_max, fleet.p + fleet.rating)
    floor = np.where(np.isfinite(fleet.p_min), fleet.p_min, np.minimum(fleet.p, 0))
    room = np.maximum(np.where(short > 0, ceiling - fleet.p, fleet.p - floor), 0) * (fleet.gain > 0)
    covered = np.sign(short) * np.minimum(np.abs(short), fleet.island_sum(room))
    spread = fleet.p + covered * fleet.shares(room) + (short - covered) * grid.single_slack
    return np.where(droop_copes(basis), basis.p0, spread)


def rescheduled(basis: Basis) -> Basis:
    """The basis with its point's imbalance spread into the schedule."""
    p0 = _spread(basis)
    return Basis(basis.grid, replace(basis.start, p=p0), p0, _slack_shares(basis.grid, p0))


def imbalance_notes(basis: Basis, state: State) -> Iterator[Finding]:
    """How far each island's output has left the schedule, where that is more than a little."""
    grid, fleet = basis.grid, basis.grid.fleet
    for island, reference in enumerate(grid.network.references):
        inside = fleet.island == island
        moved = (state.p - fleet.p)[inside].sum()
        if abs(moved) > max(_WORTH_NOTING * np.abs(state.p[inside]).sum(), 1e-5):
            was_spread = (basis.p0 != fleet.p)[inside].any()
            how = "spread over the units with room" if was_spread else "taken up by droop"
            form, mw = "imbalance" if inside.all() else "imbalance/island", moved * BASE_MVA
            bus = grid.topology.node_names[reference]
            yield finding(form, abs(mw), [Item(bus, mw)], of=bus, how=how)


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
