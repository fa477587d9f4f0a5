"""PYPOWER dicts, which hold MATPOWER's tables."""

from collections.abc import Mapping
from typing import Any

from rpd.case import Case
from rpd.case.validation import size_problem
from rpd.errors import InputError
from rpd.formats.matpower.read import read_script
from rpd.formats.matpower.script import Script
from rpd.formats.matpower.tables import TABLES, Row

_WHERE = "the PYPOWER dict"
# pandapower's to_ppc adds these; they change the admittances.
_EXTRA_ADMITTANCES = [f"branch_{part}" for part in ("g", "r_asym", "x_asym", "g_asym", "b_asym")]


def read_pypower(ppc: Mapping[str, Any]) -> Case:
    problems = [
        f"{key!r} is missing; add it"
        for key in ("baseMVA", "bus", "gen", "branch")
        if key not in ppc
    ]
    problems += [
        f"{key!r} is pandapower's own; pass the pandapower net itself"
        for key in _EXTRA_ADMITTANCES
        if key in ppc
    ]
    if problems:
        raise InputError.listing(_WHERE, problems)
    tables = {name: _rows(name, ppc[name]) for name in TABLES if name in ppc}
    others = [key for key in ppc if key not in TABLES and _is_table(ppc[key])]
    return read_script(Script(_text(ppc["baseMVA"]), tables, others), _WHERE)


def _is_table(value: Any) -> bool:
    return len(value) > 0 if isinstance(value, list) else bool(getattr(value, "size", 0))


def _rows(name: str, table: Any) -> list[Row]:
    try:
        if too_many := size_problem("buses" if name == "bus" else f"{name} rows", len(table)):
            raise InputError(f"{_WHERE}: {too_many}")
        return [Row(f"{name}[{k}]", [_text(cell) for cell in row]) for k, row in enumerate(table)]
    except TypeError:
        raise InputError(f"{_WHERE}: {name!r} is not a table; give a 2-D array") from None


def _text(cell: Any) -> str:
    try:
        return repr(float(getattr(cell, "real", cell)))
    except (TypeError, ValueError, OverflowError):
        return repr(cell)
