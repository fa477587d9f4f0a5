"""`rpd day`."""

from argparse import ArgumentParser, Namespace

import rpd
from rpd.cli.flags import add_settings, path_name
from rpd.cli.steps import Answer, given_settings, illustrate, load, spare_others

PURPOSE = "do that for every period of a schedule, and settle them"


def add_arguments(command: ArgumentParser) -> None:
    add = command.add_argument
    add("schedule", metavar="SCHEDULE", help="a CSV or xlsx file, or example-day")
    add("--out", type=path_name, metavar="DIR", help="keep the periods here; run again to resume")
    add("--workers", type=int, metavar="N", help="local processes (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--timezone", metavar="NAME", help="the zone of the times, such as Europe/Oslo")
    add("--date-order", choices=["day-first", "month-first"], help="how to read 01/02/2025")
    add("--minutes", type=float, metavar="X", help="a period's length, if the times leave it open")
    add_settings(command)


def answer(args: Namespace) -> Answer:
    from rpd.store.day_folder import MANIFEST

    settings = given_settings(args)
    if args.out:
        spare_others(args.out, MANIFEST)
    names = ("out", "workers", "scheduler", "encoding", "timezone", "minutes")
    how = {name: getattr(args, name) for name in names}
    how["day_first"] = args.date_order and args.date_order == "day-first"
    result = rpd.run_day(load(args), args.schedule, progress=True, **how, **settings)
    lines = [illustrate(result, args.out)] if args.out else []
    return Answer(lambda: "\n".join([str(result), *lines]), result.to_dict, int(result.failed > 0))
