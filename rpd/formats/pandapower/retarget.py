"""The targets with which a net's controllers keep a case's state."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rpd.case import Branch, Case, Shunt
from rpd.formats.pandapower.controllers import (
    DISCRETE_TAP,
    DROOP,
    LOCAL_DROOP,
    STATION,
    Band,
    Controller,
    bands_of,
    controllers_of,
    mode_of,
    watched_bus,
)
from rpd.formats.pandapower.net import NetReader

Targets = dict[tuple[int, str], float | list[float]]  # by a controller's index and attribute
_Target = tuple[str, float | list[float]]

_LEAST_POWER_FACTOR = 0.012  # pandapower clips a lower one


def new_targets(reader: NetReader, case: Case, solution: Callable[[], Any] | None) -> Targets:
    """`solution` gives the net solved at the case's set points. It is None if no target is new."""
    controllers = {it.index: it for it in controllers_of(reader.net)}
    devices: dict[str, Branch | Shunt] = {it.name: it for it in case.branches}
    devices |= {it.name: it for it in case.shunts}
    vm, targets = {bus.name: bus.vm_pu for bus in case.buses}, Targets()
    for index, controller in controllers.items():
        if bands := bands_of(controller, reader):
            found = [*_moved_bands(controller, bands, devices, vm)]
        else:
            found = _at_solution(controller, controllers, solution()) if solution else []
        targets |= {(index, attribute): value for attribute, value in found}
    return targets


def _moved_bands(
    controller: Controller,
    bands: list[Band],
    devices: dict[str, Branch | Shunt],
    vm: dict[str, float],
) -> Iterator[_Target]:
    shifts = []
    for element, bus, low, high in bands:
        device = devices[element]
        target = device.target_pu if device.regulated_bus == bus else None
        shifts.append((target or vm[bus]) - (low + high) / 2)
    if not any(shifts):
        return
    is_discrete = controller.kind == DISCRETE_TAP
    for name in ("vm_lower_pu", "vm_upper_pu", "_vm_set_pu") if is_discrete else ("vm_set_pu",):
        if controller.values.get(name) is not None:
            moved = np.add(controller.each(name, len(shifts)), shifts).tolist()
            yield name, moved if len(moved) > 1 else moved[0]


def _at_solution(
    controller: Controller, controllers: dict[int, Controller], net: Any
) -> list[_Target]:
    """Nothing for a controller that has no such target, or that cannot be understood."""
    try:
        if controller.kind == STATION:
            found = [*_station(controller, net)]
        elif controller.kind in (DROOP, LOCAL_DROOP):
            found = [*_droop(controller, controllers[controller.values["controller_idx"]], net)]
        else:
            return []
    except (LookupError, TypeError, ValueError, ZeroDivisionError):
        return []
    return found if all(np.isfinite(value).all() for _, value in found) else []


def _station(station: Controller, net: Any) -> Iterator[_Target]:
    mode, values = mode_of(station), station.values
    if mode.startswith("V_ctrl"):
        set_point = float(net["res_bus"].at[watched_bus(station), "vm_pu"])
    elif mode.startswith("Q_ctrl"):
        set_point = _measured(station, net)
    else:
        set_point = _measured(station, net) / _measured(station, net, "input_variable_p")
        if mode.startswith("PF_ctrl"):  # a negative power factor turns the sign of Q
            sign = set_point * (1 if mode == "PF_ctrl_ind" else -1)
            set_point = math.copysign(1 / math.hypot(1, set_point), sign)
            if abs(set_point) < _LEAST_POWER_FACTOR:
                return
    yield "set_point", set_point
    rows = net[values["output_element"]].loc[station.each("output_element_index")]
    outputs = (rows[values["output_variable"]] * rows["in_service"]).to_numpy(float)
    if len(outputs) > 1 and outputs.sum():
        yield "output_values_distribution", (outputs / outputs.sum()).tolist()


def _droop(droop: Controller, station: Controller, net: Any) -> Iterator[_Target]:
    """Its line keeps its slope, and moves to pass through the solution."""
    values, q_mvar = droop.values, _measured(station, net)
    vm = float(net["res_bus"].at[values["bus_idx"], "vm_pu"])
    if droop.kind == LOCAL_DROOP:
        yield "vm_set_pu_bsc", vm + (q_mvar - values["q_set_mvar"]) / values["q_droop_mvar"]
    elif mode_of(droop).startswith("V_ctrl"):
        for name in ("vm_set_pu", "vm_set_pu_bsc"):
            yield name, vm - q_mvar / values["q_droop_mvar"]
    else:
        half = (values["ub_voltage"] - values["lb_voltage"]) / 2
        yield from (
            ("q_set_mvar_bsc", q_mvar),
            ("lb_voltage", vm - half),
            ("ub_voltage", vm + half),
        )


def _measured(station: Controller, net: Any, variable: str = "input_variable") -> float:
    results, inputs = net[station.values["input_element"]], station.inputs(variable)
    return float(np.nansum([sign * results.at[index, column] for sign, index, column in inputs]))
