"""The commands' flags. Nothing heavy is imported here, so `--help` is instant."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable

from rpd.cli import commands
from rpd.cli.setting_flags import add_setting_flags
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
    _settings(command, is_day=False)


def _day(command: ArgumentParser) -> None:
    add = command.add_argument
    command.epilog = (
        "CASE may also be a folder with a grid file for each period, or several such files. "
        "SCHEDULE is then needed only for prices, or to give the files their times."
    )
    add("schedule", nargs="*", metavar="SCHEDULE", help="CSV or xlsx files, or example-day")
    add("--previous", type=_path_name, metavar="DIR", help="the --out folder of the day before")
    add("--from", dest="first", metavar="TIME", help="the first day or period, such as 2025-01-15")
    add("--to", dest="last", metavar="TIME", help="the last day or period, which is included")
    add("--out", type=_path_name, metavar="DIR", help="keep the periods here; run again to resume")
    add("--save-cases", type=_path_name, metavar="DIR", help="write each period's new grid here")
    add("--case-format", choices=["raw", "m", "json"], help="of those grids (default: as CASE)")
    add("--workers", type=int, metavar="N", help="local processes (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    _open_questions(command)
    _settings(command, is_day=True)


def _settle(command: ArgumentParser) -> None:
    add = command.add_argument
    add("plan", type=_path_name, metavar="PLAN", help="the --out folder of rpd day or rpd run")
    add("actual", nargs="+", metavar="ACTUAL", help="schedules, or grid files or their folder")
    add("--out", type=_path_name, metavar="DIR", help="save the tables here; PLAN will do")
    _open_questions(command)


def _flow(command: ArgumentParser) -> None:
    command.add_argument(
        "--slack",
        choices=["single", "distributed"],
        default="single",
        help="who takes the imbalance: the reference bus (the default), or all units by droop",
    )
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


def _settings(command: ArgumentParser, is_day: bool) -> None:
    command.add_argument(
        "--sheets", type=_path_name, metavar="DIR", help="write each GenCo's instructions here"
    )
    add_setting_flags(command, is_day)


def _path_name(text: str) -> str:
    if not text:
        raise ArgumentTypeError("the name is empty")
    return text


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not (equals and name.strip()):
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip(), value.strip()
