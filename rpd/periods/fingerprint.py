"""Digests of a run's inputs, to tell whether a folder belongs to it.

Fields at their defaults are left out, so a release that adds one keeps the old digests. That is
not enough for a field that readers fill from the same file as before. Such fields have a digest of
their own, named for the version of the folder that first holds it.
"""

import hashlib
import inspect
import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import partial
from numbers import Real
from typing import Any

from rpd.case import Branch, Bus, Case, Shunt, Unit
from rpd.files.schedules.schedule import Schedule
from rpd.files.schedules.times import time_text
from rpd.scaling.targets import Target
from rpd.settings import Settings

_ADDED_IN_2: dict[type, tuple[str, ...]] = {
    Bus: ("v_min_outage_pu", "v_max_outage_pu"),
    Branch: ("rating_b_mva", "rating_c_mva"),
    Shunt: ("is_load",),
    Unit: ("mbase_mva",),
    # Version 1 had other rules than these defaults, and its folders resume under either.
    Settings: ("congestion", "outage_rating"),
}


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
    elements = (*case.buses, *case.branches, *case.shunts, *case.units)
    added = [getattr(element, name) for element in elements for name in _later(element)]
    return {
        "case": _digest(case.replace(name="case", source="", notes=(), warnings=())),
        "schedule": _digest([times, schedule.hours, schedule.energy_prices, columns]),
        "settings": _digest(settings),
        # Warnings are counted, since their words may name the file or change with a release.
        "case 2": _digest([added, len(case.warnings)]),
        "settings 2": _digest([getattr(settings, name) for name in _later(settings)]),
    }


def _later(value: Any) -> tuple[str, ...]:
    return next((names for kind, names in _ADDED_IN_2.items() if isinstance(value, kind)), ())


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
        later = _later(value)
        given = {
            it: _plain(getattr(value, it.name)) for it in fields(value) if it.name not in later
        }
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
