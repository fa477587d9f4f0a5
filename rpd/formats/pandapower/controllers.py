"""A net's controllers as plain data. Those of a file are never built, as that would run code."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from rpd.case import Unit
from rpd.formats.control_fields import band
from rpd.formats.notes import Note
from rpd.formats.pandapower.coverage import BUS_COLUMNS
from rpd.formats.pandapower.net import Link, NetReader
from rpd.formats.pandapower.units import under_control

STORED = "_rpd_controllers"  # a net's key for the controllers of its file
DISCRETE_TAP = "DiscreteTapControl"
STATION, DROOP, LOCAL_DROOP = "BinarySearchControl", "DroopControl", "VDroopControl_local"
_CONTINUOUS_TAP = "ContinuousTapControl"
_TAPS, _SHUNT = (DISCRETE_TAP, _CONTINUOUS_TAP), "DiscreteShuntController"
_INERT = "ConstControl"  # it acts only from one time step to the next


@dataclass(frozen=True)
class Controller:
    """`kind` is the name of its class, and `values` are its attributes."""

    index: int
    kind: str
    values: dict[str, Any]

    def __str__(self) -> str:
        return f"controller {self.index} ({self.kind})"

    def each(self, attribute: str, count: int = 1) -> list[Any]:
        """An attribute may be one value for all of the controller's elements."""
        values = np.atleast_1d(self.values[attribute]).tolist()
        return values * count if len(values) == 1 else values


class Band(NamedTuple):
    """What a controller asks of one branch or shunt of the case."""

    element: str
    bus: str
    low: float
    high: float


def controllers_of(net: Any) -> list[Controller]:
    """Those in service."""
    found = net.get(STORED)
    if found is None and "controller" in net:
        running = net.controller["object"][net.controller["in_service"].astype(bool)]
        found = [
            Controller(index, type(it).__name__, _plain(getattr(it, "__dict__", {})))
            for index, it in running.items()
        ]
    return [controller for controller in found or () if controller.kind != _INERT]


def stored_controllers(table: dict[str, Any]) -> list[Controller]:
    frame, found = json.loads(table["_object"]), []
    for index, cells in zip(frame["index"], frame["data"], strict=True):
        row = dict(zip(frame["columns"], cells, strict=True))
        if row["in_service"]:
            values = _plain(json.loads(row["object"]["_object"]))
            found.append(Controller(index, row["object"]["_class"], values))
    return found


def _plain(value: Any) -> Any:
    if isinstance(value, dict) and "_object" in value:
        return _plain(value["_object"])
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.value if isinstance(value, Enum) else value


def bands_of(controller: Controller, reader: NetReader) -> list[Band] | None:
    """None for a controller that is not one of taps or shunts, or that cannot be understood."""
    try:
        return [*_bands(controller, reader)] or None
    except (LookupError, TypeError, ValueError):
        return None


def _bands(controller: Controller, reader: NetReader) -> Iterator[Band]:
    values = controller.values
    if controller.kind in _TAPS:
        table, indices = values["element"], controller.each("element_index")
        rows = [reader.row(table, index) for index in indices]
        legs = [f"-{row['tap_side']}" if table == "trafo3w" else "" for row in rows]
        buses = [row[f"{values['side']}_bus"] for row in rows]
    elif controller.kind == _SHUNT:
        table, indices, legs = "shunt", controller.each("shunt_index"), [""]
        buses = controller.each("controlled_bus")
    else:
        return
    if controller.kind == DISCRETE_TAP:
        edges = [controller.each(edge, len(indices)) for edge in ("vm_lower_pu", "vm_upper_pu")]
    else:
        middles = np.array(controller.each("vm_set_pu", len(indices)), float)
        edges = [middles + side * np.asarray(values["tol"], float) for side in (-1, 1)]
    for index, leg, bus, low, high in zip(indices, legs, buses, *edges, strict=True):
        name = reader.claimed[table, index, leg]
        yield Band(name, reader.buses[bus].name, float(low), float(high))


def add_controllers(reader: NetReader) -> None:
    draft, fields = reader.draft, dict[str, Any]()
    for controller in controllers_of(reader.net):
        if bands := bands_of(controller, reader):
            stepless = {"stepless": controller.kind == _CONTINUOUS_TAP}
            fields |= {it.element: band(it.bus, it.low, it.high) | stepless for it in bands}
        elif controller.kind not in (STATION, DROOP, LOCAL_DROOP):
            draft.note(Note.CONTROLLERS, str(controller))
            _hold(controller, reader)
    _add_stations(reader)
    if fields:
        draft.branches = [replace(it, **fields.get(it.name, {})) for it in draft.branches]
        draft.shunts = [replace(it, **fields.get(it.name, {})) for it in draft.shunts]


def _hold(controller: Controller, reader: NetReader) -> None:
    """The buses of all the elements that it names keep their voltage, and the units their Q."""
    links, buses = set[Link](), []
    for role in ("element", "input_element", "output_element"):
        with suppress(LookupError, TypeError):
            table = str(controller.values[role]).removeprefix("res_")
            for index in controller.each(f"{role}_index"):
                row = {"bus": index} if table == "bus" else reader.row(table, index)
                buses += [reader.buses[row[it]].name for it in BUS_COLUMNS if it in row]
                links.add(Link(table, index))
    if buses:
        reader.draft.hold(str(controller), *buses)
    reader.draft.units = [
        replace(it, participates=False) if reader.links.get(it.name) in links else it
        for it in reader.draft.units
    ]


def mode_of(controller: Controller) -> str:
    mode = controller.values.get("control_modus", controller.values.get("voltage_ctrl"))
    if isinstance(mode, bool):
        return "V_ctrl" if mode else "Q_ctrl"
    if not str(mode).startswith(("V_ctrl", "Q_ctrl", "PF_ctrl", "tan_phi_ctrl")):
        raise ValueError(mode)
    return str(mode)


def watched_bus(station: Controller) -> int:
    has_own = (
        station.values["input_element"] != "res_bus" and station.values.get("bus_idx") is not None
    )
    return int(station.each("bus_idx" if has_own else "input_element_index")[0])


def _add_stations(reader: NetReader) -> None:
    """Those that our regulators can stand for. Any other is set to what its units then give."""
    controllers, draft = controllers_of(reader.net), reader.draft
    droops = {
        it.values.get("controller_idx"): it for it in controllers if it.kind in (DROOP, LOCAL_DROOP)
    }
    for station in (it for it in controllers if it.kind == STATION):
        units = {unit.name: unit for unit in draft.units}
        try:
            found = {
                it.name: it for it in _regulators(station, droops.get(station.index), units, reader)
            }
        except (LookupError, TypeError, ValueError, ZeroDivisionError):
            found = {}
            _hold(station, reader)
        if not found:
            draft.note(Note.CONTROLLERS, str(station))
        draft.units = [found.get(it.name, it) for it in draft.units]


def _regulators(
    station: Controller, droop: Controller | None, units: dict[str, Unit], reader: NetReader
) -> Iterator[Unit]:
    values, mode, indices = station.values, mode_of(station), station.each("output_element_index")
    table = values["output_element"]
    outputs = [(units[reader.claimed[table, it, ""]], reader.row(table, it)) for it in indices]
    if droop and droop.kind == LOCAL_DROOP and len(outputs) == 1:
        (unit, row), slope = outputs[0], 1 / droop.values["q_droop_mvar"]
        # pandapower counts the Q that a generator gives.
        target = droop.values["vm_set_pu_bsc"] + slope * droop.values["q_set_mvar"]
        if slope > 0 and unit.bus == reader.buses[droop.values["bus_idx"]].name:
            yield under_control(unit, row, v_set_pu=target, slope_pu_per_mvar=slope)
    elif droop and mode.startswith("Q_ctrl") and droop.values["lb_voltage"] is None:
        raise ValueError("a droop with no band has no target that keeps its Q")
    elif table == "sgen" and not droop and (aim := _aim(station, mode, reader)):
        shares = station.each("output_values_distribution", len(outputs))
        for (unit, row), share in zip(outputs, shares, strict=True):
            if share > 0:
                yield under_control(unit, row, q_share_pct=100 * share, **aim)


def _aim(station: Controller, mode: str, reader: NetReader) -> dict[str, Any]:
    """The fields for a voltage, or for the Q into one end of a line or a transformer."""
    target = float(station.values["set_point"])
    if mode == "V_ctrl":
        held = reader.buses[watched_bus(station)]
        return {"regulated_bus": held.name, "target_pu": target, "v_set_pu": held.vm_pu}
    table, indices = (
        station.values["input_element"].removeprefix("res_"),
        station.each("input_element_index"),
    )
    if mode != "Q_ctrl" or table not in ("line", "trafo") or len(indices) > 1:
        return {}
    end = station.each("input_variable")[0].split("_")[1]
    name, bus = (
        reader.claimed[table, indices[0], ""],
        reader.buses[reader.row(table, indices[0])[f"{end}_bus"]].name,
    )
    if not any(it.name == name and bus in (it.from_bus, it.to_bus) for it in reader.draft.branches):
        return {}
    sign = station.each("input_sign")[0] if "input_sign" in station.values else 1
    return {"regulated_branch": name, "regulated_bus": bus, "target_mvar": sign * target}
