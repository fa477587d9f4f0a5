"""A table of outages: each one's name, and the elements that it takes."""

import re
from collections.abc import Sequence
from typing import Any

from rpd.errors import InputError
from rpd.files.tables.rows import read_sheet
from rpd.files.tables.table import Table, cell_text, fold, make_table

_NAME = ("outage", "outagename", "contingency", "contingencyname", "name")
_ELEMENTS = ("element", "elements", "element1", "equipment", "branch")
_ELEMENT = re.compile(r"(elements?|equipment|branch|line|transformer|unit|generator)(id|name)?\d*")
_REMARK = re.compile("remark|note|comment|descri")


def read_outage_list(source: Any) -> dict[str, tuple[str, ...]]:
    """From a path or a DataFrame. An outage's elements stand side by side, or on several rows."""
    table, faults = make_table(read_sheet(source, "outage", _rank, None))
    name_column, element_columns = _columns(table)
    outages: dict[str, dict[str, None]] = {}
    problems = [fault.text for fault in faults]
    for row in table.rows:
        name = cell_text(row.cells[name_column])
        elements = [it for k in element_columns for it in _names(row.cells[k])]
        if not name:
            problems.append(f"{table.place(row)}: the outage has no name; give it on every row")
        elif not elements:
            problems.append(f"{table.place(row)}: {name!r} takes no element; name one")
        outages.setdefault(name, {}).update(dict.fromkeys(elements))
    if not table.rows:
        problems.append("there are no rows under the header; add one for each outage")
    if problems:
        raise InputError.listing(table.where, problems)
    return {name: tuple(elements) for name, elements in outages.items()}


def _rank(cells: Sequence[Any]) -> int:
    """How much a row looks like the header."""
    headings = [fold(it) for it in cells if isinstance(it, str)]
    return 2 * any(it in _NAME for it in headings) + any(it in _ELEMENTS for it in headings)


def _columns(table: Table) -> tuple[int, list[int]]:
    """A lone column lists elements that go out one at a time."""
    headings = [*map(fold, table.columns)]
    used = [k for k, it in enumerate(headings) if not _REMARK.match(it)]
    if len(used) == 1:
        return used[0], used
    name = next((headings.index(it) for it in _NAME if it in headings), None)
    if name is None:
        raise InputError(f"{table.where}: no column is headed 'outage'; add that heading")
    elements = [k for k in used if k != name]
    if unknown := [table.columns[k] for k in elements if not _ELEMENT.fullmatch(headings[k])]:
        advice = "head it 'element', 'element 2' and so on, or 'remark'"
        problems = (f"column {it!r} is not known; {advice}" for it in unknown)
        raise InputError.listing(table.where, problems)
    return name, elements


def _names(cell: Any) -> list[str]:
    """A DataFrame's cell may hold a list."""
    cells = cell if isinstance(cell, list | tuple) else [cell]
    return [cell_text(it) for it in cells if it is not None]
