"""The starting set points P0 and Q0, and the limits under which they stand."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rpd.findings import Finding
from rpd.grid.grid import Grid, State
from rpd.grid.newton import Solved
from rpd.market.model.problems import Basis
from rpd.market.start.own import is_operable, own_point

_DEAR = 0.02


@dataclass(frozen=True)
class OwnFlow:
    """The case's own power flow, solved on first use: an allocation seldom needs it."""

    grid: Grid
    is_imposed: bool

    @cached_property
    def solved(self) -> Solved | None:
        return own_point(self.grid)

    @cached_property
    def point(self) -> Solved | None:
        flow = self.solved
        return flow if flow and (self.is_imposed or is_operable(self.grid, flow)) else None


@dataclass(frozen=True, eq=False)
class Start:
    """`grid` holds the limits in force; `relaxed` lists those that differ from `given`'s."""

    given: Grid
    grid: Grid
    state: State
    relaxed: list[dict[str, Any]]
    notes: list[str | Finding]
    # What meeting the branch ratings adds to the allocation's losses.
    rating_losses_mw: float = 0.0
    own_flow: OwnFlow | None = None
    is_allocated: bool = False
    # It makes an outage worse by itself, so a purchase's outages count from here.
    is_insecure: bool = False
    # The point at which the grid runs with the least purchase, if it cannot run at `state`'s Q0.
    unbought: State | None = None

    @property
    def own(self) -> Solved | None:
        """The case's own operating point, if it has one."""
        return self.own_flow.point if self.own_flow else None

    @property
    def idle_flow(self) -> Solved | None:
        """From which the gain counts. The paper's may break the units' limits."""
        return self.own_flow.solved if self.own_flow and self.given.paper else self.own

    @cached_property
    def basis(self) -> Basis:
        return Basis(self.grid, self.state, self.state.p, self.grid.droop_slack(self.state.p))

    @property
    def losses_mw(self) -> float:
        return self.grid.losses_mw(self.state)


def is_dear(extra_mw: float, losses_mw: float) -> bool:
    """Whether a cure of overloads that adds so much to the losses is better left to redispatch."""
    return extra_mw > _DEAR * abs(losses_mw)
