"""A result as a folder: `result.json`, and one CSV file a table."""

import json
from dataclasses import fields
from os import PathLike
from pathlib import Path
from types import UnionType
from typing import Any, cast, get_origin

import pandas as pd

from rpd.errors import InputError
from rpd.files.atomic import Batch, made_folder
from rpd.files.manifest import read_manifest
from rpd.market.study import Study
from rpd.results.disk.csv_frames import describe_frame, frame_from_csv, frame_to_csv
from rpd.results.disk.upgrade import earlier_instructions, stored_settings, upgraded
from rpd.results.instructions import as_table
from rpd.results.record import TABLES, DayPeriod, ResultRecord
from rpd.settings import PAPER_ENERGY_PRICE

FORMAT = "rpd-result"
VERSION = 3
MANIFEST = "result.json"
_LOADS = "period-loads"
_NUMBERS: dict[Any, Any] = {float: int | float, float | None: int | float | None}


def prepare_folder(folder: str | PathLike[str]) -> Path:
    """Make the folder. It may hold an earlier result, but no other file is ever overwritten."""
    path = made_folder(folder)
    if (path / MANIFEST).exists():
        _read_manifest(path)
    elif taken := [file.name for name in TABLES if (file := path / f"{name}.csv").exists()]:
        raise InputError(f"{path}: holds {taken[0]}, but is no result of rpd; name another folder")
    return path


def save_result(result: ResultRecord, folder: str | PathLike[str]) -> None:
    path = prepare_folder(folder)
    tables = {name: getattr(result, name) for name in TABLES}
    tables |= {f"study-{name}": study.table for name, study in result.studies.items()}
    document = result.to_dict() | {"assumes_energy_price": result.settings.assumes_energy_price}
    if result.period is not None:
        document["period"] = result.period.time
        if result.period.loads is not None:
            tables[_LOADS] = result.period.loads
    document["tables"] = {name: describe_frame(table) for name, table in tables.items()}
    header = {"format": FORMAT, "version": VERSION}
    earlier = _read_manifest(path).get("tables", {}) if (path / MANIFEST).exists() else {}
    with Batch() as batch:
        # If the process is killed half way the folder says so, and old and new tables never mix.
        batch.write(path / MANIFEST, _to_json(header))
        for name in earlier.keys() - tables.keys():
            batch.remove(path / Path(f"{name}.csv").name)
        for name, table in tables.items():
            batch.write(path / f"{name}.csv", frame_to_csv(table))
        batch.write(path / MANIFEST, _to_json(header | document))


def load_result(folder: str | PathLike[str]) -> ResultRecord:
    path = Path(folder)
    stored = _read_manifest(path)
    if "tables" not in stored:
        raise InputError(f"{path}: saving this result did not finish; run it again")
    del stored["format"]
    version = stored.pop("version")
    try:
        tables = {
            name: _read_table(path, name, kind) for name, kind in stored.pop("tables").items()
        }
        if version < 3:
            setpoints = dict(tables["setpoints"].reset_index().items())
            tables["instructions"] = as_table(earlier_instructions(setpoints))
        if stored.pop("assumes_energy_price", False):
            stored["settings"]["energy_price"] = PAPER_ENERGY_PRICE
        stored["settings"] = stored_settings(stored["settings"])
        if "period" in stored:
            stored["period"] = DayPeriod(stored["period"], tables.pop(_LOADS, None))
        stored["studies"] = {
            name: Study(**study, table=tables.pop(f"study-{name}"))
            for name, study in stored["studies"].items()
        }
        return upgraded(_checked(ResultRecord(**stored, **tables)))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path / MANIFEST}: is damaged ({error}); run the case again") from None


def _checked(result: ResultRecord) -> ResultRecord:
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
