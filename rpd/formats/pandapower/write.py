"""A case's set points, as cells of the pandapower net that it came from."""

import copy
import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandapower

from rpd.case import Branch, Bus, Case, Load, Shunt, Unit
from rpd.errors import InputError, name_list
from rpd.formats.edit import has_new_targets
from rpd.formats.notes import Note
from rpd.formats.pandapower.net import Link, NetReader, given
from rpd.formats.pandapower.read import read_pandapower, solve
from rpd.formats.pandapower.retarget import Targets, new_targets

_STEP_TOLERANCE_MVAR = 1e-6

Cells = dict[tuple[str, int, str], float]  # by table, index and column
Values = dict[str, float]  # of one row, by column


def updated_net(net: Any, case: Case) -> Any:
    if not isinstance(case, Case):
        raise InputError("update_pandapower takes a pandapower net, then a case")
    original, reader = read_pandapower(net)
    cells = changed_cells(original, reader, case)
    updated = with_cells(net, cells)
    for (index, attribute), value in changed_targets(net, original, reader, case, cells).items():
        controller = updated.controller.at[index, "object"]
        vars(controller)[attribute] = np.array(value) if isinstance(value, list) else value
    return updated


def changed_targets(
    net: Any, original: Case, reader: NetReader, case: Case, cells: Cells
) -> Targets:
    @cache
    def solution() -> Any:
        updated = with_cells(net, cells)
        return updated if solve(updated) else None

    return new_targets(reader, case, solution if has_new_targets(original, case) else None)


def with_cells(net: Any, cells: Cells) -> Any:
    """A copy with the new values and no results."""
    updated = copy.deepcopy(net)
    for (table, index, column), value in cells.items():
        frame = updated[table]
        if frame[column].dtype != float and not (column == "step" and value.is_integer()):
            frame[column] = frame[column].astype(float)
        frame.at[index, column] = value
    pandapower.reset_results(updated)
    return updated


def changed_cells(original: Case, reader: NetReader, case: Case) -> Cells:
    _check_same_elements(original, case)
    return {
        (table, index, column): float(value)
        for (table, index), values in _rows(original, reader, case)
        for column, value in values.items()
        if not math.isclose(value, given(reader.row(table, index), column, math.nan), rel_tol=1e-12)
    }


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


def _rows(original: Case, reader: NetReader, case: Case) -> Iterator[tuple[Link, Values]]:
    buses = {bus.name: bus for bus in case.buses}
    unchanged = {*original.units, *original.branches, *original.shunts, *original.loads}
    per_weight = _slack_per_weight(reader, case)
    for unit in case.units:
        if unit.in_service or unit not in unchanged:
            yield reader.links[unit.name], _unit(reader, unit, buses[unit.bus], per_weight)
    for table, values_of in (("branches", _tap), ("shunts", _step), ("loads", _load)):
        before = {element.name: element for element in getattr(original, table)}
        for element in getattr(case, table):
            if element not in unchanged and (
                values := values_of(reader, element, before[element.name])
            ):
                yield reader.links[element.name], values


def _slack_per_weight(reader: NetReader, case: Case) -> float:
    """An external grid has no set power, so under a distributed slack its output is a share."""
    output = weight = 0.0
    for unit in case.units if reader.options.get("distributed_slack") else ():
        link = reader.links[unit.name]
        if link.table == "ext_grid" and unit.in_service:
            output, weight = output + unit.p_mw, weight + reader.row(*link)["slack_weight"]
    return output / weight if weight else 0.0


def _unit(reader: NetReader, unit: Unit, bus: Bus, per_weight: float) -> Values:
    link = reader.links[unit.name]
    # Under a controller with a droop, the voltage that it holds is a result.
    vm = bus.vm_pu if unit.slope_pu_per_mvar else unit.v_set_pu or bus.vm_pu
    row, values = reader.row(*link), {"vm_pu": vm}
    if link.table in ("svc", "ssc"):
        return {"set_vm_pu": vm}
    if link.table == "vsc":
        return {"control_value_ac": vm if row["control_mode_ac"] == "vm_pu" else -unit.q_mvar}
    if link.table == "dcline":
        return {f"vm_{'from' if reader.buses[row['from_bus']].name == bus.name else 'to'}_pu": vm}
    if link.table == "storage":
        return _unscaled(row["scaling"], p_mw=-unit.p_mw, q_mvar=-unit.q_mvar)
    if link.table == "sgen":
        return _unscaled(row["scaling"], p_mw=unit.p_mw, q_mvar=unit.q_mvar)
    if link.table == "ext_grid":  # with several, their angles share out the power
        return values | {"va_degree": bus.va_deg}
    if link.table == "gen":
        share = per_weight * given(row, "slack_weight", 0.0)
        values |= _unscaled(row["scaling"], p_mw=unit.p_mw - share)
        limits = given(row, "min_p_mw", -math.inf), given(row, "max_p_mw", math.inf)
        is_outside = not limits[0] - 1e-9 <= values.get("p_mw", 0) <= limits[1] + 1e-9
        if is_outside and unit.in_service and reader.options.get("enforce_p_lims"):
            reader.departures[Note.ENFORCE_P_LIMS] = None
    return values


def _load(reader: NetReader, load: Load, before: Load) -> Values:
    link = reader.links.get(load.name, Link("", 0))
    if link.table in ("load", "storage"):
        return _unscaled(reader.row(*link)["scaling"], p_mw=load.p_mw, q_mvar=load.q_mvar)
    if link.table in ("ward", "xward"):
        return {"ps_mw": load.p_mw, "qs_mvar": load.q_mvar}
    if link.table == "motor" and before.p_mw > 0 and min(load.p_mw, load.q_mvar) >= 0:
        values = {"scaling": reader.row(*link)["scaling"] * load.p_mw / before.p_mw}
        if load.p_mw:
            values["cos_phi"] = load.p_mw / math.hypot(load.p_mw, load.q_mvar)
        return values
    raise InputError(f"{load.name} stands in for another device; change that in the net")


def _tap(reader: NetReader, branch: Branch, before: Branch) -> Values:
    if branch.ratio == before.ratio:
        return {}
    if branch.name not in reader.tap_ratios:
        raise InputError(f"{branch.name} has no tap changer that rpd can set; change it in the net")
    row, (at_min, at_max) = reader.row(*reader.links[branch.name]), reader.tap_ratios[branch.name]
    way = (branch.ratio - at_min) / (at_max - at_min)
    return {"tap_pos": round(row["tap_min"] + (row["tap_max"] - row["tap_min"]) * way, 9)}


def _step(reader: NetReader, shunt: Shunt, before: Shunt) -> Values:
    if shunt.b_mvar == before.b_mvar:
        return {}
    for b_mvar, step in reader.shunt_steps.get(shunt.name, {}).items():
        if abs(b_mvar - shunt.b_mvar) < _STEP_TOLERANCE_MVAR:
            return {"step": step}
    raise InputError(f"shunt {shunt.name!r} has no step of {shunt.b_mvar:g} MVAr; choose a step")


def _unscaled(scaling: float, **powers: float) -> Values:
    if not scaling:
        return powers | {"scaling": 1.0} if any(powers.values()) else {}
    return {column: power / scaling for column, power in powers.items()}
