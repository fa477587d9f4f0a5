"""The price of energy at each element of a grid, whose areas may be priced apart."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rpd.case import Case
from rpd.errors import InputError, name_list, suggestion
from rpd.grid.network import Network
from rpd.grid.topology import BASE_MVA, Topology, column
from rpd.settings import Settings
from rpd_numba.jit import Floats


@dataclass(frozen=True)
class EnergyPrices:
    """Per MWh. `unit` values output, and the others losses, which an area never makes a gain."""

    reference: float
    # The price of all losses, if they have only one.
    common: float | None
    unit: Floats
    node: Floats
    branch: Floats
    # Each node's lossy conductance times its price.
    shunt: Floats


def build_prices(
    case: Case, topology: Topology, network: Network, settings: Settings
) -> EnergyPrices:
    given, units = settings.energy_price, topology.live(case.units)
    lossy = network.shunt.real - network.load_conductance
    if not isinstance(given, Mapping):
        price = float(given)
        unit, node, branch = (np.full(len(of), price) for of in (units, lossy, topology.branches))
        return EnergyPrices(price, price, unit, node, branch, price * lossy)
    at_bus = _by_bus(case, topology, given)

    def of_losses(elements: list, end: str = "bus") -> Floats:
        return np.maximum([at_bus[getattr(element, end)] for element in elements], 0.0)

    node = np.maximum([at_bus[name] for name in topology.node_names], 0.0)
    branch = (of_losses(topology.branches, "from_bus") + of_losses(topology.branches, "to_bus")) / 2
    # A closed switch may join buses of two areas into one node.
    shunts = [shunt for shunt in topology.live(case.shunts) if not shunt.is_load]
    at, shunt = topology.nodes(shunts), node * lossy
    np.add.at(shunt, at, (of_losses(shunts) - node[at]) * column(shunts, "g_mw") / BASE_MVA)
    distinct = {max(price, 0.0) for price in at_bus.values()}
    common = distinct.pop() if len(distinct) == 1 else None
    unit = np.array([at_bus[unit.bus] for unit in units])
    return EnergyPrices(settings.reference_price, common, unit, node, branch, shunt)


def _by_bus(case: Case, topology: Topology, by_area: Mapping[str, float]) -> dict[str, float]:
    areas = sorted({bus.area for bus in case.buses})
    live = [bus for bus in case.buses if bus.name in topology.node_of_bus]
    problems = [
        f"energy_price names the area {name!r}{suggestion(name, areas)}, which {case.name} does "
        f"not have; its areas are {name_list(map(repr, areas), most=30)}"
        for name in by_area
        if name not in areas
    ]
    if unpriced := sorted({bus.area for bus in live} - by_area.keys()):
        unnamed = " ('' stands for the buses that have no area)" * ("" in unpriced)
        problems.append(
            f"energy_price has no price for the areas {name_list(map(repr, unpriced), most=30)}"
            f"{unnamed}; give one for each, or one number for all"
        )
    if problems:
        raise InputError.listing("settings", problems)
    return {bus.name: float(by_area[bus.area]) for bus in live}
