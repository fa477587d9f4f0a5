"""How a case differs from the file that it was read from."""

from dataclasses import fields

from rpd.case import Case
from rpd.case.elements import TABLES
from rpd.errors import InputError, name_list
from rpd.files.grids.notes import Notes

# Set points, device positions and the stored solution: what an edit of a file writes.
_WRITTEN = {"p_mw", "q_mvar", "v_set_pu", "vm_pu", "va_deg", "ratio", "b_mvar"}
# A file that missed a change to one of these would have another power flow than the case.
_PHYSICAL = {"bus", "from_bus", "to_bus", "in_service", "reference", "shift_deg", "g_mw", "r_pu"}
_PHYSICAL |= {"x_pu", "g_pu", "b_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu"}


def unwritten_differences(before: Case, case: Case, where: str) -> list[str]:
    """Notes on the changes that an edit leaves out. One that alters the power flow is refused."""
    problems = ["base_mva differs"] if case.base_mva != before.base_mva else []
    changed: dict[tuple[str, str], list[str]] = {}
    for table, kind in TABLES.items():
        old = {element.name: element for element in getattr(before, table)}
        new = {element.name: element for element in getattr(case, table)}
        for lacking, names in (("file", new.keys() - old), ("case", old.keys() - new)):
            if names:
                problems.append(f"the {lacking} has no {table} {name_list(sorted(names))}")
        kept = [field.name for field in fields(kind) if field.name not in _WRITTEN]
        for name, element in new.items():
            if old.get(name, element) != element:
                for field in kept:
                    if getattr(element, field) != getattr(old[name], field):
                        changed.setdefault((table, field), []).append(name)
    notes = Notes()
    for (table, field), names in changed.items():
        if field in _PHYSICAL:
            problems.append(f"{field} differs for {table} {name_list(names)}")
        else:
            notes.add(f"The case's {field} is not written to the file, for {table}", *names)
    if problems:
        remedy = "an edit writes only set points, so save this case without `original`"
        raise InputError.listing(where, [f"{problem}; {remedy}" for problem in problems])
    return notes.texts()
