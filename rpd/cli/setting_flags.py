"""The flags of the settings, with their help, made from the settings' declarations."""

import json
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from contextlib import suppress
from dataclasses import fields
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

from rpd.settings import COMMON, DECLARED, Scope, Settings

_PAIRS = {"voltage_band_pu": ("LOW", "HIGH"), "load_exponents": ("P", "Q")}


def add_setting_flags(command: ArgumentParser, is_day: bool) -> None:
    """A flag that is not given stays out of the namespace, so the library's default holds."""
    common, rest = (
        command.add_argument_group(title, argument_default=SUPPRESS)
        for title in (COMMON.lower(), "further settings")
    )
    for field in fields(Settings):
        says = DECLARED[field.name]
        if says.flag and (is_day or says.scope < Scope.DAY):
            text = says.help.replace("`", "").replace("%", "%%")
            group = common if says.group == COMMON else rest
            group.add_argument(
                says.flag, dest=field.name, help=text, **_form(field.name, field.type)
            )
    rest.add_argument(
        "--outage-list", dest="outages", metavar="FILE", help="A table of outages, CSV or xlsx."
    )
    rest.add_argument(
        "--set",
        action="append",
        type=_assignment,
        metavar="NAME=VALUE",
        help="Any setting, with its value in JSON, as in weights=[2,1].",
    )


def _form(name: str, declared_type: Any) -> dict[str, Any]:
    """A flag takes the first of its setting's types."""
    is_union = get_origin(declared_type) in (Union, UnionType)
    kind = get_args(declared_type)[0] if is_union else declared_type
    if name == "scenarios":
        return {"action": "append", "type": _scenario, "metavar": "NAME:WEIGHT:LOAD[:WIND]"}
    if name in _PAIRS:
        return {"type": float, "nargs": 2, "metavar": _PAIRS[name]}
    if kind is bool:
        return {"action": BooleanOptionalAction if DECLARED[name].default else "store_true"}
    if get_origin(kind) is Literal:
        return {"choices": get_args(kind)}
    return {"type": kind, "metavar": {float: "X", int: "N", str: "NAME"}[kind]}


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    name = name.strip().replace("-", "_")
    try:
        return name, json.loads(value.lower() if value in ("True", "False") else value)
    except ValueError:
        return name, value


def _scenario(text: str) -> dict[str, Any]:
    name, *factors = text.split(":")
    with suppress(ValueError):
        if len(factors) in (2, 3):
            given = zip(("weight", "load", "wind"), map(float, factors), strict=False)
            return {"name": name, **dict(given)}
    raise ArgumentTypeError(f"{text!r} is not like cold:0.3:1.05 or windy:0.3:1:1.2")
