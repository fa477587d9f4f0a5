"""The flags that `run` and `day` share: one for each common setting."""

import json
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError
from contextlib import suppress
from typing import Any


def add_settings(command: ArgumentParser) -> None:
    """A flag that is not given stays out of the namespace, so the library's default holds."""
    command.add_argument(
        "--sheets", type=path_name, metavar="DIR", help="write each GenCo's instructions here"
    )
    add = command.add_argument_group("settings", argument_default=SUPPRESS).add_argument
    add("--energy-price", type=float, metavar="X", help="per MWh (default: 70)")
    add("--step", type=float, metavar="X", help="sweep the price by this step instead of searching")
    add("--price", type=float, metavar="X", help="use this reactive price instead of searching")
    add("--leader", choices=["tchebycheff", "nash"], help="how to choose (default: tchebycheff)")
    add("--start", choices=["allocate", "case"], help="case: from the file's own set points")
    add(
        "--voltage-band",
        type=float,
        nargs=2,
        dest="voltage_band_pu",
        metavar=("LOW", "HIGH"),
        help="keep every bus within these voltages, in p.u.",
    )
    add(
        "--non-sellers",
        choices=["hold-q", "hold-voltage"],
        help="what a regulating unit that does not take part keeps (default: hold-q)",
    )
    add("--engine", choices=["path", "ipopt"], help="default: path")
    add("--strict", action="store_true", help="fail rather than widen a limit")
    add(
        "--set",
        action="append",
        type=_assignment,
        metavar="NAME=VALUE",
        help="any setting, its value in JSON: currency=NOK, weights=[2,1]",
    )
    add = command.add_argument_group("options", argument_default=SUPPRESS).add_argument
    add("--reserve-mvar", type=float, metavar="X", help="reactive room that each area must keep")
    add("--reserve-share", type=float, metavar="X", help="the same, as a share of its first room")
    add("--outages", action="store_true", help="list the outages that the set points make worse")
    add("--secure", action="store_true", help="let no outage get worse")
    add("--devices", action="store_true", help="move tap changers and switched shunts too")
    add(
        "--scenario",
        action="append",
        type=_scenario,
        dest="scenarios",
        metavar="NAME:WEIGHT:LOAD[:WIND]",
        help="factors on load and wind; repeat it to choose one price for several",
    )
    add(
        "--load-exponents",
        type=float,
        nargs=2,
        metavar=("P", "Q"),
        help="replay with loads that go with these powers of the voltage",
    )
    add("--bound", action="store_true", help="bound the savings that any dispatch could reach")
    add("--payments", action="store_true", help="each GenCo's pay, at nodal prices too, and worth")
    add("--line-error", type=float, metavar="X", help="replay with this relative error in r, x, b")


def path_name(text: str) -> str:
    if not text:
        raise ArgumentTypeError("the name is empty")
    return text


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
            fields = zip(("weight", "load", "wind"), map(float, factors), strict=False)
            return {"name": name, **dict(fields)}
    raise ArgumentTypeError(f"{text!r} is not like cold:0.3:1.05 or windy:0.3:1:1.2")
