"""The power flow of a case as it stands."""

import weakref
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rpd.case import Case
from rpd.errors import InputError, SolveError
from rpd.grid.grid import Grid, build_grid
from rpd.grid.newton import FlowProblem, Solved
from rpd.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

# A case never changes, so what was prepared for it holds for as long as it lives.
_prepared: dict[int, dict[str, tuple[Grid, FlowProblem]]] = {}


class PowerFlow:
    """A converged power flow. Its tables are made when first read."""

    def __init__(self, grid: Grid, solved: Solved) -> None:
        self._grid, self._solved = grid, solved

    def __repr__(self) -> str:
        return f"<PowerFlow of {self._grid.case.name!r}: losses {self.losses_mw:.3f} MW>"

    @property
    def losses_mw(self) -> float:
        """Generation less load, so shunt conductance is included."""
        return self._grid.losses_mw(self._solved.p)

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


def power_flow(case: Case, *, slack: str = "single", q_limits: bool = False) -> PowerFlow:
    """Solve the case at its own set points by Newton's method.

    `slack` is "single", the reference bus, or "distributed", by droop. With `q_limits`, a bus
    gives up its voltage at its units' reactive limits; a single slack never does.
    """
    if slack not in ("single", "distributed"):
        raise InputError(f"slack is {slack!r}; give 'single' or 'distributed'")
    if q_limits not in (True, False):
        raise InputError(f"q_limits is {q_limits!r}; give True or False")
    grid, problem = _prepare(case, slack)
    solved = solve_own_flow(grid, problem, q_limits, slack)
    if solved is None:
        from rpd.follower.diagnosis import why_no_flow

        raise SolveError(why_no_flow(grid, problem, q_limits))
    return PowerFlow(grid, solved)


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


def _prepare(case: Case, slack: str) -> tuple[Grid, FlowProblem]:
    if slack not in _prepared.get(id(case), ()):
        # The grid gets a twin of the case: holding the case itself would keep it alive for good.
        grid = build_grid(case.replace() if isinstance(case, Case) else case, Settings())
        if id(case) not in _prepared:
            weakref.finalize(case, _prepared.pop, id(case), None)
        _prepared.setdefault(id(case), {})[slack] = grid, own_flow(grid, slack)
    return _prepared[id(case)][slack]
