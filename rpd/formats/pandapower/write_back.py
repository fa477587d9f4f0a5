"""A case's set points, written into the text of the pandapower file that it came from."""

import json
from typing import Any

from rpd.case import Case
from rpd.case.unit_table import UNIT_FIELDS
from rpd.errors import InputError
from rpd.formats.notes import Note, Notes
from rpd.formats.pandapower.json_file import UNIT_DATA, net_of, tables_of
from rpd.formats.pandapower.read import read_pandapower, solve
from rpd.formats.pandapower.retarget import Targets
from rpd.formats.pandapower.splice import Edits, spliced
from rpd.formats.pandapower.write import Cells, changed_cells, changed_targets, with_cells


def edited_json(text: str, where: str, case: Case) -> tuple[str, list[str]]:
    """The new text, and notes on what pandapower will see otherwise than rpd."""
    document = json.loads(text)
    net, tables = net_of(document, where), tables_of(document)
    original, reader = read_pandapower(net, where)
    cells, edits = changed_cells(original, reader, case), Edits()
    notes = [Note.OTHER_LOSSES.format(cause=kind.rstrip(".")) for kind in reader.departures]
    for table in dict.fromkeys(table for table, _, _ in cells):
        _edit_cells(edits["_object"][table], tables[table], table, cells, where)
    if cells and len(net.res_bus):
        _edit_results(edits["_object"], tables, with_cells(net, cells), notes)
    locks = Notes()
    _edit_targets(edits, tables, changed_targets(net, reader, case, cells, locks))
    notes += locks.texts()
    rows = _unit_rows(original, case)
    if rows or UNIT_DATA in document:
        edits[UNIT_DATA] = {"version": 1, "rows": rows}
    if rows:
        notes.append(Note.UNIT_DATA.format(key=UNIT_DATA))
    return spliced(text, edits), notes


def _edit_cells(edits: Edits, stored: Any, table: str, cells: Cells, where: str) -> None:
    frame = json.loads(stored["_object"])
    positions = {index: position for position, index in enumerate(frame.get("index", ()))}
    for (of_table, index, column), value in cells.items():
        if of_table != table:
            continue
        if index not in positions or column not in frame["columns"]:
            raise InputError(
                f"{where}: its {table} table has an old layout; load and save the file in "
                "pandapower first"
            )
        if "int" in stored.get("dtype", {}).get(column, "").lower():
            if value.is_integer():
                value = int(value)
            else:
                edits["dtype"][column] = "float64"
        edits["_object"]["data"][positions[index]][frame["columns"].index(column)] = value


def _edit_targets(edits: Edits, tables: dict[str, Any], targets: Targets) -> None:
    if not targets:
        return
    frame = json.loads(tables["controller"]["_object"])
    positions = {index: position for position, index in enumerate(frame["index"])}
    rows, column = (
        edits["_object"]["controller"]["_object"]["data"],
        frame["columns"].index("object"),
    )
    for (index, attribute), value in targets.items():
        array = {"_module": "numpy", "_class": "array", "_object": value, "dtype": "float64"}
        attributes = rows[positions[index]][column]["_object"]
        attributes[attribute] = array if isinstance(value, list) else value


def _edit_results(edits: Edits, tables: dict[str, Any], net: Any, notes: list[str]) -> None:
    """The stored solution is pandapower's own, at the new set points."""
    solved = solve(net)
    if not solved:
        notes.append(Note.RESULTS_EMPTIED)
    for table, stored in tables.items():
        if table.startswith("res_") and table.removeprefix("res_") in net and table in net:
            rows = net[table].to_json(orient="split", double_precision=15)
            if len(net[table]) or json.loads(stored["_object"]).get("data"):
                edits[table]["_object"] = rows
    for flag, value in (("converged", solved), ("OPF_converged", False)):
        if flag in tables:
            edits[flag] = value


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
