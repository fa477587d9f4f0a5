"""The power flow after one branch or unit is lost, by the full Newton method."""

from dataclasses import dataclass, replace

import numpy as np

from rpd.errors import InputError, suggestion
from rpd.grid.grid import Grid
from rpd.grid.newton import FlowProblem, Solved
from rpd.market.follower.dispatch import Dispatch, operated_flow
from rpd.settings import Settings
from rpd_numba.groups import components
from rpd_numba.jit import Flags, Floats, Ints


@dataclass(frozen=True)
class Aftermath:
    """`values` are the voltages, then the branches' |S|: NaN where dark, or with no power flow."""

    solved: Solved | None
    values: Floats
    splits: bool
    lost_load: float


def outage_names(grid: Grid) -> list[str]:
    """An outage's number is its place in this list."""
    return [*grid.branch_names, *grid.fleet.names]


def listed_outages(grid: Grid, settings: Settings) -> Ints:
    """Every live branch and unit, or those that the settings name."""
    names = outage_names(grid)
    if isinstance(settings.outages, bool) or not settings.outages:
        return np.arange(len(names))
    known, wanted = set(names), set(settings.outages)
    if unknown := sorted(wanted - known):
        problems = (
            f"outages names {name!r}{suggestion(name, known)}, which is no live unit, line or "
            "transformer"
            for name in unknown
        )
        raise InputError.listing("settings", problems)
    return np.flatnonzero([name in wanted for name in names])


def aftermath(dispatch: Dispatch, outage: int) -> Aftermath:
    """A part that is cut off runs on as an island if it can, and otherwise goes dark."""
    grid, intact = dispatch.grid, operated_flow(dispatch)
    remains = np.arange(len(grid.rating) + len(grid.fleet)) != outage
    closed, running = remains[: len(grid.rating)], remains[len(grid.rating) :]
    part = components(grid.network.n_nodes, *np.ascontiguousarray(grid.network.ends[:, closed]))
    cut_off = _cut_off(grid, part)
    viable = np.bincount(part[grid.fleet.node], running, len(cut_off)) > 0
    load = np.bincount(part, grid.network.load.real)
    capacity = np.where(running, np.maximum(grid.fleet.p_max, intact.p), 0)
    can_island = (load > 0) & (load < np.bincount(part[grid.fleet.node], capacity, len(load)))
    choices = [viable & (can_island | ~cut_off)]
    choices += [viable & ~cut_off] if (choices[0] & cut_off).any() else []
    for alive in choices:
        problem = _remaining(dispatch, intact, closed, running, part, alive)
        solved = problem.solve(dispatch.state, limited=alive[part]) if alive.any() else None
        if solved:
            break
    values = np.full(len(part) + len(closed), np.nan)
    if solved:
        vm = np.where(alive[part], solved.vm, np.nan)
        flows = solved.problem.network.branch_power(vm, solved.va)
        values = np.append(vm, np.abs(flows).max(axis=0))
    lost = np.maximum(grid.network.load.real, 0)[~alive[part]].sum()
    return Aftermath(solved, values, bool(cut_off.any()), float(lost))


def _cut_off(grid: Grid, part: Ints) -> Flags:
    """For each part, whether it is not the largest that remains of its island."""
    size = np.bincount(part)
    island = np.zeros(len(size), np.int64)
    island[part] = grid.network.island
    by_size = np.argsort(-size, kind="stable")
    largest = by_size[np.unique(island[by_size], return_index=True)[1]]
    return ~np.isin(np.arange(len(size)), largest)


def _remaining(
    dispatch: Dispatch, intact: FlowProblem, closed: Flags, running: Flags, part: Ints, alive: Flags
) -> FlowProblem:
    grid = dispatch.grid
    island = np.where(alive, np.cumsum(alive) - 1, -1)[part]
    live_nodes = np.flatnonzero(island >= 0)
    references = live_nodes[np.unique(island[live_nodes], return_index=True)[1]]
    running = running & alive[part[grid.fleet.node]]
    fleet = replace(grid.fleet, island=np.maximum(island[grid.fleet.node], 0))
    network = grid.network.scaled(closed * 1.0, closed * 1.0)
    shares = fleet.shares(*(running * x for x in (intact.shares, fleet.gain, fleet.rating)))
    holds = running & intact.holds_voltage
    network = replace(network, island=island, references=references)
    # A regulator that has lost what it watches holds its own bus's voltage, or else its Q.
    watch, n = intact.watched, network.n_nodes
    where = np.concatenate([island, *np.where(closed, island[network.ends], -1)])
    is_cut_off = where[watch] != island[fleet.node]
    holds &= ~(is_cut_off & (watch >= n))
    steps_in = running & (fleet.island_sum(holds & (watch < n)) == 0)
    is_local = (holds & is_cut_off) | steps_in
    v_set = np.where(is_local, dispatch.state.vm[fleet.node], np.where(holds, intact.v_set, np.nan))
    setpoints = (intact.p * running, intact.q * running, v_set, shares)
    watch = np.where(is_local, fleet.node, watch)
    return FlowProblem(network, fleet, *setpoints, watch, intact.weight)
