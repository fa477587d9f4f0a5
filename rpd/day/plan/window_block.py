"""The block that keeps the follower's voltage targets within a window."""

from dataclasses import dataclass

import numpy as np

from rpd.day.plan.targets import Window
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch, sellers
from rpd.market.model.bounded import Bounded
from rpd.market.model.problems import Basis
from rpd.market.start.start import Start
from rpd.results.instructions import instruction_table
from rpd.solver.program import Nlp, Program
from rpd_numba.jit import Floats, Ints

# What leaving the window by a per unit costs, in per unit of losses and of shifted Q. Both are far
# more than it could gain.
_PAST_IN_LOSSES, _PAST_IN_SHIFT = 300.0, 30_000.0


def target_nodes(start: Start) -> Ints:
    """For each unit, the node for which a run gives it a voltage to hold; −1 if there is none."""
    grid, regulators = start.grid, start.grid.fleet.regulators
    has_target = (grid.fleet.regulates | sellers(start)) & ~regulators.watches_flow
    if grid.held:
        has_target &= ~grid.held.floats & ~grid.held.keeps_q
    return np.where(has_target, regulators.watch, -1)


def told_targets(dispatch: Dispatch) -> dict[str, float]:
    """Of the units that have such a node. One at a limit may not reach what it is told."""
    start, nodes = dispatch.start, target_nodes(dispatch.start)
    targets = dispatch.state.vm[nodes]
    if dispatch.stays:
        table = instruction_table(dispatch, Devices.of(start.grid, wanted=False), 0.0)
        told = table["target_pu"].to_numpy()[: len(nodes)]
        targets = np.where(np.isnan(told), targets, told)
    return {start.grid.fleet.names[k]: float(targets[k]) for k in np.flatnonzero(nodes >= 0)}


@dataclass(frozen=True)
class TargetWindow:
    """It gives way at a cost, since the start may lie outside it, and so may all set points."""

    nodes: Ints
    names: list[str]
    low: Floats
    high: Floats
    cost: float

    @classmethod
    def of(cls, start: Start, window: Window, price_ratio: float) -> "TargetWindow":
        nodes = target_nodes(start)
        units = np.flatnonzero((nodes >= 0) & ~np.isnan(window.low))
        # Windows at one node differ if one of its units is stopped in a neighbouring period.
        watched, group = np.unique(nodes[units], return_inverse=True)
        low, high = np.full(len(watched), -np.inf), np.full(len(watched), np.inf)
        np.maximum.at(low, group, window.low[units])
        np.minimum.at(high, group, window.high[units])
        names = [start.grid.topology.node_names[node] for node in watched]
        cost = _PAST_IN_LOSSES + _PAST_IN_SHIFT * price_ratio
        return cls(watched, names, *Window.of(low, high), cost)

    def __call__(self, program: Program, basis: Basis) -> None:
        vm = program.x["vm"][self.nodes]
        inside = program.variables("window", program.start_of(vm), self.low, self.high)
        above, below = program.up_and_down("window passed", len(vm))
        rows = program.equations("window", inside)
        for variables, factor in ((inside, 1), (above, 1), (below, -1), (vm, -1)):
            program.linear(rows, variables, factor)
        program.minimise(np.append(above, below), self.cost)

    def limits(self, nlp: Nlp) -> list[Bounded]:
        return [Bounded("move down", "move up", "p.u.", self.names, nlp.x["window"])]
