"""The numeric tables that MATPOWER files and PYPOWER dicts share, and their faults."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from rpd.errors import InputError
from rpd.formats.notes import Note, Notes


class Table(NamedTuple):
    columns: int  # at least
    buses: int  # how many bus numbers lead each row
    status: int | None  # its column, from 0


# The last two are PowerModels' extensions.
TABLES = {
    "bus": Table(13, 0, None),
    "gen": Table(10, 1, 7),
    "branch": Table(11, 2, 10),
    "dcline": Table(17, 2, 2),
    "switch": Table(7, 2, 6),
    "storage": Table(17, 1, 16),
}


class Row(NamedTuple):
    """In a file, `text` is the row as written and `start` its offset."""

    place: str
    cells: list[str]
    start: int = 0
    text: str = ""


Tables = dict[str, list[Row]]


def check_tables(tables: Tables, where: str, notes: Notes) -> None:
    """Refuse the tables, or leave them with plain numbers at known buses."""
    if problems := [*_cell_problems(tables)] or [*_bus_problems(tables, notes)]:
        raise InputError.listing(where, problems)


def is_off(name: str, row: Row) -> bool:
    status = TABLES[name].status
    if status is None:
        return is_number(row.cells[1]) and float(row.cells[1]) == 4
    return is_number(row.cells[status]) and float(row.cells[status]) <= 0


def _cell_problems(tables: Tables) -> Iterator[str]:
    for name, rows in tables.items():
        widths, least = [len(row.cells) for row in rows], TABLES[name].columns
        width = max(max(set(widths), key=widths.count, default=0), least)
        for row in rows:
            if len(row.cells) != width:
                yield f"{row.place}: this {name} row has {len(row.cells)} values; it needs {width}"
            for column, cell in enumerate(row.cells, 1):
                if is_number(cell):
                    continue
                unused = len(row.cells) == width and (column > least or is_off(name, row))
                if unused and cell.lstrip("+-").lower() == "nan":
                    row.cells[column - 1] = "0"
                else:
                    yield (
                        f"{row.place}: {name} column {column} is {cell!r}; give a number, with a "
                        "decimal point"
                    )


def _bus_problems(tables: Tables, notes: Notes) -> Iterator[str]:
    places: dict[float, str] = {}
    for place, (number, kind, *_), *_ in tables["bus"]:
        if float(number) in places:
            yield f"{place}: bus {number} is also on {places[float(number)]}; renumber one"
        if not float(number).is_integer() or float(number) < 0:
            yield f"{place}: the bus number is {number}; give a whole number, not negative"
        if float(kind) not in (1, 2, 3, 4):
            yield f"{place}: bus {number} has type {kind}; give 1, 2, 3 or 4"
        places[float(number)] = place
    for name, rows in tables.items():
        kept = []
        for row in rows:
            unknown = [bus for bus in row.cells[: TABLES[name].buses] if float(bus) not in places]
            if unknown and is_off(name, row):
                notes.add(Note.STRAY, row.place)
                continue
            kept.append(row)
            for bus in unknown:
                yield f"{row.place}: {name} at unknown bus {bus}; add the bus or correct the number"
        rows[:] = kept


def is_number(cell: str) -> bool:
    try:
        return not math.isnan(float(cell)) and "_" not in cell
    except ValueError:
        return False
