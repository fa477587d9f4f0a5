"""Remote control as bus-and-branch formats have it: by plant, which is all the units at a bus."""

from dataclasses import dataclass, replace

import numpy as np

from rpd.case import Case
from rpd.grid.flow import own_flow
from rpd.grid.grid import build_grid
from rpd.grid.topology import BASE_MVA
from rpd.settings import Settings


@dataclass(frozen=True)
class Plant:
    watched: str
    target_pu: float
    share_pct: float
    is_shared: bool


def remote_plants(case: Case) -> tuple[dict[str, Plant], Case]:
    """By bus, the plants that take part in remote control; and the case at its units' terminals.

    There each unit with a target has the voltage and the Q that the target gives it, so a format
    that cannot carry the target still has the case's power flow.
    """
    aiming = {it.name for it in case.units if it.target_pu or it.target_mvar is not None}
    if not any(unit.in_service and unit.name in aiming for unit in case.units):
        return {}, case
    grid = build_grid(case, Settings())
    problem, units = own_flow(grid, "single"), grid.topology.live(case.units)
    watched, node, holds = problem.watched, grid.fleet.node, problem.holds_voltage
    on_voltage = holds & (watched < grid.network.n_nodes)
    plants = {}
    for at in np.unique(watched[on_voltage & (watched != node)]):
        group = np.flatnonzero(holds & (watched == at))
        bus = next(units[k].regulated_bus or "" for k in group if node[k] != at)
        if grid.topology.node_of_bus.get(bus) != at:  # that unit follows another at its bus
            bus = grid.topology.node_names[at]
        homes, weights = np.array([units[k].bus for k in group]), problem.weights[group]
        for home in {*homes.tolist()}:
            share = float(100 * weights[homes == home].sum() / weights.sum())
            target = float(problem.node_v_set[node[group[0]]])
            plants[home] = Plant(bus, target, share, is_shared=bool((homes != home).any()))
    solved = problem.solve(grid.stored)
    state = solved.state if solved else grid.stored
    at_terminals = {
        unit.name: replace(
            unit,
            q_mvar=float(state.q[k] * BASE_MVA) if solved else unit.q_mvar,
            v_set_pu=float(state.vm[node[k]]) if on_voltage[k] else None,
        )
        for k, unit in enumerate(units)
        if holds[k] and (unit.name in aiming or unit.bus in plants or watched[k] != node[k])
    }
    return plants, case.replace(units=[at_terminals.get(it.name, it) for it in case.units])
