"""A result as a folder: `result.json`, and one CSV file a table."""

import json
from dataclasses import fields
from os import PathLike
from pathlib import Path
from types import UnionType
from typing import Any, cast, get_origin

import pandas as pd

from rpd.errors import InputError
from rpd.files.atomic import DERIVED, Batch, made_folder
from rpd.files.released import adopt_released
from rpd.results.disk.csv_frames import describe_frame, frame_from_csv, frame_to_csv
from rpd.results.disk.manifest import read_manifest
from rpd.results.disk.migrations import VERSION, migrated_summary, missing_columns, missing_table
from rpd.results.instructions import as_table, columns_of
from rpd.results.result import STUDY_TABLES, TABLES, DayPeriod, Result, put_together, taken_apart

FORMAT = "rpd-result"
MANIFEST = "result.json"
_LOADS = "period-loads"
_NUMBERS: dict[Any, Any] = {float: int | float, float | None: int | float | None}


def prepare_folder(folder: str | PathLike[str]) -> list[Path]:
    """Make the folder, which may hold an earlier result. Gives the files that one may take."""
    path = made_folder(folder)
    if (path / MANIFEST).exists():
        _read_manifest(path)
        adopt_released(path)
    return [path / MANIFEST, *(path / f"{name}.csv" for name in (*TABLES, _LOADS, *STUDY_TABLES))]


def save_result(result: Result, folder: str | PathLike[str]) -> None:
    prepare_folder(folder)
    summary, tables = taken_apart(result)
    if result.period is not None:
        summary["period"] = result.period.time
        if result.period.loads is not None:
            tables[_LOADS] = result.period.loads
    summary["tables"] = {name: describe_frame(table) for name, table in tables.items()}
    header = {"format": FORMAT, "version": VERSION}
    with Batch("result", folder, outdates=DERIVED) as batch:
        # If the process is killed half way the folder says so, and old and new tables never mix.
        batch.write(Path(folder, MANIFEST), _to_json(header))
        for name, table in tables.items():
            batch.write(Path(folder, f"{name}.csv"), frame_to_csv(table))
        batch.write(Path(folder, MANIFEST), _to_json(header | summary))


def load_result(folder: str | PathLike[str]) -> Result:
    path = Path(folder)
    stored = _read_manifest(path)
    if "tables" not in stored:
        raise InputError(f"{path}: saving this result did not finish; run it again")

    def table(name: str) -> pd.DataFrame:
        if name not in stored["tables"]:
            return as_table(missing_table(name, lambda other: columns_of(table(other))))
        frame = _read_table(path, name, stored["tables"][name])
        return frame.assign(**missing_columns(name, columns_of(frame), stored))

    try:
        loads = table(_LOADS) if _LOADS in stored["tables"] else None
        period = DayPeriod(stored["period"], loads) if "period" in stored else None
        return _checked(put_together(migrated_summary(stored), table, period))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path / MANIFEST}: is damaged ({error}); run the case again") from None


def _checked(result: Result) -> Result:
    for item in fields(result):
        kind = item.type if isinstance(item.type, UnionType) else get_origin(item.type) or item.type
        expected = _NUMBERS.get(item.type, kind)
        if not isinstance(getattr(result, item.name), cast(type, expected)):
            raise TypeError(f"{item.name} is of the wrong type")
    return result


def _to_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _read_manifest(folder: Path) -> dict[str, Any]:
    return read_manifest(folder / MANIFEST, FORMAT, VERSION, "result")


def _read_table(folder: Path, name: str, description: dict[str, Any]) -> pd.DataFrame:
    file = folder / Path(f"{name}.csv").name
    try:
        return frame_from_csv(file.read_bytes(), description)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{file}: cannot be read ({error}); restore it, or run the case again"
        ) from None
