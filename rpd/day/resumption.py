"""Whether the day in a folder is the one that is asked for, so that its run can go on."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from rpd.case import Case
from rpd.formats.load import load_case
from rpd.schedule.downloads.times import time_text
from rpd.schedule.snapshots import Snapshot
from rpd.schedule.timetable import Timetable
from rpd.settings import Settings


def digests(timetable: Timetable, settings: Settings, previous: bytes = b"") -> dict[str, Any]:
    """What counts is the content: not a file's name, its dialect or the order of its columns."""
    schedule, scaling, snapshots = timetable.schedule, timetable.scaling, timetable.snapshots
    columns = {
        f"{target.quantity}:{target.level}:{target.name}": hashlib.sha256(
            schedule.values[:, target.column].astype("<f8").tobytes()
        ).hexdigest()
        for target in (scaling.targets if scaling else ())
    }
    times = [time_text(moment) for moment in schedule.times]
    return {
        "case": _of_case(scaling.case) if scaling else None,
        "unit table": snapshots and _of_units(snapshots.all[0]),
        "schedule": _digest([times, schedule.hours, schedule.energy_prices, columns]),
        "settings": _digest(settings),
        "previous day": hashlib.sha256(previous).hexdigest() if previous else None,
    }


def grid_digest(snapshot: Snapshot | None) -> str | None:
    """None if there is no such file."""
    if snapshot is None:
        return None
    if (path := snapshot.path) is None:
        return _of_case(load_case(snapshot.grid))
    whole = hashlib.sha256()
    try:
        for file in sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]:
            with file.open("rb") as opened:
                whole.update(hashlib.file_digest(opened, "sha256").digest())
    except OSError:
        return None
    return whole.hexdigest()


def _of_case(case: Case) -> str:
    unnamed = case.replace(name="case", source="", notes=(), warnings=(), time="")
    # Warnings are counted, since their words may name the file.
    return _digest([unnamed, len(case.warnings)])


def _of_units(snapshot: Snapshot) -> str | None:
    if isinstance(units := snapshot.units, Path):
        return grid_digest(snapshot._replace(grid=units))
    return None if units is None else _digest(units.to_csv())


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(value), sort_keys=True).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return float(value) + 0.0
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        return [_plain(getattr(value, it.name)) for it in fields(value) if it.compare]
    if isinstance(value, partial):
        return _plain([value.func, value.args, value.keywords])
    return _function(value) if inspect.isfunction(value) else type(value).__qualname__


def _function(function: Any) -> Any:
    """Its text, and the numbers and names that it reads from outside."""
    try:
        code: Any = inspect.getsource(function)
    except OSError:  # typed at a prompt
        code = [function.__code__.co_code.hex(), _plain(function.__code__.co_consts)]
    outside = inspect.getclosurevars(function)
    read = {**outside.globals, **outside.nonlocals}
    constants = {name: item for name, item in read.items() if isinstance(item, Real | str | tuple)}
    return [code, _plain([constants, function.__defaults__, function.__kwdefaults__])]
