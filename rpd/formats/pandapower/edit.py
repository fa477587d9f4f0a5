"""A case's set points, in the pandapower file that it came from. No other value changes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rpd.case import Case
from rpd.case.unit_table import UNIT_FIELDS
from rpd.errors import InputError
from rpd.formats.edit import beyond_an_edit
from rpd.formats.grid_file import GridFile, Written
from rpd.formats.notes import Note
from rpd.formats.pandapower.json_file import UNIT_DATA, content_of, net_of
from rpd.formats.pandapower.read import read_pandapower, solve
from rpd.formats.pandapower.retarget import Targets
from rpd.formats.pandapower.write import Cells, changed_cells, changed_targets, with_cells


def edit(file: GridFile, case: Case, target: Path) -> Written:
    text, codec = file.verbatim()
    mark = "\ufeff" * text.startswith("\ufeff")
    document = json.loads(text.removeprefix(mark))
    net = net_of(document, file.where)
    original, reader = read_pandapower(net, file.where)
    notes = beyond_an_edit(original, case, file.where, carried=UNIT_FIELDS)
    cells = changed_cells(original, reader, case)
    notes += [Note.OTHER_LOSSES.format(cause=kind.rstrip(".")) for kind in reader.departures]
    with _opened(document) as tables:
        for table in dict.fromkeys(table for table, _, _ in cells):
            _edit_cells(tables[table], table, cells, file.where)
        if cells and len(net.res_bus):
            _edit_results(tables, with_cells(net, cells), notes)
        if targets := changed_targets(net, original, reader, case, cells):
            _edit_targets(tables["controller"], targets)
    rows = _unit_rows(original, case)
    if rows or UNIT_DATA in document:
        document[UNIT_DATA] = {"version": 1, "rows": rows}
    if rows:
        notes.append(Note.UNIT_DATA.format(key=UNIT_DATA))
    return Written((mark + json.dumps(document, indent=2)).encode(codec), notes)


@contextmanager
def _opened(stored: dict[str, Any]) -> Iterator[Any]:
    """An object's content, to change in place. pandapower may keep it as JSON inside a string."""
    yield (content := content_of(stored))
    if isinstance(stored["_object"], str):
        stored["_object"] = json.dumps(content, separators=(",", ":"))


def _edit_cells(stored: dict[str, Any], table: str, cells: Cells, where: str) -> None:
    with _opened(stored) as frame:
        rows = dict(zip(frame.get("index", ()), frame.get("data", ()), strict=True))
        for (of_table, index, column), value in cells.items():
            if of_table != table:
                continue
            if index not in rows or column not in frame["columns"]:
                raise InputError(
                    f"{where}: its {table} table has an old layout; load and save the file in "
                    "pandapower first"
                )
            if "int" in stored.get("dtype", {}).get(column, "").lower():
                if value.is_integer():
                    value = int(value)
                else:
                    stored["dtype"][column] = "float64"
            rows[index][frame["columns"].index(column)] = value


def _edit_targets(stored: dict[str, Any], targets: Targets) -> None:
    with _opened(stored) as frame:
        rows = dict(zip(frame["index"], frame["data"], strict=True))
        for (index, attribute), value in targets.items():
            array = {"_module": "numpy", "_class": "array", "_object": value, "dtype": "float64"}
            with _opened(rows[index][frame["columns"].index("object")]) as attributes:
                attributes[attribute] = array if isinstance(value, list) else value


def _edit_results(tables: dict[str, Any], net: Any, notes: list[str]) -> None:
    """The stored solution is pandapower's own, at the new set points."""
    solved = solve(net)
    if not solved:
        notes.append(Note.RESULTS_EMPTIED)
    for table, stored in tables.items():
        if table.startswith("res_") and table.removeprefix("res_") in net and table in net:
            rows = net[table].to_json(orient="split", double_precision=15)
            if len(net[table]) or json.loads(stored["_object"]).get("data"):
                stored["_object"] = rows
    for flag, value in (("converged", solved), ("OPF_converged", False)):
        if flag in tables:
            tables[flag] = value


def _unit_rows(original: Case, case: Case) -> list[dict[str, Any]]:
    before = {unit.name: unit for unit in original.units}
    rows = []
    for unit in case.units:
        values = {field: getattr(unit, field) for field in UNIT_FIELDS}
        if new := {f: v for f, v in values.items() if v != getattr(before[unit.name], f)}:
            rows.append(
                {"name": unit.name} | {f: "" if v is None else str(v) for f, v in new.items()}
            )
    return rows
