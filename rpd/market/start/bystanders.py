"""Those whom a run must not move: stopped plants, neighbours, and regulators that sell nothing."""

from dataclasses import replace
from typing import Any

import numpy as np

from rpd.errors import name_list
from rpd.grid.grid import Grid
from rpd.market.start.holding import Holding, voltage_window
from rpd.market.start.own import settled_grid
from rpd.settings import Settings
from rpd_numba.jit import Flags


def with_bystanders(grid: Grid, settings: Settings) -> tuple[Grid, list[dict[str, Any]], list[str]]:
    """The grid that holds them, the limits that had to be widened for that, and notes."""
    fleet, notes, relaxed = grid.fleet, [], list[dict[str, Any]]()
    stopped = (fleet.p == 0) & (fleet.p_min > 0) & (grid.single_slack == 0) & fleet.is_plant
    if stopped.any():
        grid = _with_stopped(grid, stopped)
        notes.append(
            "Units at P = 0, below their P min, are stopped, and sell nothing: "
            f"{name_list(np.array(fleet.names)[stopped])}."
        )
    grid = settled_grid(grid)
    borders = [bus.name for bus in grid.case.buses if bus.border]
    borders = [name for name in borders if name in grid.topology.node_of_bus]
    is_border = np.zeros(grid.network.n_nodes, bool)
    if borders and settings.border_band_pu is not None:
        is_border[[grid.topology.node_of_bus[name] for name in borders]] = True
        notes.append(
            f"Borders keep their voltage within {settings.border_band_pu:g} p.u., and units there "
            f"sell nothing: {name_list(borders)}."
        )
    is_unpaid = ~fleet.participates & (fleet.is_tsos | (settings.non_sellers == "hold-voltage"))
    keeps_target = (is_border[fleet.node] | is_unpaid) & grid.fleet.regulates
    regulators, window = grid.fleet.regulators, voltage_window(grid)
    is_bound = keeps_target & ~regulators.watches_flow | fleet.is_tsos | regulators.is_fixed
    if is_border.any() or is_bound.any() or regulators.has_laws or np.isfinite(window).any():
        holding = Holding(grid, is_border, window, settings.border_band_pu or 0.0)
        grid, relaxed = holding.grid_with(keeps_target)
    return grid, relaxed, notes


def _with_stopped(grid: Grid, stopped: Flags) -> Grid:
    """They keep the Q that the case gives them, and take no part in anything."""
    fleet = grid.fleet.boxed(stopped, grid.fleet.q, grid.fleet.q)
    values = {"p_min": 0, "p_max": 0, "gain": 0, "v_set": np.nan, "participates": False}
    changes: dict[str, Any] = {
        name: np.where(stopped, value, getattr(fleet, name)) for name, value in values.items()
    }
    target = np.where(stopped, np.nan, fleet.regulators.target)
    regulators = replace(fleet.regulators, target=target)
    return replace(grid, fleet=replace(fleet, regulators=regulators, is_stopped=stopped, **changes))
