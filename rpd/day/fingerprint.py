"""Digests of a run's inputs, to tell whether a folder belongs to it.

Fields at their defaults are left out, so a release that adds one keeps the old digests. That is
not enough for a field that readers fill from the same file as before. So the fields that each
version of the folder adds have a digest of their own, which an older folder need not match.
"""

import hashlib
import inspect
import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache, partial
from numbers import Real
from typing import Any

from rpd.case import Case
from rpd.case.declaration import Declared, declared
from rpd.case.elements import TABLES
from rpd.results.disk.period_file import VERSION
from rpd.schedule.downloads.schedule import Schedule
from rpd.schedule.downloads.times import time_text
from rpd.schedule.targets import Target
from rpd.settings import Settings

_MOST_WARNINGS_GONE = 2


def fingerprint(
    case: Case, schedule: Schedule, targets: Sequence[Target], settings: Settings
) -> dict[str, str]:
    """What counts is the content: not a file's name, its dialect or the order of its columns."""
    columns = {
        f"{target.quantity}:{target.level}:{target.name}": hashlib.sha256(
            schedule.values[:, target.column].astype("<f8").tobytes()
        ).hexdigest()
        for target in targets
    }
    times = [time_text(moment) for moment in schedule.times]
    digests = {
        "case": _digest(case.replace(name="case", source="", notes=(), warnings=(), time="")),
        "schedule": _digest([times, schedule.hours, schedule.energy_prices, columns]),
        "settings": _digest(settings),
    }
    for version in range(2, VERSION + 1):
        digests[f"case {version}"] = _of_case(version, case, len(case.warnings))
        digests[f"settings {version}"] = _digest(_added(version, [settings]))
    return digests


def differences(manifest: dict[str, Any], wanted: dict[str, str], case: Case) -> list[str]:
    """Which of the case, the schedule and the settings are not those of a stored day."""
    stored, version, changed = manifest.get("fingerprint", {}), manifest["version"], {}
    for part, digest in wanted.items():
        name, _, since = part.partition(" ")
        if int(since or 1) > version or stored.get(part) == digest:
            continue
        # An earlier release may have had fewer or more doubts about the same file.
        may_differ = name == "case" and since and version < VERSION
        counts = range(len(case.warnings) + _MOST_WARNINGS_GONE + 1) if may_differ else ()
        if all(stored.get(part) != _of_case(int(since), case, count) for count in counts):
            changed[name] = True
    return list(changed)


def _of_case(version: int, case: Case, warnings: int) -> str:
    """Warnings are counted, since their words may name the file or change with a release."""
    elements = [element for table in TABLES for element in getattr(case, table)]
    return _digest([_added(version, elements), warnings])


def _added(version: int, records: Sequence[Any]) -> list[Any]:
    return [
        getattr(it, field.name) for it in records for field in _fields_of(version, it.__class__)
    ]


@cache
def _fields_of(version: int, record_type: type[Any]) -> list[Field[Any]]:
    """The fields that came with a version of the folder."""
    if issubclass(record_type, Declared):
        return [it for it, says in declared(record_type).items() if says.since == version]
    return [it for it in fields(record_type) if it.metadata.get("since", 1) == version]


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
        record_type: type = type(value)
        given = {it: _plain(getattr(value, it.name)) for it in _fields_of(1, record_type)}
        return {field.name: item for field, item in given.items() if item != _default(field)}
    if isinstance(value, partial):
        return _plain([value.func, value.args, value.keywords])
    return _function(value) if inspect.isfunction(value) else type(value).__qualname__


def _default(field: Field[Any]) -> Any:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return MISSING if default is MISSING else _plain(default)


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
