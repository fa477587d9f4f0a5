"""Whether the day in a folder is the one that is asked for, so that its run can go on."""

import hashlib
import inspect
import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import partial
from numbers import Real
from typing import Any

from rpd.case import Case
from rpd.schedule.downloads.schedule import Schedule
from rpd.schedule.downloads.times import time_text
from rpd.schedule.targets import Target
from rpd.settings import Settings


def digests(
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
    unnamed = case.replace(name="case", source="", notes=(), warnings=(), time="")
    return {
        # Warnings are counted, since their words may name the file.
        "case": _digest([unnamed, len(case.warnings)]),
        "schedule": _digest([times, schedule.hours, schedule.energy_prices, columns]),
        "settings": _digest(settings),
    }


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
