"""A net's controllers as plain data. Those of a file are never built, as that would run code."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rpd.case import Unit
from rpd.formats.control_fields import band
from rpd.formats.notes import Note
from rpd.formats.pandapower.coverage import BUS_COLUMNS
from rpd.formats.pandapower.net import Link, NetReader
from rpd.formats.pandapower.units import under_control
from rpd.formats.settling import Control

if TYPE_CHECKING:
    from rpd.grid.flow import PowerFlow

STORED = "_rpd_controllers"  # a net's key for the controllers of its file
DISCRETE_TAP = "DiscreteTapControl"
STATION, DROOP, LOCAL_DROOP = "BinarySearchControl", "DroopControl", "VDroopControl_local"
_CONTINUOUS_TAP = "ContinuousTapControl"
_TAPS, _SHUNT = (DISCRETE_TAP, _CONTINUOUS_TAP), "DiscreteShuntController"
_MET_MVAR = 1e-5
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

    def inputs(self, variable: str = "input_variable") -> list[tuple[float, int, str]]:
        """The sign, the row and the column of each result that a station measures."""
        count = len(indices := self.each("input_element_index"))
        signs = self.each("input_sign", count) if "input_sign" in self.values else [1] * count
        return [*zip(signs, indices, self.each(variable, count), strict=True)]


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
    if fields:
        draft.branches = [replace(it, **fields.get(it.name, {})) for it in draft.branches]
        draft.shunts = [replace(it, **fields.get(it.name, {})) for it in draft.shunts]
    _add_stations(reader)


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
    """Each is a regulator of the case if it can be, and else one of the reader's `rules`."""
    controllers, draft = controllers_of(reader.net), reader.draft
    droops = {
        it.values.get("controller_idx"): it for it in controllers if it.kind in (DROOP, LOCAL_DROOP)
    }
    for station in (it for it in controllers if it.kind == STATION):
        units = {unit.name: unit for unit in draft.units}
        droop, rule = droops.get(station.index), None
        try:
            found = {it.name: it for it in _regulators(station, droop, units, reader)}
            rule = None if found else _rule(station, droop, units, reader)
        except (LookupError, TypeError, ValueError, ZeroDivisionError):
            found = {}
            _hold(station, reader)
        if rule:
            reader.rules.append(rule)
        if not found:
            draft.note(Note.STATION_RULES if rule else Note.CONTROLLERS, str(station))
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
    ends = _branch_ends(station, reader)
    if mode != "Q_ctrl" or len(ends) != 1:
        return {}
    ((sign, name, bus, _),) = ends
    return {"regulated_branch": name, "regulated_bus": bus, "target_mvar": sign * target}


def _branch_ends(station: Controller, reader: NetReader) -> list[tuple[float, str, str, str]]:
    """The sign, branch, bus and "from" or "to" of each input. Empty if the case lacks one."""
    table = station.values["input_element"].removeprefix("res_")
    if table not in ("line", "trafo", "trafo3w", "impedance"):
        return []
    branches, found = {it.name: it for it in reader.draft.branches}, []
    for sign, index, variable in station.inputs():
        side = variable.split("_")[1]
        branch = branches.get(reader.claimed[table, index, f"-{side}" * (table == "trafo3w")])
        bus = reader.buses[reader.row(table, index)[f"{side}_bus"]].name
        if not branch or bus not in (branch.from_bus, branch.to_bus):
            return []
        found.append((sign, branch.name, bus, "from" if bus == branch.from_bus else "to"))
    return found


def _rule(
    station: Controller, droop: Controller | None, units: dict[str, Unit], reader: NetReader
) -> Control | None:
    """A station of static generators with a droop, a power factor, or several inputs."""
    ends, indices = _branch_ends(station, reader), station.each("output_element_index")
    if station.values["output_element"] != "sgen" or not ends:
        return None
    shares, outputs = station.each("output_values_distribution", len(indices)), []
    for index, share in zip(indices, shares, strict=True):
        unit = units[reader.claimed["sgen", index, ""]]
        if unit.in_service and share:
            ranged = under_control(unit, reader.row("sgen", index))
            low = -math.inf if ranged.q_min_mvar is None else ranged.q_min_mvar
            high = math.inf if ranged.q_max_mvar is None else ranged.q_max_mvar
            outputs.append((unit, share, low, high))
    total, law = sum(share for _, share, *_ in outputs), _law(station, droop, reader)

    def at(mvar: float) -> list[Unit]:
        return [_at_q(it, min(max(mvar * part / total, a), b)) for it, part, a, b in outputs]

    def error(flow: "PowerFlow") -> float:
        p_mw, q_mvar = (
            sum(sign * flow.branches[it.format(end)].get(name, 0.0) for sign, name, _, end in ends)
            for it in ("p_{}_mw", "q_{}_mvar")
        )
        return q_mvar - law(p_mw, flow)

    if not total:
        return None
    reach = [limit * total / share for _, share, *limits in outputs for limit in limits]
    present = sum(unit.q_mvar for unit, *_ in outputs)
    return Control(str(station), present, (min(reach), max(reach)), at, error, _MET_MVAR, True)


def _at_q(unit: Unit, q_mvar: float) -> Unit:
    """Equal limits stand for a Q that is not for sale, so they move with it."""
    if unit.q_min_mvar is not None and unit.q_min_mvar == unit.q_max_mvar:
        unit = replace(unit, q_min_mvar=q_mvar, q_max_mvar=q_mvar)
    return replace(unit, q_mvar=q_mvar)


def _law(
    station: Controller, droop: Controller | None, reader: NetReader
) -> Callable[[float, "PowerFlow"], float]:
    """The Q that a station aims to measure, given the P that it measures and the voltages."""
    mode, target = mode_of(droop or station), float(station.values["set_point"])
    if not droop:
        if mode.startswith("PF_ctrl"):  # a negative power factor turns the sign of Q
            target = math.tan(math.acos(target)) * (1 if mode == "PF_ctrl_ind" else -1)
        elif mode.startswith("V_ctrl"):
            raise ValueError("a station in a mode with droop lacks its droop controller")
        return lambda p_mw, _: target if mode.startswith("Q_ctrl") else target * p_mw
    values, slope = droop.values, float(droop.values["q_droop_mvar"])
    bus = reader.buses[values["bus_idx"]].name
    if mode.startswith("V_ctrl"):
        level = float(values.get("vm_set_pu") or target)
        return lambda _, flow: slope * (flow.buses.vm_pu.get(bus, level) - level)
    low, high = float(values["lb_voltage"]), float(values["ub_voltage"])
    inside = target if values.get("q_set_mvar_bsc") is None else float(values["q_set_mvar_bsc"])

    def beyond_the_band(_: float, flow: "PowerFlow") -> float:
        """pandapower moves Q the same way on both sides."""
        vm = flow.buses.vm_pu.get(bus, low)
        return inside + slope * max(vm - high, low - vm, 0)

    return beyond_the_band
