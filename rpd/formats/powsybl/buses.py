"""The buses of the case, from PowSyBl's nodes, busbars and switches."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rpd.case import Branch, Bus
from rpd.formats.draft import INNER_LIMITS, Draft, if_positive
from rpd.formats.powsybl.dialect import Dialect, Terminal
from rpd.formats.powsybl.network import Row, known
from rpd_numba.groups import components

_INJECTIONS = """busbar_sections generators loads batteries shunt_compensators boundary_lines
    static_var_compensators vsc_converter_stations lcc_converter_stations grounds"""
# Each table of equipment, with the suffixes of its terminals' columns.
TERMINALS = {
    **dict.fromkeys(["lines", "2_windings_transformers", "switches"], ("1", "2")),
    "3_windings_transformers": ("1", "2", "3"),
    **dict.fromkeys(_INJECTIONS.split(), ("",)),
}
_NO_AREA = "1"


@dataclass(frozen=True)
class End:
    """One terminal of an element: the bus of the case that it is at, or would be if connected."""

    bus: str
    kv: float
    connected: bool


class Buses:
    """A point is a bus of PowSyBl's bus-breaker view. Closed switches join points into buses."""

    def __init__(self, dialect: Dialect, draft: Draft) -> None:
        self.dialect, self.draft, network = dialect, draft, dialect.network
        self.by_name: dict[str, Bus] = {}
        # The names of the buses whose voltage the file does not store.
        self.unsolved: set[str] = set()
        self.of_point: dict[str, str] = {}
        self.of_node: dict[str, str] = {}
        self._points = network.by_id("bus_breaker_view_buses")
        self._levels = network.by_id("voltage_levels")
        self._areas = self._areas_of_levels()
        self._nodes = {
            point: node
            for row, side, point in self.terminals()
            if (node := dialect.node(row["id"], side))
        }
        self._busbars: dict[str, str] = {}
        for row in network.rows("busbar_sections"):
            self._busbars.setdefault(row["bus_breaker_bus_id"], row["id"])
        groups = self._groups()
        # What is disconnected from a node of the file belongs at that node's live bus.
        for group in sorted(groups, key=lambda group: not self._is_live(group)):
            node = next((self._nodes[point] for point in group if point in self._nodes), "")
            is_known = node in self.of_node and not self._is_live(group)
            name = self.of_node[node] if is_known else self._add_group(group, node)
            self.of_node.setdefault(node or group[0], name)
            self.of_point |= dict.fromkeys(group, name)
        self.of_merged = {row["bus_id"]: self.of_point[uid] for uid, row in self._points.items()}
        self.of_merged.pop("", None)
        self._joined = {
            self.of_point[uid]: self.of_merged[row["bus_id"]]
            for uid, row in self._points.items()
            if row["bus_id"]
        }

    def terminals(self) -> Iterator[tuple[Row, str, str]]:
        """Each terminal's element, side and point."""
        for table, sides in TERMINALS.items():
            for row in self.dialect.network.rows(table):
                yield from ((row, side, row[f"bus_breaker_bus{side}_id"]) for side in sides)

    def end(self, row: Row, side: str = "") -> End:
        bus = self.by_name[self.of_point[row[f"bus_breaker_bus{side}_id"]]]
        connected = row[f"connected{side}"] and row["id"] not in self.dialect.out_of_service
        return End(bus.name, bus.base_kv or 1.0, connected)

    def has_voltage(self, row: Row) -> bool:
        """Whether the solution covers the bus of a device."""
        return bool(self._points[row["bus_breaker_bus_id"]]["v_mag"] > 0)

    def at(self, terminal: Terminal) -> str | None:
        """The bus at a terminal that is connected."""
        return self._at_terminal.get(terminal)

    @cached_property
    def _at_terminal(self) -> dict[Terminal, str]:
        return {
            (row["id"], side): self.of_point[point]
            for row, side, point in self.terminals()
            if row.get(f"connected{side}") and self._points[point]["bus_id"]
        }

    def node_of(self, name: str) -> str:
        """One name for all the buses that closed switches join."""
        return self._joined.get(name, name)

    def kv(self, name: str) -> float:
        return self.by_name[name].base_kv or 1.0

    def band_control(self, row: Row, uid: str, *own: str) -> dict[str, Any]:
        """The fields of a tap or shunt that regulates. Of joined buses, it names its `own`."""
        held = self.of_merged.get(row["regulating_bus_id"])
        if held is None or not if_positive(row["target_v"]):
            return {}
        held = next((name for name in own if self.node_of(name) == held), held)
        band = if_positive(row["target_deadband"]) or 0.0
        kv = self.kv(held)
        fields = {"regulated_bus": held, "target_pu": row["target_v"] / kv, "band_pu": band / kv}
        return fields | self.allowed_targets(uid, held)

    def allowed_targets(self, uid: str, held: str) -> dict[str, Any]:
        low, high = (if_positive(it / self.kv(held)) for it in self.dialect.allowed_kv(uid))
        return {} if low and high and low > high else {"target_min_pu": low, "target_max_pu": high}

    def add_inner(self, name: str, beside: End, live: bool, area: str | None = None) -> End:
        """A star point, a border or an open end."""
        name, near = self.draft.claim(name), self.by_name[beside.bus]
        self.by_name[name] = replace(near, name=name, area=area or near.area, reference=False)
        self.update(name, in_service=live, border=False, **INNER_LIMITS)
        self.unsolved.add(name)
        return End(name, beside.kv, live)

    def open_end(self, name: str, end: End) -> End:
        """Where a branch ends that is open at `end`, and charged from its other end."""
        if self.by_name[end.bus].in_service:
            return self.add_inner(name, end, live=True)
        self.update(end.bus, in_service=True, **INNER_LIMITS)
        self.unsolved.add(end.bus)
        return replace(end, connected=True)

    def voltage(self, name: str) -> complex:
        bus = self.by_name[name]
        return cmath.rect(bus.vm_pu, math.radians(bus.va_deg))

    def update(self, name: str, /, **changes: object) -> None:
        self.by_name[name] = replace(self.by_name[name], **changes)  # type: ignore[arg-type]

    def add_switches(self) -> None:
        for row in self.dialect.network.rows("switches"):
            ends = [self.of_point[row[f"bus_breaker_bus{side}_id"]] for side in "12"]
            if ends[0] != ends[1] and not row.get("CGMES.isCreatedForDisconnectedTerminal"):
                # A bus that is off may hold the far side of a terminal that is disconnected.
                live = all(self._points[row[f"bus_breaker_bus{s}_id"]]["bus_id"] for s in "12")
                name = self.draft.claim(self.dialect.switch_name(row["id"]))
                self.draft.branches.append(Branch(name, *ends, in_service=live and not row["open"]))

    def _groups(self) -> list[list[str]]:
        number = {point: k for k, point in enumerate(self._points)}
        pairs = []
        for row in self.dialect.network.rows("switches"):
            points = [row[f"bus_breaker_bus{side}_id"] for side in "12"]
            nodes = {self._nodes.get(point) for point in points} - {None}
            if not row["open"] and len(nodes) < 2 and self.dialect.merges_buses:
                pairs.append([number[point] for point in points])
        first, second = np.array(pairs, np.int64).reshape(-1, 2).T.copy()
        groups = defaultdict(list)
        for point, group in zip(number, components(len(number), first, second), strict=True):
            groups[group].append(point)
        return list(groups.values())

    def _is_live(self, group: list[str]) -> bool:
        return any(self._points[point]["bus_id"] for point in group)

    def _add_group(self, group: list[str], node: str) -> str:
        rows = [self._points[point] for point in group]
        level = self._levels[rows[0]["voltage_level_id"]]
        if node or level["topology_kind"] != "NODE_BREAKER":
            name = self.dialect.bus_name(node or group[0])
        elif busbars := [self._busbars[point] for point in group if point in self._busbars]:
            name = self.dialect.name(busbars[0])
        else:  # PowSyBl's id of a point ends in its lowest node, then in #0 if that id was taken
            nodes = (int(point.rpartition("_")[2].partition("#")[0]) for point in group)
            name = f"{level['id']}/{min(nodes)}"
        name, kv = self.draft.claim(name), level["nominal_v"]
        solved = next((row for row in rows if row["v_mag"] > 0), None)
        low, high = (level[f"{bound}_voltage_limit"] / kv for bound in ("low", "high"))
        self.by_name[name] = Bus(
            name,
            base_kv=kv,
            area=self._areas.get(level["id"], _NO_AREA),
            v_min_pu=low if low > 0 else None,
            v_max_pu=high if 0 < high < 1e6 else None,
            vm_pu=solved["v_mag"] / kv if solved else 1.0,
            va_deg=known(solved["v_angle"], 0) if solved else 0.0,
            in_service=self._is_live(group),
        )
        return name

    def _areas_of_levels(self) -> dict[str, str]:
        """A voltage level may lie in areas of several types. Its control area wins."""
        areas = self.dialect.network.by_id("areas")
        links = self.dialect.network.rows("areas_voltage_levels")
        return {
            link["voltage_level_id"]: areas[link["id"]]["name"].strip() or link["id"]
            for link in sorted(links, key=lambda it: areas[it["id"]]["area_type"] == "ControlArea")
        }
