"""The numeric tables that MATPOWER files and PYPOWER dicts share."""

import math
from collections.abc import Iterator

from rpd.errors import InputError
from rpd.files.grids.powerio.parsed import Parsed, parse

LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17}
_BUS_COLUMNS = {"bus": 0, "gen": 1, "branch": 2, "dcline": 2}  # how many lead each row
Rows = list[tuple[str, list[str]]]  # the place of each row, and its cells


def parse_tables(base_mva: str, tables: dict[str, Rows], where: str, code: list[str]) -> Parsed:
    """Check MATPOWER's tables, and have powerio read them followed by `code`."""
    if problems := [*_table_problems(tables)] or [*_bus_problems(tables)]:
        raise InputError.listing(where, problems)
    lines = ["function mpc = case", "mpc.version = '2';", f"mpc.baseMVA = {base_mva};"]
    for name, rows in tables.items():
        no_angle_limits = ["-360", "360"] if name == "branch" else []
        lines.append(f"mpc.{name} = [")
        lines += (" ".join(cells + no_angle_limits[len(cells) - 11 :]) + ";" for _, cells in rows)
        lines.append("];")
    parsed = parse("\n".join([*lines, *code, ""]), where, "matpower")
    if any(kind.endswith("INDEXED_ASSIGNMENT") for kind, _ in parsed.findings):
        raise InputError(
            f"{where}: its unit conversions are not MATPOWER's usual ones; run the file in "
            "MATLAB or Octave, and write it with savecase"
        )
    return parsed


def _table_problems(tables: dict[str, Rows]) -> Iterator[str]:
    for name, rows in tables.items():
        widths = [len(cells) for _, cells in rows]
        width = max(max(set(widths), key=widths.count, default=0), LEAST_COLUMNS[name])
        for place, cells in rows:
            if len(cells) != width:
                yield f"{place}: this {name} row has {len(cells)} values; it needs {width}"
            for column, cell in enumerate(cells, 1):
                if not _is_number(cell, may_be_nan=column > LEAST_COLUMNS[name]):
                    yield (
                        f"{place}: {name} column {column} is {cell!r}; give a number, with a "
                        "decimal point"
                    )


def _bus_problems(tables: dict[str, Rows]) -> Iterator[str]:
    places: dict[float, str] = {}
    for place, (number, kind, *_) in tables["bus"]:
        if float(number) in places:
            yield f"{place}: bus {number} is also on {places[float(number)]}; renumber one"
        if not float(number).is_integer() or float(number) < 0:
            yield f"{place}: the bus number is {number}; give a whole number, not negative"
        if float(kind) not in (1, 2, 3, 4):
            yield f"{place}: bus {number} has type {kind}; give 1, 2, 3 or 4"
        places[float(number)] = place
    for name, rows in tables.items():
        for place, cells in rows:
            for bus in cells[: _BUS_COLUMNS[name]]:
                if float(bus) not in places:
                    yield f"{place}: {name} at unknown bus {bus}; add the bus or correct the number"


def _is_number(cell: str, *, may_be_nan: bool) -> bool:
    try:
        return not math.isnan(float(cell)) or may_be_nan
    except ValueError:
        return False
