"""How a case differs from the file that it was read from, or is written to."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from typing import Any, TypeVar

from rpd.case import Case
from rpd.case.elements import TABLES, Element
from rpd.errors import InputError, name_list
from rpd.files.grids.notes import Notes

_E = TypeVar("_E", bound=Element)

# Set points, device positions, loads and the stored solution: what an edit of a file writes.
_WRITTEN = {"p_mw", "q_mvar", "v_set_pu", "vm_pu", "va_deg", "ratio", "b_mvar"}
# A file that missed a change to one of these would have another power flow than the case.
_PHYSICAL = {"bus", "from_bus", "to_bus", "in_service", "reference", "shift_deg", "g_mw", "r_pu"}
_PHYSICAL |= {"x_pu", "g_pu", "b_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu"}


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
    for table, field, changed in () if problems else _changed(before, case):
        if field in _PHYSICAL:
            problems.append(f"{field} differs for {table} {name_list(changed)}")
        elif field not in _WRITTEN and field not in carried:
            fields_left[table].append(field)
            names_left[table] += changed
    notes = Notes()
    for table, left in fields_left.items():
        notes.add(
            f"An edit does not write the case's {', '.join(left)} of {table}", *names_left[table]
        )
    if case.frequency_hz != before.frequency_hz:
        notes.add("An edit does not write the case's frequency")
    if problems:
        remedy = "an edit writes only set points and loads, so save this case without `original`"
        raise InputError.listing(where, [f"{problem}; {remedy}" for problem in problems])
    return notes.texts()


def missed_by_an_edit(written: Case, case: Case) -> list[str]:
    """Notes on the values that the edited file, when read again, does not give."""
    notes = Notes()
    holding = {unit.name for unit in written.units if unit.v_set_pu is None}
    for table, field, changed in _changed(written, case):
        for name in changed if field in _WRITTEN else ():
            if field == "v_set_pu" and name in holding:
                notes.add("Units that hold their Q in the file get the new Q, not a voltage", name)
            else:
                notes.add(f"The file has no place for the new {field} of {table}", name)
    return notes.texts()


def _changed(before: Case, case: Case) -> Iterator[tuple[str, str, list[str]]]:
    for table, kind in TABLES.items():
        pairs = [(a, b) for a, b in paired(getattr(before, table), getattr(case, table)) if a != b]
        for field in (each.name for each in fields(kind)):
            names = [a.name for a, b in pairs if _differ(getattr(a, field), getattr(b, field))]
            if names:
                yield table, field, names


def _differ(old: Any, new: Any) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return not math.isclose(old, new, rel_tol=1e-9, abs_tol=1e-12)
    if isinstance(old, str):  # the file's code page may be unknown here
        return bool(old.encode("ascii", "ignore") != new.encode("ascii", "ignore"))
    return bool(old != new)
