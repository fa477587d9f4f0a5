"""One period's file: a zip archive that reads back exactly, and quickly in part.

`summary.json` holds what `Result.to_dict` gives, or the reason for a failure. `NAME.json` lists a
table's columns and holds its text; `NAME.f8` holds its floats, column after column. A folder
that was resumed may hold files of several versions.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rpd.case import Load, Unit
from rpd.errors import InputError
from rpd.market.study import Study
from rpd.results.disk.upgrade import (
    earlier_instructions,
    rules_of_version_1,
    stored_settings,
    upgraded,
)
from rpd.results.instructions import as_table
from rpd.results.record import TABLES, DayPeriod, ResultRecord
from rpd.settings import PAPER_ENERGY_PRICE, Settings

VERSION = 3
FAILED = "failed"
_FLOAT = np.dtype("<f8")
Columns = dict[str, Any]


def pack_result(
    result: ResultRecord, notes: list[str], loads: Sequence[Load] = (), units: Sequence[Unit] = ()
) -> bytes:
    summary = result.to_dict() | {"notes": [*result.notes, *map(str, notes)], "version": VERSION}
    summary["assumes_energy_price"] = result.settings.assumes_energy_price
    del summary["settings"]  # the folder holds them once
    members = {"summary.json": _json(summary)}
    tables = {name: getattr(result, name) for name in TABLES}
    tables |= {f"study-{name}": study.table for name, study in result.studies.items()}
    tables["loads"] = pd.DataFrame(
        [(load.p_mw, load.q_mvar) for load in loads],
        pd.Index([load.name for load in loads], dtype=str, name="load"),
        ["p_mw", "q_mvar"],
        dtype=float,
    )
    outputs = {"unit": [unit.name for unit in units], "p_mw": [float(it.p_mw) for it in units]}
    tables |= {"scheduled": pd.DataFrame(outputs)} if units else {}
    for name, table in tables.items():
        members[f"{name}.json"], members[f"{name}.f8"] = _pack_table(table)
    return _zip(members)


def pack_failure(reason: str, notes: list[str], *, bad_input: bool = False) -> bytes:
    summary = failure(reason) | {"notes": list(map(str, notes)), "bad_input": bad_input}
    return _zip({"summary.json": _json(summary)})


def failure(reason: str) -> dict[str, Any]:
    return {"status": FAILED, "message": reason, "relaxed_limits": [], "studies": {}, "notes": []}


def is_from_version_1(summary: dict[str, Any]) -> bool:
    return summary["status"] != FAILED and "version" not in summary


class Record:
    """A period's file, opened by `open_record`."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive

    def summary(self) -> dict[str, Any]:
        return json.loads(self._archive.read("summary.json"))

    def scheduled_mw(self) -> dict[str, float]:
        """By unit, before any imbalance was shared. Earlier versions have only P0."""
        is_kept = "scheduled.json" in self._archive.namelist()
        table = self.columns("scheduled" if is_kept else "setpoints")
        outputs = map(float, table["p_mw" if is_kept else "p0_mw"])
        return dict(zip(table["unit"], outputs, strict=True))

    def is_intact(self) -> bool:
        return self._archive.testzip() is None

    def columns(self, name: str) -> Columns:
        """A table as plain columns, which is many times quicker than a DataFrame."""
        return self._read(name)[1]

    def instructions(self) -> Columns:
        if "instructions.json" in self._archive.namelist():
            return self.columns("instructions")
        return earlier_instructions(self.columns("setpoints"))

    def result(self, time: str, settings: Settings) -> ResultRecord:
        """`settings` are the day's, at this period's energy price."""
        stored = self.summary()
        if stored.pop("assumes_energy_price", False):
            settings = stored_settings(vars(settings) | {"energy_price": PAPER_ENERGY_PRICE})
        if is_from_version_1(stored):
            settings = stored_settings(vars(settings) | rules_of_version_1(settings.to_dict()))
            stored["period"] = DayPeriod(time, None)
        else:
            del stored["version"]
            stored["period"] = DayPeriod(time, self._frame("loads"))
        stored["studies"] = {
            name: Study(**study, table=self._frame(f"study-{name}"))
            for name, study in stored["studies"].items()
        }
        tables = {name: self._frame(name) for name in TABLES if name != "instructions"}
        instructions = as_table(self.instructions())
        return upgraded(
            ResultRecord(**stored, settings=settings, instructions=instructions, **tables)
        )

    def _read(self, name: str) -> tuple[dict[str, Any], Columns]:
        layout = json.loads(self._archive.read(f"{name}.json"))
        floats = [column for column in layout["types"] if column not in layout["values"]]
        numbers = np.frombuffer(self._archive.read(f"{name}.f8"), _FLOAT)
        numbers = numbers.reshape(len(floats), layout["rows"])
        columns = layout["values"] | dict(zip(floats, numbers, strict=True))
        return layout, {column: columns[column] for column in layout["types"]}

    def _frame(self, name: str) -> pd.DataFrame:
        layout, columns = self._read(name)
        types = layout["types"]
        typed = {key: pd.Series(it, dtype=types[key]) for key, it in layout["values"].items()}
        table = pd.DataFrame(columns | typed)
        return table.set_index(layout["index"]) if layout["index"] else table


@contextmanager
def open_record(path: Path) -> Iterator[Record]:
    try:
        with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
            yield Record(archive)
    except (OSError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: cannot be read ({error}); repeat the run, which solves that period again"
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
