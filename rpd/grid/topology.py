"""Which parts of a case are energised, and how its buses make nodes and islands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from rpd.case import Branch, Case, Unit
from rpd.errors import InputError, name_list
from rpd_numba.groups import components
from rpd_numba.jit import Floats, Ints

# Every case is solved on this base, so that tolerances mean the same MW whatever its own.
BASE_MVA = 100.0
# Below this impedance a branch is a switch: its admittance would drown the others in rounding.
SWITCH_IMPEDANCE = 1e-7


@dataclass(frozen=True)
class Topology:
    """The live elements of a case. Buses joined by closed switches are one node."""

    node_of_bus: dict[str, int]
    node_names: list[str]
    island: Ints
    references: Ints
    branches: list[Branch]
    switches: list[Branch]
    notes: list[str]

    def live(self, elements: Iterable[Any]) -> list[Any]:
        """Those loads, shunts or units that are in service at an energised bus."""
        return [item for item in elements if item.in_service and item.bus in self.node_of_bus]

    def nodes(self, elements: Iterable[Any], end: str = "bus") -> Ints:
        return np.array([self.node_of_bus[getattr(item, end)] for item in elements], np.int64)


def column(elements: Sequence[Any], field: str, default: float | Floats = np.nan) -> Floats:
    """One field of many elements, with `default` where it is None."""
    given = list(map(attrgetter(field), elements))
    # NumPy is slow to turn None into NaN, and many fields are never given.
    is_empty = bool(given) and given[0] is None and given.count(None) == len(given)
    values = np.full(len(given), np.nan) if is_empty else np.array(given, float)
    return np.where(np.isnan(values), default, values)


def find_topology(case: Case) -> Topology:
    buses = [bus for bus in case.buses if bus.in_service]
    number = {bus.name: k for k, bus in enumerate(buses)}
    closed = [
        branch
        for branch in case.branches
        if branch.in_service and branch.from_bus in number and branch.to_bus in number
    ]
    first = np.array([number[branch.from_bus] for branch in closed], np.int64)
    second = np.array([number[branch.to_bus] for branch in closed], np.int64)
    part = components(len(buses), first, second)
    running = [unit for unit in case.units if unit.in_service and unit.bus in number]
    plants = [unit for unit in running if unit.is_plant]
    if not (sources := [number[unit.bus] for unit in plants]):
        noun = "plant" if running else "unit"
        raise InputError(f"{case.name}: no {noun} is in service; add one, or switch one on")
    energised = np.isin(part, part[sources])

    impedance = np.hypot(column(closed, "r_pu"), column(closed, "x_pu")) * BASE_MVA / case.base_mva
    is_ideal = (column(closed, "ratio") == 1) & (column(closed, "shift_deg") == 0)
    is_switch = (impedance < SWITCH_IMPEDANCE) & is_ideal
    group = components(len(buses), first[is_switch], second[is_switch])
    live = np.flatnonzero(energised)
    _, leaders, nodes = np.unique(group[live], return_index=True, return_inverse=True)
    node_of_bus = dict(zip((buses[k].name for k in live), nodes.tolist(), strict=True))
    island = np.unique(part[live[leaders]], return_inverse=True)[1]
    node_names = [buses[k].name for k in live[leaders]]
    switches = [closed[k] for k in np.flatnonzero(energised[first] & is_switch)]
    references, reference_notes = _choose_references(case, plants, node_of_bus, node_names, island)
    notes = [*_dead_notes(case, node_of_bus), *reference_notes]
    if rated := [switch.name for switch in switches if switch.rating_mva is not None]:
        notes.append(f"Branches with no impedance join their buses, unrated: {_all(rated)}.")
    branches = [closed[k] for k in np.flatnonzero(energised[first] & ~is_switch)]
    return Topology(node_of_bus, node_names, island, references, branches, switches, notes)


def _choose_references(
    case: Case, plants: list[Unit], node_of_bus: dict[str, int], node_names: list[str], island: Ints
) -> tuple[Ints, list[str]]:
    """In each island the first marked bus that has a unit, or else the bus of the largest unit."""
    marked = {bus.name: k for k, bus in enumerate(case.buses) if bus.reference}
    rank = {node_of_bus[name]: k for name, k in reversed(marked.items()) if name in node_of_bus}
    best: dict[int, tuple[float, bool, float, str, int]] = {}
    for unit in plants:
        node = node_of_bus[unit.bus]
        size = unit.p_mw if unit.p_max_mw is None else unit.p_max_mw
        claim = (rank.get(node, np.inf), unit.v_set_pu is None, -size, unit.bus, node)
        best[island[node]] = min(best.get(island[node], claim), claim)
    references = [best[k][-1] for k in range(len(best))]
    notes = []
    if len(references) > 1:
        around = _all(node_names[node] for node in references)
        notes.append(
            f"The grid is {len(references)} islands, each with its own slack: at {around}."
        )
    if chosen := [node_names[node] for node in references if node not in rank]:
        notes.append(f"No reference bus with a unit is marked, so these serve: {_all(chosen)}.")
    if spare := [node_names[node] for node in sorted(rank.keys() - references)]:
        notes.append(f"An island needs one reference bus, with a unit; not used: {_all(spare)}.")
    return np.array(references, np.int64), notes


def _dead_notes(case: Case, node_of_bus: dict[str, int]) -> Iterable[str]:
    if dead := [bus.name for bus in case.buses if bus.in_service and bus.name not in node_of_bus]:
        yield f"Buses with no path to a unit in service are left out: {_all(dead)}."
    for table in ("loads", "units"):
        elements = getattr(case, table)
        if lost := [item for item in elements if item.in_service and item.bus not in node_of_bus]:
            total, names = sum(item.p_mw for item in lost), _all(item.name for item in lost)
            yield f"{table.title()} at dead buses are left out, {total:.1f} MW in all: {names}."


def _all(names: Iterable[str]) -> str:
    return name_list(names, most=None)
