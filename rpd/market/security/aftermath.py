"""The power flow after an outage, by the full Newton method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rpd.case.labels import outages_by_id
from rpd.errors import InputError, suggestion
from rpd.grid.grid import Grid
from rpd.grid.newton import FlowProblem, Solved
from rpd.market.follower.dispatch import Dispatch
from rpd.settings import Settings
from rpd_numba.groups import components
from rpd_numba.jit import Flags, Floats, Ints


@dataclass(frozen=True)
class Aftermath:
    """`values` are the voltages, then the rated flows: NaN where dark, or with no power flow."""

    solved: Solved | None
    values: Floats
    splits: bool
    lost_load: float


class Outage(NamedTuple):
    """The elements that are `lost` are numbered: the live branches, and then the live units."""

    name: str
    lost: tuple[int, ...]


def listed_outages(grid: Grid, settings: Settings) -> list[Outage]:
    """Every live branch and unit by itself, or what the settings name. A link trips as a whole."""
    first, far = len(grid.rating), grid.fleet.regulators.other_end
    other_end = {first + k: first + int(far[k]) for k in np.flatnonzero(far >= 0).tolist()}
    return [
        Outage(name, tuple(sorted({*lost, *(other_end.get(k, k) for k in lost)})))
        if not other_end.keys().isdisjoint(lost)
        else Outage(name, lost)
        for name, lost in _named(grid, settings)
    ]


def _named(grid: Grid, settings: Settings) -> list[Outage]:
    names, asked = [*grid.branch_names, *grid.fleet.names], settings.outages
    every = [Outage(name, (k,)) for k, name in enumerate(names)]
    if isinstance(asked, bool) or not asked:
        return every
    asked = outages_by_id(asked, [*grid.topology.branches, *grid.topology.live(grid.case.units)])
    groups = asked if isinstance(asked, Mapping) else {name: (name,) for name in asked}
    numbers: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        numbers.setdefault(name, []).append(k)
    if unknown := sorted({name for group in groups.values() for name in group} - numbers.keys()):
        problems = (
            f"outages names {name!r}{suggestion(name, names)}, which is no live unit, line or "
            "transformer"
            for name in unknown
        )
        raise InputError.listing("settings", problems)
    if not isinstance(asked, Mapping):
        return [it for it in every if it.name in groups]
    return [
        Outage(name, tuple(sorted({k for element in group for k in numbers[element]})))
        for name, group in groups.items()
    ]


def capacity(problem: FlowProblem) -> Floats:
    """The most P with which each unit can feed an island."""
    return np.where(problem.fleet.is_plant, np.maximum(problem.fleet.p_max, problem.p), problem.p)


def aftermath(dispatch: Dispatch, outage: Outage) -> Aftermath:
    """A part that is cut off runs on as an island if it can, and otherwise goes dark."""
    grid, intact = dispatch.grid, dispatch.operated_flow
    remains = np.ones(len(grid.rating) + len(grid.fleet), bool)
    remains[list(outage.lost)] = False
    closed, running = remains[: len(grid.rating)], remains[len(grid.rating) :]
    part = components(grid.network.n_nodes, *np.ascontiguousarray(grid.network.ends[:, closed]))
    cut_off = _cut_off(grid, part)
    viable = np.bincount(part[grid.fleet.node], running & grid.fleet.is_plant, len(cut_off)) > 0
    load = np.bincount(part, grid.network.load.real)
    most = np.where(running, capacity(intact), 0)
    can_island = (load > 0) & (load < np.bincount(part[grid.fleet.node], most, len(load)))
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
        values = np.append(vm, solved.problem.network.rated_flow(vm, solved.va))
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
    regulators, at = grid.fleet.regulators, island[grid.fleet.node]
    # AC emulation needs both its ends in one island, and standby a unit that runs.
    is_linked = running & running[regulators.other_end] & (at == at[regulators.other_end])
    watches = running & (np.append(island, -1)[np.minimum(regulators.watch, len(island))] == at)
    regulators = replace(
        regulators,
        by_angle=regulators.by_angle * is_linked,
        thresholds=np.where(watches, regulators.thresholds, [[-np.inf], [np.inf]]),
    )
    fleet = replace(grid.fleet, island=np.maximum(at, 0), regulators=regulators)
    network = grid.network.scaled(closed * 1.0, closed * 1.0)
    weights = (intact.shares, fleet.gain, fleet.rating * fleet.is_plant)
    shares = fleet.shares(*(running * it for it in weights))
    holds = running & ~np.isnan(intact.v_set)
    network = replace(network, island=island, references=references)
    # A regulator that has lost what it watches holds its own bus's voltage, or else its Q.
    watch, n = intact.watched, network.n_nodes
    where = np.concatenate([island, *np.where(closed, island[network.ends], -1)])
    is_cut_off = where[watch] != island[fleet.node]
    holds &= ~(is_cut_off & (watch >= n))
    steps_in = running & fleet.is_plant & (fleet.island_sum(holds & (watch < n)) == 0)
    is_local = (holds & is_cut_off) | steps_in
    own = dispatch.state.vm[fleet.node] + regulators.slope * intact.q
    v_set = np.where(is_local, own, np.where(holds, intact.v_set, np.nan))
    setpoints = (intact.p * running, intact.q * running, v_set, shares)
    watch = np.where(is_local, fleet.node, watch)
    return FlowProblem(network, fleet, *setpoints, watch, intact.weight)
