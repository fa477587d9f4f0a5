"""Why a grid has no power flow, in terms of its own elements."""

from functools import partial

import numpy as np

from rpd.errors import SolveError, name_list
from rpd.grid.flow import own_flow
from rpd.grid.grid import Grid
from rpd.grid.newton import FlowProblem
from rpd.grid.topology import BASE_MVA
from rpd.market.model import problems
from rpd.solver.ipopt import COLD
from rpd.solver.path import Path
from rpd.solver.solver import NoOptimumError, Problem, Solver
from rpd_numba.jit import Floats

_WORTH_NAMING = 1e-4


def shortage(grid: Grid) -> str:
    """The message for an island whose load is past all its capacity, if there is one."""
    network, fleet = grid.network, grid.fleet
    load = np.bincount(network.island, network.load.real) * BASE_MVA
    capacity = np.bincount(fleet.island, np.maximum(fleet.p_max, fleet.p)) * BASE_MVA
    for island in np.flatnonzero(load > capacity):
        bus = grid.topology.node_names[network.references[island]]
        return (
            f"{grid.case.name}: no power flow exists. The grid around bus {bus} has "
            f"{load[island]:.1f} MW of load, and its units can give {capacity[island]:.1f} MW. "
            "Lower the load, or switch on more units"
        )
    return ""


def refuse_shortage(grid: Grid) -> None:
    """Stop early where the load is past all capacity, unless the case's own slack carries it."""
    if (message := shortage(grid)) and own_flow(grid, "single").solve(grid.stored) is None:
        raise SolveError(message)


def why_no_flow(
    grid: Grid, problem: FlowProblem, q_limits: bool = False, free_voltages: bool = False
) -> str:
    """Where the least power would have to be added or removed for a power flow to exist."""
    name = grid.case.name
    if q_limits and problem.solve(grid.stored):
        pinned = _past_reactive_limits(grid, problem)
        return (
            f"{name}: the power flow solves only with units past their reactive limits: {pinned}. "
            "Lower their voltage set points, add reactive support, or solve without the limits"
        )
    is_free = problem.holds_voltage | free_voltages
    low, high = (np.where(is_free, side * np.inf, problem.q) for side in (-1, 1))
    n = grid.network.n_nodes
    v_set, holds = np.full(n, np.nan), ~np.isnan(problem.node_v_set) & (problem.node_watch < n)
    if not free_voltages:
        v_set[problem.node_watch[holds]] = problem.node_v_set[holds]
    basis = problems.Basis(grid, problem.cold_start(grid.stored), problem.p, problem.shares)
    nlp = problems.least_mismatch(basis, low, high, v_set)
    by_path = partial(Path.find, x=nlp.start, cost=nlp.cost)
    try:
        x = Solver(Problem(nlp), "path", {}).solve(nlp.cost, by_path, [(nlp.start, COLD)]).x
    except NoOptimumError as stopped:  # where it stopped still points at the trouble
        x = stopped.x
    missing = {
        power: x[nlp.x[f"extra {power} up"]] - x[nlp.x[f"extra {power} down"]] for power in "PQ"
    }
    if places := _largest(grid, missing["P"], missing["Q"]):
        return (
            f"{name}: no power flow was found. The nearest one needs this much more injection: "
            f"{places}. Check the loads, outputs and impedances there"
        )
    lowest = int(np.argmin(x[nlp.x["vm"]]))
    return (
        f"{name}: the equations balance only far from normal operation, with the lowest voltage at "
        f"bus {grid.topology.node_names[lowest]} ({x[nlp.x['vm']][lowest]:.3f} p.u.). "
        "Check the data there, or store a solved state in the case as a start"
    )


def _largest(grid: Grid, p: Floats, q: Floats) -> str:
    size, names = np.hypot(p, q), grid.topology.node_names
    return name_list(
        f"bus {names[k]} ({p[k] * BASE_MVA:+.1f} MW, {q[k] * BASE_MVA:+.1f} MVAr)"
        for k in np.argsort(-size)
        if size[k] > _WORTH_NAMING
    )


def _past_reactive_limits(grid: Grid, problem: FlowProblem) -> str:
    solved = problem.solve(grid.stored)
    assert solved is not None
    state = solved.state
    low, high = grid.fleet.q_range(state.p, state.vm)
    excess = np.maximum(state.q - high, low - state.q)
    return name_list(
        f"{grid.fleet.names[k]} (by {excess[k] * BASE_MVA:.1f} MVAr)"
        for k in np.argsort(-excess)
        if excess[k] > _WORTH_NAMING
    )
