"""What the edits of all formats share. An edit is the user's own file, with new set points."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from rpd.case import Case, Unit
from rpd.case.declaration import Role, declared
from rpd.case.elements import TABLES, Element
from rpd.errors import InputError, name_list
from rpd.formats.grid_file import GridFile, Written
from rpd.formats.notes import Note, Notes
from rpd.grid.bands import position_of

_E = TypeVar("_E", bound=Element)
Splice = tuple[int, int, str]  # the text that takes the place of a span


def edited_text(
    file: GridFile,
    case: Case,
    read: Callable[[str, str], Case],
    splices: Callable[[str, str, Case, Case, Notes], Iterable[Splice]],
) -> Written:
    """A text format's file with some spans replaced, and every other byte as it was."""
    text, codec = file.verbatim()
    # As readers expect it, with every character still at its offset.
    plain = text.replace("\r\r\n", "  \n").replace("\r\n", " \n").replace("\r", "\n")
    plain = plain.replace("\ufeff", " ").replace("\x1a", " ")
    before, notes = read(plain, file.where), Notes()
    left_out = beyond_an_edit(before, case, file.where)
    pieces, done = [], 0
    for start, end, new in sorted(splices(plain, file.where, before, case, notes)):
        pieces += [text[done:start], new]
        done = end
    return Written("".join([*pieces, text[done:]]).encode(codec), left_out + notes.texts())


def paired(before: Sequence[_E], after: Sequence[_E]) -> list[tuple[_E, _E]]:
    """Each element with its namesake, in the first list's order."""
    by_name = {element.name: element for element in after}
    return [(element, by_name[element.name]) for element in before]


def has_new_targets(before: Case, case: Case) -> bool:
    """Whether any control is told anything new. If none is, those unknown to rpd stay as well."""

    def told(element: Any) -> list[Any]:
        if isinstance(element, Unit):
            targets = [element.v_set_pu, element.target_pu, element.target_mvar]
            holds_q = targets == [None] * 3
            return [*targets, element.q_share_pct, element.q_mvar if holds_q else None]
        return [element.target_pu or position_of(element)]

    pairs = (
        pair
        for table in ("branches", "shunts", "units")
        for pair in paired(getattr(before, table), getattr(case, table))
    )
    return any(
        any(map(_differ, told(old), told(new)))
        for old, new in pairs
        if old != new and not _has_woken(old, new)
    )


def _has_woken(old: Any, new: Any) -> bool:
    return isinstance(old, Unit) and (new.target_pu or new.v_set_pu) in old.standby_pu[1:3]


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
