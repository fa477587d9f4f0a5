"""The commands and their flags. Nothing heavy is imported here, so `--help` is instant."""

import json
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError
from contextlib import suppress
from typing import Any

from rpd import __version__


def parser() -> ArgumentParser:
    main = ArgumentParser(
        "rpd",
        description="Reactive power pre-dispatch: the set points that cut a grid's losses, and a "
        "fair price for them. Try: rpd run nordic44",
        epilog="Exit codes: 0 done, 1 not solved, 2 bad input.",
        allow_abbrev=False,
    )
    main.add_argument("--version", action="version", version=f"rpd {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        new = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        add = new.add_argument
        add("case", metavar="CASE", help="a grid file, or nordic44 or nordic44-wind")
        add("--units", metavar="FILE", help="a unit table, CSV or xlsx")
        add("--encoding", metavar="NAME", help="the code page of files that are not UTF-8")
        add("--json", action="store_true", help="print one JSON object")
        return new

    run = command("run", "find the fair price and the set points for one market period")
    run.add_argument(
        "--out", type=_name, metavar="DIR", help="save tables, figures and report here"
    )
    run.add_argument(
        "--save-case", type=_name, metavar="FILE", help="write the new grid: .m, .raw or .json"
    )
    _add_settings(run)

    day = command("day", "do that for every period of a schedule, and settle them")
    add = day.add_argument
    add("schedule", metavar="SCHEDULE", help="a CSV or xlsx file, or example-day")
    add("--out", type=_name, metavar="DIR", help="keep the periods here; run again to resume")
    add("--workers", type=int, metavar="N", help="local processes (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--timezone", metavar="NAME", help="the zone of the times, such as Europe/Oslo")
    add("--date-order", choices=["day-first", "month-first"], help="how to read 01/02/2025")
    add("--minutes", type=float, metavar="X", help="a period's length, if the times leave it open")
    _add_settings(day)

    flow = command("flow", "solve the power flow at the case's own set points")
    flow.add_argument("--slack", choices=["single", "distributed"], default="single")
    flow.add_argument("--q-limits", action="store_true", help="keep units within reactive limits")

    command("check", "list everything that is wrong with a case")
    return main


def _add_settings(command: ArgumentParser) -> None:
    """A flag that is not given stays out of the namespace, so the library's default holds."""
    add = command.add_argument_group("settings", argument_default=SUPPRESS).add_argument
    add("--energy-price", type=float, metavar="X", help="per MWh (default: 70)")
    add("--step", type=float, metavar="X", help="sweep the price by this step instead of searching")
    add("--engine", choices=["path", "ipopt"], help="default: path")
    add("--strict", action="store_true", help="fail rather than widen a limit")
    add(
        "--set",
        action="append",
        type=_assignment,
        metavar="NAME=VALUE",
        help="any setting, its value in JSON: currency=NOK, weights=[2,1], start=case",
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
    add("--line-error", type=float, metavar="X", help="replay with this relative error in r, x, b")


def _name(text: str) -> str:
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
