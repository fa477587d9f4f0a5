"""The power flow of a case as it stands."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rpd.grid.grid import Grid
from rpd.grid.newton import FlowProblem, Solved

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
    regulated = fleet.node[~np.isnan(fleet.v_set)]
    steps_in = (grid.single_slack > 0) & ~np.isin(fleet.node, regulated)
    v_set = np.where(steps_in, grid.stored.vm[fleet.node], fleet.v_set)
    return FlowProblem(grid.network, fleet, fleet.p, fleet.q, v_set, shares)


def solve_own_flow(grid: Grid, problem: FlowProblem, q_limits: bool, slack: str) -> Solved | None:
    if not q_limits:
        return problem.solve(grid.stored)
    limited = np.ones(grid.network.n_nodes, bool)
    limited[grid.network.references] = slack != "single"
    return problem.solve(grid.stored, limited)
