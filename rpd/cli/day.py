"""`rpd day`."""

from argparse import SUPPRESS, ArgumentParser, Namespace

import rpd
from rpd.cli.flags import add_settings, path_name
from rpd.cli.schedules import add_open_questions, answers, files
from rpd.cli.steps import (
    Answer,
    given_settings,
    hand_out,
    illustrate,
    load,
    prepare_sheets,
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
    add_open_questions(command)
    add_settings(command)


def answer(args: Namespace) -> Answer:
    from rpd.day.grids import write_grids
    from rpd.files.atomic import made_folder
    from rpd.results.disk.day_folder import MANIFEST

    settings = given_settings(args)
    if args.case_format and not args.save_cases:
        raise rpd.InputError("--case-format has no effect without --save-cases; add that")
    if args.out:
        spare_others(args.out, MANIFEST)
    how = {name: getattr(args, name) for name in ("first", "last", "out", "workers", "scheduler")}
    how |= answers(args)
    case = load(args)
    if args.save_cases:
        made_folder(args.save_cases)  # refused before the run, not after it
    prepare_sheets(args)
    result = rpd.run_day(case, files(args.schedule), progress=True, **how, **settings)
    lines, notes = [illustrate(result, args.out)] if args.out else [], list[str]()
    if args.sheets:
        lines.append(hand_out(result, args.sheets))
    if args.save_cases:
        count, notes = write_grids(
            result, case, args.case, args.encoding, args.save_cases, args.case_format
        )
        lines.append(f"Wrote the grids of {count:,} periods in {args.save_cases}")
    return with_written(result, lines, notes, int(result.failed > 0))
