"""What `day` and `settle` share: a schedule's files, and the flags for what they leave open."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from glob import glob
from typing import Any


def add_open_questions(command: ArgumentParser) -> None:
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


def answers(args: Namespace) -> dict[str, Any]:
    """The library's keywords for those flags."""
    how = {name: getattr(args, name) for name in ("encoding", "timezone", "minutes", "use")}
    how["day_first"] = args.date_order and args.date_order == "day-first"
    how["columns"], how["zones"] = dict(args.column), {}
    for zone, areas in args.zone:
        how["zones"].setdefault(zone, []).extend(area.strip() for area in areas.split(","))
    return how


def files(names: list[str]) -> list[str]:
    return [file for name in names for file in _expanded(name)]


def _expanded(name: str) -> list[str]:
    """The shells of Windows leave a pattern such as *.csv to the program."""
    return [name] if os.path.exists(name) else sorted(glob(name)) or [name]


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not (equals and name.strip()):
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip(), value.strip()
