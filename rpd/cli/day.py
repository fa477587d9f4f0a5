"""`rpd day`."""

import os
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from glob import glob

import rpd
from rpd.cli.flags import add_settings, path_name
from rpd.cli.steps import (
    Answer,
    given_settings,
    hand_out,
    illustrate,
    load,
    spare_others,
    with_written,
)

PURPOSE = "do that for every period of a schedule, and settle them"


def add_arguments(command: ArgumentParser) -> None:
    add = command.add_argument
    add("schedule", nargs="+", metavar="SCHEDULE", help="CSV or xlsx files, or example-day")
    add("--from", dest="first", metavar="TIME", help="the first day or period, such as 2025-01-15")
    add("--to", dest="last", metavar="TIME", help="the last day or period, which is included")
    add("--out", type=path_name, metavar="DIR", help="keep the periods here; run again to resume")
    add("--save-cases", type=path_name, metavar="DIR", help="write each period's new grid here")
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
    add_settings(command)


def answer(args: Namespace) -> Answer:
    from rpd.periods.grids import prepare_grids, write_grids
    from rpd.store.day_folder import MANIFEST

    settings = given_settings(args)
    if args.case_format and not args.save_cases:
        raise rpd.InputError("--case-format has no effect without --save-cases; add that")
    if args.out:
        spare_others(args.out, MANIFEST)
    names = (
        "first",
        "last",
        "out",
        "workers",
        "scheduler",
        "encoding",
        "timezone",
        "minutes",
        "use",
    )
    how = {name: getattr(args, name) for name in names}
    how["day_first"] = args.date_order and args.date_order == "day-first"
    how["columns"], how["zones"] = dict(args.column), {}
    for zone, areas in args.zone:
        how["zones"].setdefault(zone, []).extend(area.strip() for area in areas.split(","))
    case = load(args)
    if args.save_cases:
        prepare_grids(args.save_cases)
    files = [file for name in args.schedule for file in _expanded(name)]
    result = rpd.run_day(case, files, progress=True, **how, **settings)
    lines, notes = [illustrate(result, args.out)] if args.out else [], list[str]()
    if args.sheets:
        lines.append(hand_out(result, args.sheets))
    if args.save_cases:
        count, notes = write_grids(
            result, case, args.case, args.encoding, args.save_cases, args.case_format
        )
        lines.append(f"Wrote the grids of {count:,} periods in {args.save_cases}")
    return with_written(result, lines, notes, int(result.failed > 0))


def _expanded(name: str) -> list[str]:
    """The shells of Windows leave a pattern such as *.csv to the program."""
    return [name] if os.path.exists(name) else sorted(glob(name)) or [name]


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not (equals and name.strip()):
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip(), value.strip()
