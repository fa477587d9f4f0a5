"""A net's controllers as plain data. Those of a file are never built, as that would run code."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from rpd.formats.control_fields import band
from rpd.formats.notes import Note
from rpd.formats.pandapower.net import NetReader

STORED = "_rpd_controllers"  # a net's key for the controllers of its file
DISCRETE_TAP = "DiscreteTapControl"
_TAPS, _SHUNT = (DISCRETE_TAP, "ContinuousTapControl"), "DiscreteShuntController"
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
            fields |= {it.element: band(it.bus, it.low, it.high) for it in bands}
        else:
            draft.note(Note.CONTROLLERS, str(controller))
    if fields:
        draft.branches = [replace(it, **fields.get(it.name, {})) for it in draft.branches]
        draft.shunts = [replace(it, **fields.get(it.name, {})) for it in draft.shunts]
