"""Whether a written file, as it is read again, holds a case's set points.

Formats have many ways to say the same of a unit: a remote target or its own voltage, a share or a
fixed Q. So units are judged by the power flow that they give, and devices by their values.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from rpd.case import Branch, Case, Shunt, Unit
from rpd.case.declaration import Role, declared
from rpd.case.elements import TABLES
from rpd.errors import InputError, name_list
from rpd.formats.edit import paired
from rpd.formats.notes import LabelledNotes, Note

# Above what the reactance that a conversion gives to switches does to a voltage.
_VOLTAGE_PU = 1e-4
_POWER_MVA = 1e-4
_UNIT_CONTROL = {"p_mw", "q_mvar", "v_set_pu", "regulated_bus", "target_pu", "q_share_pct"}
_UNIT_CONTROL |= {"regulated_branch", "target_mvar", "standby_pu"}

Voltages = dict[str, complex]


def missed_by_copy(written: Case, case: Case) -> list[str]:
    """rpd's JSON keeps each element in its place, and every digit."""
    misses = [
        f"it lacks the {field.name} of {old.name}"
        for table, kind in TABLES.items()
        for field, says in declared(kind).items()
        if says.role is Role.SET_POINT
        for new, old in zip(getattr(written, table), getattr(case, table), strict=True)
        if getattr(new, field.name) != getattr(old, field.name) and old.in_service
    ]
    return misses[:3]


def missed_by_edit(written: Case, case: Case) -> list[str]:
    """Both sets of units run in the file's grid, where a new tap may have changed an impedance."""
    units = [
        replace(unit, **{field: getattr(in_file, field) for field in _told(unit)})
        for unit, in_file in paired(case.units, written.units)
    ]
    wanted = written.replace(buses=case.buses, units=case.units)
    misses = [*_missed_positions(written, case), *_missed_flow(wanted.replace(units=units), wanted)]
    return misses + _missed_bands(written, case)


def _told(unit: Unit) -> set[str]:
    """The P of one that is no plant is no target, but a condition, as a load is."""
    return _UNIT_CONTROL if unit.is_plant else _UNIT_CONTROL - {"p_mw"}


def missed_by_conversion(written: Case, case: Case) -> list[str]:
    """A conversion may number the buses anew, but keeps their order."""
    name = {new.name: old.name for new, old in zip(written.buses, case.buses, strict=True)}
    written = written.replace(
        buses=[replace(bus, name=name[bus.name]) for bus in written.buses],
        **{
            table: [_at_renamed_buses(it, table, name) for it in getattr(written, table)]
            for table in ("branches", "shunts", "loads", "units")
        },
    )
    if any(load.p_law or load.q_law for load in case.loads):
        # The writer has noted that these draw another power at another voltage.
        written = written.replace(loads=case.loads)
    return _missed_flow(written, case) + _missed_bands(written, case)


def _at_renamed_buses(element: Any, table: str, name: dict[str, str]) -> Any:
    """Its own name gets its table's in front, so that it is not that of a bus."""
    fields = ("bus", "from_bus", "to_bus", "regulated_bus")
    buses = {field: name[bus] for field in fields if (bus := getattr(element, field, None))}
    return replace(element, name=f"{table} {element.name}", **buses)


def _missed_flow(found: Case, wanted: Case) -> list[str]:
    """A case that has no power flow is no answer, and promises none."""
    if found == wanted:
        return []
    misses = []
    # An answer may rest a unit at a limit, short of a target that it keeps.
    for q_limits in (False, True):
        if (promised := _voltages(wanted, q_limits)) is None:
            continue
        if (got := _voltages(found, q_limits)) is None:
            misses.append("its power flow does not converge")
            continue
        error = {bus: abs(got.get(bus, 0) - voltage) for bus, voltage in promised.items()}
        off = sorted((bus for bus in error if error[bus] > _VOLTAGE_PU), key=lambda b: -error[b])
        if not off:
            return []
        misses.append(f"the voltage is up to {error[off[0]]:.2g} p.u. off, at {name_list(off, 3)}")
    return misses[:1]


def _voltages(case: Case, q_limits: bool = False) -> Voltages | None:
    from rpd.grid.flow import own_flow, solve_own_flow
    from rpd.grid.grid import build_grid
    from rpd.settings import Settings

    try:
        grid = build_grid(case, Settings())
    except InputError:  # such as a grid with no unit in service
        return None
    if (solved := solve_own_flow(grid, own_flow(grid, "single"), q_limits, "single")) is None:
        return None
    by_node = [*map(cmath.rect, solved.vm, solved.va)]
    return {bus: by_node[node] for bus, node in grid.topology.node_of_bus.items()}


def _missed_positions(written: Case, case: Case) -> Iterator[str]:
    """A format that has steps takes the nearest."""
    ratios = {branch.name: branch.ratio for branch in written.branches}
    # MATPOWER has no shunt where it has one of 0 MVAr.
    mvar = defaultdict(float, {shunt.name: shunt.b_mvar for shunt in written.shunts})
    taps = [it.name for it in case.branches if not _is_at_ratio(it, ratios[it.name])]
    shunts = [it.name for it in case.shunts if not _is_at_step(it, mvar[it.name])]
    for what, names in (("ratio", taps), ("MVAr", shunts)):
        if names:
            yield f"it lacks the new {what} of {name_list(names)}"


def _is_at_ratio(branch: Branch, ratio: float) -> bool:
    """The file's steps may be uneven, so the nearest can be more than half a mean one away."""
    span = (branch.ratio_max or 0) - (branch.ratio_min or 0)
    most = 0.9 * span / max(branch.tap_positions - 1, 1)
    return math.isclose(ratio, branch.ratio, rel_tol=1e-6, abs_tol=most)


def _is_at_step(shunt: Shunt, b_mvar: float) -> bool:
    to_nearest = min((abs(step - shunt.b_mvar) for step in shunt.steps_mvar), default=0.0)
    return abs(b_mvar - shunt.b_mvar) <= to_nearest + _POWER_MVA


def _missed_bands(written: Case, case: Case) -> list[str]:
    """An automatic tap or shunt aims at a target of the case, or at the voltage that it finds."""
    stored, targets = {bus.name: bus.vm_pu for bus in case.buses}, defaultdict(list)
    for device in _automatic(case):
        targets[device.regulated_bus].append(device.target_pu)
    astray = []
    for device in _automatic(written):
        at_its_bus = targets.get(device.regulated_bus, [stored[device.regulated_bus]])
        if met := [target for target in at_its_bus if _aims_at(device, target)]:
            at_its_bus.remove(met[0])  # each serves one device
        else:
            astray.append(device)
    solved = (astray and _voltages(written)) or {}
    names = [it.name for it in astray if not _aims_at(it, abs(solved.get(it.regulated_bus, 0)))]
    return [f"it lacks the new target of {name_list(names)}"] if names else []


def _automatic(case: Case) -> list[Any]:
    devices: list[Branch | Shunt] = [*case.branches, *case.shunts]
    return [it for it in devices if it.in_service and it.regulated_bus and it.target_pu]


def _aims_at(device: Any, vm_pu: float) -> bool:
    return abs(device.target_pu - vm_pu) <= _VOLTAGE_PU


def notes_on_loads(written: Case, case: Case) -> list[str]:
    """Loads are no targets, so those that the edited file gives otherwise only get notes."""
    notes, loads = LabelledNotes(case), {load.name: load for load in written.loads}
    for wanted in (load for load in case.loads if load.in_service):
        load = loads.get(wanted.name, replace(wanted, p_mw=0.0, q_mvar=0.0))
        for field in ("p_mw", "q_mvar"):
            if abs(getattr(load, field) - getattr(wanted, field)) > _POWER_MVA:
                notes.add(Note.NO_PLACE.format(field=field, table="loads"), load.name)
        if abs(load.taken_at_pu - wanted.taken_at_pu) > _VOLTAGE_PU:
            notes.add(Note.LAWS_KEPT, load.name)
    for wanted_unit, unit in paired(case.units, written.units):
        is_set = unit.in_service and not (unit.is_plant or unit.mw_per_deg)
        if is_set and abs(unit.p_mw - wanted_unit.p_mw) > _POWER_MVA:
            notes.add(Note.NO_PLACE.format(field="p_mw", table="units"), unit.name)
    return notes.texts()
