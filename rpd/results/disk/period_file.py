"""One period's file: a zip archive that reads back exactly, and quickly in part.

`summary.json` holds what `Result.to_dict` gives, or the reason for a failure. `NAME.json` lists a
table's columns and holds its text; `NAME.f8` holds its floats, column after column.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rpd.case import Case
from rpd.errors import InputError
from rpd.findings import Finding
from rpd.results.disk.migrations import VERSION, migrated_summary, missing_columns, missing_table
from rpd.results.instructions import Columns, as_table
from rpd.results.period import FAILED
from rpd.results.result import DayPeriod, Result, put_together, taken_apart

_FLOAT = np.dtype("<f8")


def pack_result(
    result: Result,
    notes: Sequence[Finding],
    case: Case | None = None,
    absent: Sequence[str] = (),
    stopped: Sequence[str] = (),
) -> bytes:
    """`absent` are the units of the unit table that the period's `case` lacks.

    `stopped` are those that its schedule has switched off.
    """
    summary, tables = taken_apart(replace(result, findings=[*result.findings, *notes]))
    # The folder holds the settings once, but "auto" may start each period in another way.
    summary |= {"settings": {"start": result.settings.start}, "absent_units": list(absent)}
    loads, units = (case.loads, case.units) if case else ((), ())
    tables["loads"] = pd.DataFrame(
        [(load.p_mw, load.q_mvar) for load in loads],
        pd.Index([load.name for load in loads], dtype=str, name="load"),
        ["p_mw", "q_mvar"],
        dtype=float,
    )
    outputs = {"unit": [unit.name for unit in units], "p_mw": [float(it.p_mw) for it in units]}
    tables |= {"scheduled": pd.DataFrame(outputs)} if units else {}
    summary["stopped_units"] = list(stopped)
    members = {"summary.json": _json(summary | {"version": VERSION})}
    for name, table in tables.items():
        members[f"{name}.json"], members[f"{name}.f8"] = _pack_table(table)
    return _zip(members)


def pack_failure(reason: str, notes: Sequence[Finding], *, bad_input: bool = False) -> bytes:
    return _zip({"summary.json": _json(failure(reason, notes) | {"bad_input": bad_input})})


def failure(reason: str, notes: Sequence[Finding] = ()) -> dict[str, Any]:
    """The summary of a period that has no result."""
    return {
        "version": VERSION,
        "status": FAILED,
        "message": reason,
        "relaxed_limits": [],
        "studies": {},
        "findings": [it._asdict() for it in notes],
    }


class Record:
    """A period's file, held in memory. Each table is unpacked when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
            self.summary = migrated_summary(json.loads(self._archive.read("summary.json")))

    def is_intact(self) -> bool:
        with self._reading():
            return self._archive.testzip() is None

    def columns(self, name: str) -> Columns:
        with self._reading():
            return self._read(name)[1] if self._has(name) else missing_table(name, self.columns)

    def result(self, time: str, settings: dict[str, Any]) -> Result:
        """`settings` are the day's, at this period's energy price."""
        with self._reading():
            loads = self._frame("loads") if self._has("loads") else None
            period = DayPeriod(time, loads, tuple(self.summary.get("stopped_units", ())))
            summary = self.summary | {"settings": settings | self.summary["settings"]}
            return put_together(summary, self._frame, period)

    def _has(self, name: str) -> bool:
        return f"{name}.json" in self._archive.namelist()

    def _read(self, name: str) -> tuple[dict[str, Any], Columns]:
        layout = json.loads(self._archive.read(f"{name}.json"))
        floats = [column for column in layout["types"] if column not in layout["values"]]
        numbers = np.frombuffer(self._archive.read(f"{name}.f8"), _FLOAT)
        numbers = numbers.reshape(len(floats), layout["rows"])
        values = layout["values"] | dict(zip(floats, numbers, strict=True))
        columns = {column: values[column] for column in layout["types"]}
        return layout, {**columns, **missing_columns(name, columns, self.summary)}

    def _frame(self, name: str) -> pd.DataFrame:
        if not self._has(name):
            return as_table(self.columns(name))
        layout, columns = self._read(name)
        # Before pandas 3, text had the type "object".
        typed = {
            key: pd.Series(it, dtype=layout["types"][key].replace("object", "str"))
            for key, it in layout["values"].items()
        }
        table = pd.DataFrame({**columns, **typed})
        return table.set_index(layout["index"]) if layout["index"] else table

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{self._path}: cannot be read ({error}); repeat the run, which solves that period "
                "again"
            ) from None


def _pack_table(table: pd.DataFrame) -> tuple[bytes, bytes]:
    index = table.index
    columns = ({index.name: index} if index.name else {}) | dict(table.items())
    types = {name: str(column.dtype) for name, column in columns.items()}
    values = {name: columns[name].tolist() for name, kind in types.items() if kind != "float64"}
    floats = [np.asarray(columns[name].values, _FLOAT) for name in types if name not in values]
    layout = {"index": index.name, "rows": len(table), "types": types, "values": values}
    return _json(layout), b"".join(column.tobytes() for column in floats)


def _json(document: dict[str, Any]) -> bytes:
    return json.dumps(document, separators=(",", ":"), default=lambda value: value.item()).encode()


def _zip(members: dict[str, bytes]) -> bytes:
    """With no time stamps, so that equal results give equal files."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()
