"""The commands' flags. Nothing heavy is imported here, so `--help` is instant."""

import json
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rpd.cli import commands
from rpd.version import __version__


def parser() -> ArgumentParser:
    main = ArgumentParser(
        "rpd",
        description="Reactive power pre-dispatch: the set points that cut a grid's losses, and a "
        "fair price for them. Try: rpd run nordic44",
        epilog="Exit codes: 0 done, 1 not solved, 2 bad input.",
        allow_abbrev=False,
    )
    main.add_argument("--version", action="version", version=f"rpd {__version__}")
    choices = main.add_subparsers(required=True, metavar="COMMAND")

    def command(answer: Callable[..., commands.Answer], purpose: str) -> ArgumentParser:
        own = choices.add_parser(
            answer.__name__, help=purpose, description=purpose, allow_abbrev=False
        )
        own.set_defaults(answer=answer)
        add = own.add_argument
        add("case", metavar="CASE", help="a grid file, or nordic44 or nordic44-wind")
        add("--units", metavar="FILE", help="a unit table, CSV or xlsx")
        add("--encoding", metavar="NAME", help="the code page of files that are not UTF-8")
        add("--json", action="store_true", help="print one JSON object")
        return own

    _run(command(commands.run, "find the fair price and the set points for one market period"))
    _day(command(commands.day, "do that for every period of a schedule, and settle them"))
    _settle(command(commands.settle, "settle a plan on the load and generation that really came"))
    _flow(command(commands.flow, "solve the power flow at the case's own set points"))
    command(commands.check, "list everything that is wrong with a case")
    return main


def _run(command: ArgumentParser) -> None:
    command.add_argument(
        "--out", type=_path_name, metavar="DIR", help="save tables, figures and report here"
    )
    command.add_argument(
        "--save-case",
        type=_path_name,
        metavar="FILE",
        help="write the new grid: an edited copy of the input, or else .m, .raw or .json",
    )
    _settings(command)


def _day(command: ArgumentParser) -> None:
    add = command.add_argument
    add("schedule", nargs="+", metavar="SCHEDULE", help="CSV or xlsx files, or example-day")
    add("--from", dest="first", metavar="TIME", help="the first day or period, such as 2025-01-15")
    add("--to", dest="last", metavar="TIME", help="the last day or period, which is included")
    add("--out", type=_path_name, metavar="DIR", help="keep the periods here; run again to resume")
    add("--save-cases", type=_path_name, metavar="DIR", help="write each period's new grid here")
    add("--case-format", choices=["raw", "m", "json"], help="of those grids (default: as CASE)")
    add("--workers", type=int, metavar="N", help="local processes (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add = command.add_argument_group(
        "limits across periods", argument_default=SUPPRESS
    ).add_argument
    add("--max-steps", type=int, metavar="N", help="the most steps of each device in a day")
    add("--step-cost", type=float, metavar="X", help="what each of those steps costs")
    add(
        "--max-move",
        type=float,
        dest="max_move_pu",
        metavar="X",
        help="how far a voltage target may move from one period to the next, in p.u.",
    )
    _open_questions(command)
    _settings(command)


def _settle(command: ArgumentParser) -> None:
    add = command.add_argument
    add("plan", type=_path_name, metavar="PLAN", help="the --out folder of rpd day or rpd run")
    add("actual", nargs="+", metavar="ACTUAL", help="schedules for a day, or a grid file for a run")
    add("--out", type=_path_name, metavar="DIR", help="save the tables here; PLAN will do")
    _open_questions(command)


def _flow(command: ArgumentParser) -> None:
    command.add_argument("--slack", choices=["single", "distributed"], default="single")
    command.add_argument(
        "--q-limits", action="store_true", help="keep units within reactive limits"
    )


def _open_questions(command: ArgumentParser) -> None:
    add = command.add_argument_group("what the files leave open").add_argument
    add("--timezone", metavar="NAME", help="the zone of the times, such as Europe/Oslo")
    add("--date-order", choices=["day-first", "month-first"], help="how to read 01/02/2025")
    add("--minutes", type=float, metavar="X", help="a period's length")
    add(
        "--use",
        action="append",
        metavar="WORD",
        help="of several columns, the one with this word; or the zone whose price holds everywhere",
    )
    add(
        "--zone",
        action="append",
        type=_pair,
        default=[],
        metavar="ZONE=AREA,AREA",
        help="the case's areas that lie in a bidding zone; repeat it for each zone",
    )
    add(
        "--column",
        action="append",
        type=_pair,
        default=[],
        metavar="HEADING=MEANING",
        help="what a column holds, as in Last=load:total; HEADING= leaves it out",
    )


def _settings(command: ArgumentParser) -> None:
    """A flag that is not given stays out of the namespace, so the library's default holds."""
    command.add_argument(
        "--sheets", type=_path_name, metavar="DIR", help="write each GenCo's instructions here"
    )
    add = command.add_argument_group("settings", argument_default=SUPPRESS).add_argument
    add("--paper", action="store_true", help="the paper's problem, in place of the safe defaults")
    add("--energy-price", type=float, metavar="X", help="per MWh (default: 70)")
    add("--step", type=float, metavar="X", help="sweep the price by this step instead of searching")
    add("--price", type=float, metavar="X", help="use this reactive price instead of searching")
    add("--leader", choices=["tchebycheff", "nash"], help="how to choose (default: tchebycheff)")
    add(
        "--start",
        choices=["auto", "allocate", "case"],
        help="default: the case's own set points, if it has any",
    )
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
        help="what a regulating unit that does not take part keeps (default: hold-voltage)",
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
    add("--secure", action=BooleanOptionalAction, help="let no outage get worse (the default)")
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


def _path_name(text: str) -> str:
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


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not (equals and name.strip()):
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip(), value.strip()
