"""The unit table: machine data and ownership that grid files lack."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any

from rpd.case import Bus, Case, Unit
from rpd.case.elements import UNIT_KINDS, changed
from rpd.errors import InputError, name_list, suggestion
from rpd.files.tables.money import CURRENCIES, currency_name, distinct_currencies
from rpd.files.tables.rows import Row, read_sheet
from rpd.files.tables.table import Table, cell_text, fold, make_table

_SPELLINGS = {
    "name": ["unit", "unit name", "generator"],
    "kind": ["type", "unit kind", "unit type"],
    "owner": ["genco", "company"],
    "rating_mva": ["rating", "S", "S (MVA)", "S_n", "S_n (MVA)"],
    "xd_pu": ["x_d"],
    "eq_max_pu": ["E_q,max"],
    "droop_pct": ["droop", "droop (percent)"],
    "participates": ["taking part", "takes part", "participating", "participate"],
    "offer_per_mvarh": [],
}
UNIT_FIELDS = [field for field in _SPELLINGS if field != "name"]
# Grid files have places of their own for these, so a pandapower file does not carry them for us.
_SPELLINGS |= {
    "q_min_mvar": ["Q min", "Q min (MVAr)"],
    "q_max_mvar": ["Q max", "Q max (MVAr)"],
    "q_curve": ["capability curve"],
    "regulated_bus": ["controlled bus", "remote bus"],
    "target_pu": ["target (p.u.)"],
    "target_kv": ["target (kV)"],
    "q_share_pct": ["Q share", "Q share (percent)", "RMPCT"],
    "at_border": [],
}
_FIELDS = {fold(text): field for field, texts in _SPELLINGS.items() for text in (field, *texts)}
# Not among the spellings, as "Office" would then pass for a slip of the pen.
_OFFER = re.compile(f"offers?(price)?(in)?(?P<money>{'|'.join(CURRENCIES)})?((per)?mvarh)?")
_KINDS = {fold(kind): kind for kind in UNIT_KINDS}
_ANSWERS = dict.fromkeys(["yes", "y", "true", "1", "ja", "sant", "sann"], True)
_ANSWERS |= dict.fromkeys(["no", "n", "false", "0", "nej", "nei", "falskt", "usann"], False)
_REMARKS = re.compile("remark|note|comment|descri|source|info|kommentar|merknad|notat|anm[äe]rk")
_MOST_SUGGESTIONS = 20  # each one searches all of the names
# Outside these, a value was meant in another unit, such as kV or percent.
_PER_UNIT = {"target_pu": (0.5, 1.5), "xd_pu": (0, 10), "eq_max_pu": (0, 10)}


def apply_unit_table(
    case: Case, source: Any, encoding: str | None = None, absent: list[str] | None = None
) -> Case:
    """A copy of the case with the table's filled cells written into its units.

    A unit that the case lacks is a fault, unless there is a list `absent` to take its name.
    """
    sheet = read_sheet(source, "name", _is_header, encoding)
    table, faults = make_table(sheet, list(_headings(sheet.header)))
    problems = [fault.text for fault in faults]
    columns, remarks = _columns(table, problems)
    notes = [*case.notes, *table.notes]
    if remarks:
        notes.append(f"These columns of the unit table are taken as remarks: {name_list(remarks)}.")
    name_column = columns.pop("name")
    units = {unit.name: unit for unit in case.units}
    buses = {bus.name: bus for bus in case.buses}
    names, bus_names = _names(case.units), _names(case.buses)
    listed: dict[str, Row] = {}
    for row in table.rows:
        name, place = cell_text(row.cells[name_column]), table.place(row)
        name, known_problems = names.get(name) or names.get(_whole(name), name), len(problems)
        changes = dict(_changes(table, row, columns, problems))
        if len(problems) > known_problems and "rating_mva" not in changes:
            changes.pop("kind", None)  # a round rotor's rating may be the cell at fault
        if not name:
            problems.append(f"{place}: the name is empty; fill it in or remove the row")
        elif name not in units and (
            alike := name_list(it.name for it in case.units if it.label == name)
        ):
            problems.append(f"{place}: several units are called {name!r}; write one of {alike}")
        elif name not in units and absent is not None:
            absent.append(name)
        elif name not in units:
            hint = suggestion(name, names) if len(problems) < _MOST_SUGGESTIONS else ""
            problems.append(f"{place}: {case.name} has no unit {name!r}{hint}; correct the name")
        elif name in listed:
            problems.append(f"{place}: {name!r} is also on {table.place(listed[name])}; keep one")
        else:
            listed[name] = row
            unit = units[name]
            if "at_border" in changes:
                buses[unit.bus] = changed(buses[unit.bus], border=changes.pop("at_border"))
            try:
                units[name] = changed(unit, **_with_control(unit, changes, buses, bus_names))
            except ValueError as error:
                problems.append(f"{place}: {error}")
    if not table.rows:
        problems.append("there are no rows under the header; add one for each unit to change")
    if (offers := columns.get("offer_per_mvarh")) is not None:
        given = {name for name, row in listed.items() if row.cells[offers] is not None}
        case = _with_offer_currency(
            case, table.columns[offers], {*given, *(absent or ())}, problems
        )
    try:
        case = case.replace(units=units.values(), buses=buses.values(), notes=notes)
    except InputError as error:
        places = {f"unit {name!r}": table.place(row) for name, row in listed.items()}
        for problem in error.problems:
            at = places.get(problem.partition(": ")[0])
            problems.append(f"{at}: {problem}" if at else problem)
    if problems:
        raise InputError.listing(table.where, problems)
    return case


def _with_offer_currency(case: Case, heading: str, given: set[str], problems: list[str]) -> Case:
    """`given` are the units whose offers the column replaces."""
    if not given:
        return case
    found = re.search("(?P<money>[€£$])", heading) or _OFFER.fullmatch(fold(heading))
    named = currency_name((found and found["money"]) or "")
    has_others = any(it.offer_per_mvarh and it.name not in given for it in case.units)
    earlier = case.offer_currency if has_others else ""
    if len(distinct_currencies([named, earlier])) > 1:
        problems.append(
            f"column {heading!r} is in {named}, but the case's other offers are in {earlier}, and "
            "nothing is converted; give all in one currency"
        )
    return case.replace(offer_currency=named or earlier)


def _names(elements: Sequence[Bus | Unit]) -> dict[str, str]:
    """Each name, by itself and by a label that no other element has."""
    uses = Counter(it.label for it in elements)
    by_label = {it.label: it.name for it in elements if it.label and uses[it.label] == 1}
    return by_label | {it.name: it.name for it in elements}


def _whole(text: str) -> str:
    """In a column with an empty cell, pandas writes 3 as 3.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _with_control(
    unit: Unit, changes: dict[str, Any], buses: dict[str, Bus], bus_names: dict[str, str]
) -> dict[str, Any]:
    """The changes, with the regulated bus by its name and its target in per unit."""
    watched = changes.get("regulated_bus", unit.regulated_bus or unit.bus)
    if not (name := bus_names.get(watched) or bus_names.get(_whole(watched))):
        raise ValueError(f"no bus is named {watched!r}{suggestion(watched, bus_names)}; correct it")
    bus, control = buses[name], dict[str, Any]()
    if "target_kv" in changes:
        if "target_pu" in changes or not bus.base_kv:
            why = "the target is given twice" if bus.base_kv else f"bus {bus.name!r} has no base_kv"
            raise ValueError(f"{why}; give target_pu alone")
        target_kv, (low, high) = changes.pop("target_kv"), _PER_UNIT["target_pu"]
        changes["target_pu"] = target_kv / bus.base_kv
        if not low <= changes["target_pu"] <= high:
            raise ValueError(
                f"target_kv is {target_kv:g}, but bus {bus.name!r} is at {bus.base_kv:g} kV; "
                "correct the target or the regulated bus"
            )
    if changes.keys() & {"regulated_bus", "target_pu"}:
        control = {"regulated_bus": bus.name, "regulated_branch": None, "target_mvar": None}
        if bus.name != unit.regulated_bus:  # the old target was for another bus
            control["target_pu"] = changes.get("target_pu")
    return changes | control


def _is_header(cells: Sequence[Any]) -> bool:
    return any(isinstance(cell, str) and _FIELDS.get(fold(cell)) == "name" for cell in cells)


def _headings(header: Row) -> Iterator[str]:
    """Columns of remarks may share a heading, so each repeat gets its column's number."""
    seen = set[str]()
    for number, heading in enumerate(map(cell_text, header.cells), 1):
        repeats = heading and fold(heading) in seen - _FIELDS.keys()
        seen.add(fold(heading))
        yield f"{heading} ({number})" if repeats else heading


def _columns(table: Table, problems: list[str]) -> tuple[dict[str, int], list[str]]:
    """The column of each field, and the headings of the remarks."""
    columns: dict[str, int] = {}
    remarks = []
    for index, heading in enumerate(table.columns):
        field = "offer_per_mvarh" if _OFFER.fullmatch(fold(heading)) else _FIELDS.get(fold(heading))
        if field is None:
            if problem := _why_no_remarks(table, index):
                problems.append(problem)
            else:
                remarks.append(heading)
        elif field in columns:
            first = table.columns[columns[field]]
            if first.casefold() != heading.casefold():  # that is a fault of the table's shape
                problems.append(f"columns {first!r} and {heading!r} both give {field}; keep one")
        else:
            columns[field] = index
    return columns, remarks


def _why_no_remarks(table: Table, index: int) -> str | None:
    """A heading near a real one, or a column of values, was meant to have an effect."""
    heading = table.columns[index]
    key = fold(heading)
    if _REMARKS.match(key):
        return None
    # Headings of controls are everyday words, which remarks resemble more easily.
    machine = [text for text, field in _FIELDS.items() if field in ("name", *UNIT_FIELDS)]
    near = get_close_matches(key, machine, 1, 0.7) + get_close_matches(key, _FIELDS, 1, 0.85)
    near += [it for it in machine if len(it) > 1 and key.startswith(it) and _FIELDS[it] != "name"]
    cells = [cell_text(cell) for cell in table.cells(index) if cell is not None]
    values = [
        text
        for text in cells
        if re.match(r"[-+−.,]?\d[\d\s.,%]*$", text) or fold(text) in (*_KINDS, *_ANSWERS)
    ]
    if not near and 2 * len(values) <= len(cells):
        return None
    guess = f" (did you mean {_FIELDS[near[0]]!r}?)" if near else ""
    hint = ", and quote E_q,max where commas separate" if key == "max" else ""
    return (
        f"unknown column {heading!r}{guess}; use {', '.join(_SPELLINGS)}{hint}, or start the "
        "heading with 'Note' if it holds remarks"
    )


def _changes(
    table: Table, row: Row, columns: dict[str, int], problems: list[str]
) -> Iterator[tuple[str, Any]]:
    for field, index in columns.items():
        if row.cells[index] is not None:
            try:
                yield field, _value(table, field, row.cells[index])
            except ValueError as error:
                problems.append(f"{table.place(row, index)}: {error}")


def _value(table: Table, field: str, cell: Any) -> Any:
    text = cell_text(cell)
    if field == "owner":
        return _whole(" ".join(text.split()))  # a no-break space must not make a second owner
    if field == "kind":
        if fold(text) not in _KINDS:
            raise ValueError(f"{text!r} is no kind of unit; write {', '.join(_KINDS.values())}")
        return _KINDS[fold(text)]
    if field == "regulated_bus":
        return text
    if field == "q_curve":
        return _curve(table, text)
    if field in ("participates", "at_border"):
        if (answer := _ANSWERS.get(_whole(text).casefold())) is None:
            raise ValueError(f"{text!r} is neither yes nor no; write one of those")
        return answer
    if field.endswith("_pct") and text.endswith("%"):
        return table.number(text[:-1].strip())
    number, (low, high) = table.number(cell), _PER_UNIT.get(field, (0, math.inf))
    if number and number > 0 and not low <= number <= high:  # the case itself checks the sign
        remedy = ", or head the column target_kv" if field == "target_pu" else ""
        raise ValueError(f"{number:g} is not per unit; give from {low:g} to {high:g}{remedy}")
    return number


def _curve(table: Table, text: str) -> list[list[Any]]:
    points = [part.split() for part in re.split("[;|]", text) if part.strip()]
    if any(len(point) != 3 for point in points):
        raise ValueError(
            f"{text!r} is no curve; write P, Q min and Q max for each point, as in "
            "'0 -100 200 | 150 -60 120'"
        )
    return sorted([table.number(number) for number in point] for point in points)
