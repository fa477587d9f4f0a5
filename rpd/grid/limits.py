"""An operating point measured against each kind of limit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpd.grid.grid import Grid, State
from rpd.grid.network import Network
from rpd.grid.topology import BASE_MVA
from rpd_numba.jit import Flags, Floats

# How closely an answer must keep its limits, in per unit: 0.00001 of voltage, 0.01 MW or MVAr.
VOLTAGE_TOLERANCE, _POWER_TOLERANCE = 1e-5, 1e-4


@dataclass(frozen=True)
class Limit:
    """One kind of limit over all its elements, in per unit. `side` is +1 for an upper limit."""

    name: str
    unit: str
    elements: list[str]
    value: Floats
    bound: Floats
    side: int

    @property
    def excess(self) -> Floats:
        return self.side * (self.value - self.bound)

    @property
    def scale(self) -> float:
        return 1.0 if self.unit == "p.u." else BASE_MVA

    @property
    def tolerance(self) -> float:
        return VOLTAGE_TOLERANCE if self.unit == "p.u." else _POWER_TOLERANCE

    def records(self, chosen: Flags) -> Iterator[dict[str, Any]]:
        for k in np.flatnonzero(chosen):
            yield {
                "element": self.elements[k],
                "limit": self.name,
                "value": float(self.value[k] * self.scale),
                "bound": float(self.bound[k] * self.scale),
                "unit": self.unit,
            }


def network_limits(
    grid: Grid, vm: Floats, va: Floats, network: Network | None = None
) -> list[Limit]:
    """Voltages and ratings; on `network` if it stands in for the grid's own."""
    nodes = grid.topology.node_names
    apparent = (network or grid.network).rated_flow(vm, va)
    return [
        Limit("voltage min", "p.u.", nodes, vm, grid.v_min, -1),
        Limit("voltage max", "p.u.", nodes, vm, grid.v_max, 1),
        Limit("rating", "MVA", grid.branch_names, apparent, grid.rating, 1),
    ]


def unit_limits(grid: Grid, state: State) -> list[Limit]:
    fleet = grid.fleet
    low, high = fleet.q_range(state.p, state.vm)
    return [
        Limit("P min", "MW", fleet.names, state.p, fleet.p_min, -1),
        Limit("P max", "MW", fleet.names, state.p, fleet.p_max, 1),
        Limit("Q min", "MVAr", fleet.names, state.q, low, -1),
        Limit("Q max", "MVAr", fleet.names, state.q, high, 1),
    ]


def held_limits(grid: Grid, vm: Floats) -> list[Limit]:
    """The voltages of borders, and the targets of regulators that sell nothing."""
    if (held := grid.held) is None:
        return []
    nodes = grid.topology.node_names
    return [
        Limit(f"{kind} {end}", "p.u.", nodes, vm, np.where(where, bound, side * np.inf), side)
        for kind, where in (("border voltage", held.is_border), ("held voltage", ~held.is_border))
        for end, bound, side in (("min", held.v_low, -1), ("max", held.v_high, 1))
    ]


def all_limits(grid: Grid, state: State) -> list[Limit]:
    of_network = network_limits(grid, state.vm, state.va)
    return of_network + held_limits(grid, state.vm) + unit_limits(grid, state)


def broken(limits: Iterable[Limit]) -> list[dict[str, Any]]:
    return [row for limit in limits for row in limit.records(limit.excess > limit.tolerance)]


def describe(record: dict[str, Any]) -> str:
    return "{limit} of {element} ({value:.6g} against {bound:.6g} {unit})".format(**record)
