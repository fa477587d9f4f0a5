"""Those whom a run must not move: stopped plants, neighbours, and regulators that sell nothing."""

from dataclasses import replace
from typing import Any

import numpy as np

from rpd.errors import name_list
from rpd.grid.flow import own_flow
from rpd.grid.grid import Grid
from rpd.grid.held import Held
from rpd.grid.limits import VOLTAGE_TOLERANCE, network_limits
from rpd.market.start.own import own_point
from rpd.market.start.widening import relaxations, widened
from rpd.settings import Settings
from rpd.solver.program import NARROWEST_RANGE
from rpd_numba.jit import Flags


def with_bystanders(grid: Grid, settings: Settings) -> tuple[Grid, list[dict[str, Any]], list[str]]:
    """The grid that holds them, the limits that had to be widened for that, and notes."""
    fleet, notes, relaxed = grid.fleet, [], list[dict[str, Any]]()
    stopped = (fleet.p == 0) & (fleet.p_min > 0) & (grid.single_slack == 0)
    if stopped.any():
        grid = _with_stopped(grid, stopped)
        notes.append(
            "Units at P = 0, below their P min, are stopped, and sell nothing: "
            f"{name_list(np.array(fleet.names)[stopped])}."
        )
    borders = [bus.name for bus in grid.case.buses if bus.border]
    borders = [name for name in borders if name in grid.topology.node_of_bus]
    is_border = np.zeros(grid.network.n_nodes, bool)
    if borders and settings.border_band_pu is not None:
        is_border[[grid.topology.node_of_bus[name] for name in borders]] = True
        notes.append(
            f"Borders keep their voltage within {settings.border_band_pu:g} p.u., and units there "
            f"sell nothing: {name_list(borders)}."
        )
    keeps_target = is_border[fleet.node] | (
        ~fleet.participates & (settings.non_sellers == "hold-voltage")
    )
    keeps_target &= grid.fleet.regulates & ~fleet.regulators.watches_flow
    if is_border.any() or keeps_target.any():
        grid, relaxed = _with_held(grid, is_border, keeps_target, settings.border_band_pu or 0.0)
    return grid, relaxed, notes


def _with_stopped(grid: Grid, stopped: Flags) -> Grid:
    """They keep the Q that the case gives them, and take no part in anything."""
    fleet = grid.fleet
    values: dict[str, Any] = {"p_min": 0, "p_max": 0, "q_min": fleet.q, "q_max": fleet.q, "gain": 0}
    values |= {"v_set": np.nan, "is_rotor": False, "has_curve": False, "participates": False}
    changes: dict[str, Any] = {
        name: np.where(stopped, value, getattr(fleet, name)) for name, value in values.items()
    }
    target = np.where(stopped, np.nan, fleet.regulators.target)
    regulators = replace(fleet.regulators, target=target)
    return replace(grid, fleet=replace(fleet, regulators=regulators, is_stopped=stopped, **changes))


def _with_held(
    grid: Grid, is_border: Flags, keeps_target: Flags, band: float
) -> tuple[Grid, list[dict[str, Any]]]:
    """What is held is taken from the case's own power flow, or from its stored state."""
    fleet, own = grid.fleet, own_point(grid)
    problem = own.problem if own else own_flow(grid, "single")
    state, watched = own.state if own else grid.stored, problem.watched
    keeps_target = keeps_target | (is_border[fleet.node] & problem.holds_voltage)
    keeps_target &= watched < len(is_border)
    band = max(band, VOLTAGE_TOLERANCE / 2)
    v_low, v_high = (np.where(is_border, state.vm + it * band, it * np.inf) for it in (-1, 1))

    # A regulator at a limit of its Q stays there for as long as its target is out of reach.
    q_range = np.array(fleet.q_range(state.p, state.vm))
    at_low, at_high = np.abs(q_range - state.q) < NARROWEST_RANGE
    target, floats = problem.node_v_set[fleet.node], keeps_target & ~at_low & ~at_high
    for bound, extreme, stays in ((v_low, np.maximum, ~at_high), (v_high, np.minimum, ~at_low)):
        extreme.at(bound, watched[keeps_target & stays], target[keeps_target & stays])
    is_reached = floats | (
        keeps_target & np.isclose(state.vm[watched * keeps_target], target, rtol=0)
    )
    is_reached &= ~(at_low & at_high)
    v_low[watched[is_reached]] = v_high[watched[is_reached]] = target[is_reached]
    abroad = is_border[fleet.node]
    keeps_q = (keeps_target | abroad) & ~floats
    # A field limit moves with the voltage, so a machine that rests on it keeps that too.
    is_field = ~np.isclose(q_range, fleet.q_range_at(state.p), rtol=0, atol=NARROWEST_RANGE)
    resting = fleet.node[keeps_target & (is_field & [at_low, at_high]).any(axis=0)]
    v_low[resting] = v_high[resting] = state.vm[resting]
    held = Held(v_low, v_high, is_border, state.q, problem.weights, keeps_q, floats)

    # A Q that is kept on a curve would bind the unit's P, and so everyone's droop.
    on_a_curve = keeps_q & (fleet.is_rotor | fleet.has_curve)
    keeps_p = abroad | on_a_curve
    fleet = replace(
        fleet,
        p=np.where(keeps_p, state.p, fleet.p),
        gain=fleet.gain * ~keeps_p,
        q_min=np.where(on_a_curve, q_range[0], fleet.q_min),
        q_max=np.where(on_a_curve, q_range[1], fleet.q_max),
        is_rotor=fleet.is_rotor & ~on_a_curve,
        has_curve=fleet.has_curve & ~on_a_curve,
        participates=fleet.participates & ~abroad,
    )
    # Where a held voltage is outside its bus's limits, those give way.
    vm = np.where(v_low == v_high, v_low, np.where(is_border, state.vm, grid.v_min))
    limits = network_limits(grid, np.clip(vm, v_low, v_high), state.va)[:2]
    v_min, v_max = map(widened, limits)
    relaxed = [row for limit in limits for row in relaxations(limit)]
    return replace(grid, fleet=fleet, v_min=v_min, v_max=v_max, held=held), relaxed
