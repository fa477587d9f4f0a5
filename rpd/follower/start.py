"""The starting set points P0 and Q0, and the limits under which they stand."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rpd.grid.flow import own_flow, solve_own_flow
from rpd.grid.grid import Grid, State
from rpd.grid.newton import Solved
from rpd.model.problems import Basis


@dataclass(frozen=True, eq=False)
class Start:
    """`grid` holds the limits in force; `relaxed` lists those that differ from `given`'s."""

    given: Grid
    grid: Grid
    state: State
    relaxed: list[dict[str, Any]]
    notes: list[str]
    # What meeting the branch ratings adds to the allocation's losses.
    rating_losses_mw: float = 0.0

    @cached_property
    def basis(self) -> Basis:
        return Basis(self.grid, self.state, self.state.p, self.grid.droop_slack(self.state.p))

    @property
    def losses_mw(self) -> float:
        return self.grid.losses_mw(self.state)


def own_point(grid: Grid) -> Solved | None:
    """The power flow at the case's set points: within the units' reactive limits, if it can be."""
    problem = own_flow(grid, "single")
    return solve_own_flow(grid, problem, True, "single") or problem.solve(grid.stored)
