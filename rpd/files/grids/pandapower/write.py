"""A case's set points, written into the pandapower net that it came from."""

import copy
from typing import Any

import pandapower

from rpd.case import Branch, Bus, Case, Load, Shunt, Unit
from rpd.errors import InputError, name_list
from rpd.files.grids.pandapower.net import NetReader
from rpd.files.grids.pandapower.read import read_pandapower

_STEP_TOLERANCE_MVAR = 1e-6


def updated_net(net: Any, case: Case) -> Any:
    if not isinstance(case, Case):
        raise InputError("update_pandapower takes a pandapower net, then a case")
    original, reader = read_pandapower(net)
    _check_same_elements(original, case)
    updated = copy.deepcopy(net)
    buses = {bus.name: bus for bus in case.buses}
    for unit in case.units:
        _write_unit(updated, reader, unit, buses[unit.bus])
    for table, write in (("branches", _write_tap), ("shunts", _write_step), ("loads", _write_load)):
        before = {element.name: element for element in getattr(original, table)}
        for element in getattr(case, table):
            if element != before[element.name]:
                write(updated, reader, element)
    # These hold a voltage in pandapower and a fixed Q here: at that voltage they give that Q.
    for table, bus_column, column in (
        ("dcline", "from_bus", "vm_from_pu"),
        ("dcline", "to_bus", "vm_to_pu"),
        ("svc", "bus", "set_vm_pu"),
    ):
        for index, row in reader.rows(table):
            _set(updated, table, index, column, buses[reader.buses[row[bus_column]].name].vm_pu)
    pandapower.reset_results(updated)
    return updated


def _check_same_elements(original: Case, case: Case) -> None:
    for table in ("buses", "branches", "shunts", "loads", "units"):
        ours, theirs = (
            {(element.name, element.in_service) for element in getattr(each, table)}
            for each in (case, original)
        )
        if differing := sorted({name for name, _ in ours ^ theirs}):
            raise InputError(
                f"{case.name}: these {table} are absent or switched differently in the net: "
                f"{name_list(differing)}; pass the net that the case was loaded from"
            )


def _write_unit(net: Any, reader: NetReader, unit: Unit, bus: Bus) -> None:
    table, index = reader.links[unit.name]
    values = {"vm_pu": unit.v_set_pu or bus.vm_pu}
    if table == "ext_grid":
        values["va_degree"] = bus.va_deg  # with several, their angles share out the power
    elif table == "gen":
        values |= _unscaled(net, table, index, p_mw=unit.p_mw)
    elif table == "sgen":
        values = _unscaled(net, table, index, p_mw=unit.p_mw, q_mvar=unit.q_mvar)
    for column, value in values.items():
        _set(net, table, index, column, value)


def _write_load(net: Any, reader: NetReader, load: Load) -> None:
    table, index = reader.links.get(load.name, ("", 0))
    if table != "load":
        raise InputError(f"{load.name} stands in for another device; change that in the net")
    for column, value in _unscaled(net, table, index, p_mw=load.p_mw, q_mvar=load.q_mvar).items():
        _set(net, table, index, column, value)


def _write_tap(net: Any, reader: NetReader, branch: Branch) -> None:
    if branch.name in reader.tap_ratios:
        table, index = reader.links[branch.name]
        at_min, at_max = reader.tap_ratios[branch.name]
        lowest, highest = net[table].at[index, "tap_min"], net[table].at[index, "tap_max"]
        position = lowest + (highest - lowest) * (branch.ratio - at_min) / (at_max - at_min)
        _set(net, table, index, "tap_pos", round(position, 9))


def _write_step(net: Any, reader: NetReader, shunt: Shunt) -> None:
    for b_mvar, step in reader.shunt_steps.get(shunt.name, {}).items():
        if abs(b_mvar - shunt.b_mvar) < _STEP_TOLERANCE_MVAR:
            net.shunt.at[reader.links[shunt.name].row, "step"] = step
            return
    raise InputError(f"shunt {shunt.name!r} has no step of {shunt.b_mvar:g} MVAr; choose a step")


def _unscaled(net: Any, table: str, index: int, **powers: float) -> dict[str, float]:
    scaling = net[table].at[index, "scaling"]
    if not scaling:
        return powers | {"scaling": 1.0} if any(powers.values()) else {}
    return {column: power / scaling for column, power in powers.items()}


def _set(net: Any, table: str, index: int, column: str, value: float) -> None:
    if net[table][column].dtype != float:
        net[table][column] = net[table][column].astype(float)
    net[table].at[index, column] = value
