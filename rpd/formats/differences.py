"""How a case differs from the file that it was read from, or is written to."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from rpd.case import Case, Unit
from rpd.case.declaration import Role, declared
from rpd.case.elements import TABLES, Element
from rpd.errors import InputError, name_list
from rpd.formats.notes import Note, Notes

_E = TypeVar("_E", bound=Element)


def paired(before: Sequence[_E], after: Sequence[_E]) -> list[tuple[_E, _E]]:
    """Each element with its namesake, in the first list's order."""
    by_name = {element.name: element for element in after}
    return [(element, by_name[element.name]) for element in before]


def beyond_an_edit(
    before: Case, case: Case, where: str, carried: Collection[str] = ()
) -> list[str]:
    """Notes on the changes that an edit leaves out. One that alters the power flow is refused."""
    problems = ["base_mva differs"] if case.base_mva != before.base_mva else []
    for table in TABLES:
        old, new = ({element.name for element in getattr(each, table)} for each in (before, case))
        for lacking, names in (("file", new - old), ("case", old - new)):
            if names:
                problems.append(f"the {lacking} has no {table} {name_list(sorted(names))}")
    fields_left: dict[str, list[str]] = defaultdict(list)
    names_left: dict[str, list[str]] = defaultdict(list)
    for table, field, role, changed in () if problems else _changed(before, case):
        if role is Role.PHYSICAL:
            problems.append(f"{field} differs for {table} {name_list(changed)}")
        elif role is Role.DATA and field not in carried:
            fields_left[table].append(field)
            names_left[table] += changed
    notes = Notes()
    for table, left in fields_left.items():
        notes.add(
            Note.FIELDS_NOT_WRITTEN.format(fields=", ".join(left), table=table), *names_left[table]
        )
    if case.frequency_hz != before.frequency_hz:
        notes.add(Note.FREQUENCY_NOT_WRITTEN)
    if problems:
        remedy = "an edit writes only set points and loads, so save this case without `original`"
        raise InputError.listing(where, [f"{problem}; {remedy}" for problem in problems])
    return notes.texts()


def missed_by_an_edit(written: Case, case: Case) -> list[str]:
    """Notes on the values that the edited file, when read again, does not give."""
    notes = Notes()
    holding = {unit.name for unit in written.units if unit.v_set_pu is None}
    for table, field, role, changed in _changed(_as_meant(written, case), case):
        for name in changed if role is Role.SET_POINT else ():
            if field == "v_set_pu" and name in holding:
                notes.add(Note.Q_FOR_VOLTAGE, name)
            else:
                notes.add(Note.NO_PLACE.format(field=field, table=table), name)
    for load, wanted in paired(written.loads, case.loads):
        if load.in_service and _differ(load.taken_at_pu, wanted.taken_at_pu):
            notes.add(Note.LAWS_KEPT, load.name)
    return notes.texts()


def _as_meant(written: Case, case: Case) -> Case:
    """The written case, with the units' own values wherever the file says the same otherwise."""
    vm = {bus.name: bus.vm_pu for bus in case.buses}
    read, wanted = (_plant_shares(each) for each in (written, case))
    units = []
    for unit, own in paired(written.units, case.units):
        same: list[str] = []
        if not (unit.q_share_pct and own.target_pu) or not _differ(read[own.bus], wanted[own.bus]):
            same.append("q_share_pct")
        # A unit that cannot hold its Q in the file gives it at the case's voltage.
        if own.regulated_bus and own.v_set_pu is None and not _differ(unit.v_set_pu, vm[own.bus]):
            same.append("v_set_pu")
        if _is_local(unit) and _is_local(own) and not _differ(_held(unit), _held(own)):
            same += ["regulated_bus", "target_pu", "v_set_pu"]
        units.append(replace(unit, **{field: getattr(own, field) for field in same}))
    return written.replace(units=units)


def _is_local(unit: Unit) -> bool:
    return unit.target_pu is None or unit.regulated_bus == unit.bus


def _held(unit: Unit) -> float | None:
    return unit.target_pu or unit.v_set_pu


def _plant_shares(case: Case) -> dict[str, float]:
    shares: dict[str, float] = defaultdict(float)
    for unit in case.units:
        if unit.in_service and unit.target_pu:
            shares[unit.bus] += unit.q_share_pct or 0.0
    return shares


def _changed(before: Case, case: Case) -> Iterator[tuple[str, str, Role, list[str]]]:
    for table, kind in TABLES.items():
        pairs = [(a, b) for a, b in paired(getattr(before, table), getattr(case, table)) if a != b]
        for field, role in ((it.name, says.role) for it, says in declared(kind).items()):
            names = [a.name for a, b in pairs if _differ(getattr(a, field), getattr(b, field))]
            if names:
                yield table, field, role, names


def _differ(old: Any, new: Any) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return not math.isclose(old, new, rel_tol=1e-9, abs_tol=1e-12)
    if isinstance(old, str) and isinstance(new, str):  # the file's code page may be unknown here
        return old.encode("ascii", "ignore").strip() != new.encode("ascii", "ignore").strip()
    return bool(old != new)
