"""The power flow of a case as it stands."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rpd.grid.grid import Grid, State
from rpd.grid.newton import FlowProblem, Solved
from rpd.grid.regulators import readings
from rpd_numba.jit import Flags, Floats

if TYPE_CHECKING:
    import pandas as pd


class PowerFlow:
    """A converged power flow. Its tables are made when first read."""

    def __init__(self, grid: Grid, solved: Solved) -> None:
        self._grid, self._solved = grid, solved

    def __repr__(self) -> str:
        return f"<PowerFlow of {self._grid.case.name!r}: losses {self.losses_mw:.3f} MW>"

    @property
    def losses_mw(self) -> float:
        """Generation less load, so shunt conductance is included."""
        return self._grid.losses_mw(self._solved)

    @property
    def iterations(self) -> int:
        return self._solved.steps

    @property
    def notes(self) -> tuple[str, ...]:
        """What was approximated or left out."""
        return tuple(self._grid.notes)

    @cached_property
    def buses(self) -> "pd.DataFrame":
        from rpd.grid.tables import bus_table

        return bus_table(self._grid, self._solved.state)

    @cached_property
    def branches(self) -> "pd.DataFrame":
        from rpd.grid.tables import branch_table

        return branch_table(self._grid, self._solved.state)

    @cached_property
    def units(self) -> "pd.DataFrame":
        from rpd.grid.tables import unit_table

        return unit_table(self._grid, self._solved.state)


def own_flow(grid: Grid, slack: str) -> FlowProblem:
    """The case's set points. A reference bus holds its voltage even if no unit there says so."""
    fleet = grid.fleet
    shares = grid.single_slack if slack == "single" else grid.droop_slack(fleet.p)
    regulators = fleet.regulators
    has_target = ~np.isnan(regulators.target)
    v_set = np.where(has_target, regulators.target, fleet.v_set)
    watch = np.where(has_target, regulators.watch, fleet.node)
    regulated = fleet.node[~np.isnan(v_set) & (watch < regulators.n_nodes) & fleet.is_plant]
    steps_in = (grid.single_slack > 0) & ~np.isin(fleet.node, regulated)
    v_set = np.where(steps_in, grid.stored.vm[fleet.node] + regulators.slope * fleet.q, v_set)
    watch = np.where(steps_in, fleet.node, watch)
    weight = regulators.given_weights(~np.isnan(v_set), watch, fleet.rating)
    return FlowProblem(grid.network, fleet, fleet.p, fleet.q, v_set, shares, watch, weight)


def held_flow(grid: Grid, state: State, holds: Flags, shares: Floats) -> FlowProblem:
    """The power flow in which the regulators in `holds` get the targets and shares of `state`."""
    fleet, regulators = grid.fleet, grid.fleet.regulators
    watch, weight, values = fleet.node, None, state.vm
    if not regulators.is_plain:
        holds, weight = regulators.shares_for(holds, state.q)
        watch, weight = (
            regulators.watch,
            np.where(
                np.isnan(weight),
                regulators.given_weights(holds, regulators.watch, fleet.rating),
                weight,
            ),
        )
        values = readings(grid.network, state.vm, state.va)
    lacks_control = fleet.island_sum(holds & ~regulators.watches_flow) == 0
    steps_in = lacks_control & (grid.single_slack > 0)
    watch = np.where(steps_in, fleet.node, watch)
    v_set = np.where(holds | steps_in, values[watch] + regulators.slope * state.q, np.nan)
    return FlowProblem(grid.network, fleet, state.p, state.q, v_set, shares, watch, weight)


def solve_own_flow(grid: Grid, problem: FlowProblem, q_limits: bool, slack: str) -> Solved | None:
    if not q_limits:
        return problem.solve(grid.stored)
    limited = np.ones(grid.network.n_nodes, bool)
    limited[grid.network.references] = slack != "single"
    return problem.solve(grid.stored, limited)
