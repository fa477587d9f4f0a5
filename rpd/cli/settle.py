"""`rpd settle`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import rpd
from rpd.cli.flags import path_name
from rpd.cli.schedules import add_open_questions, answers, files
from rpd.cli.steps import Answer, load

PURPOSE = "settle a plan on the load and generation that really came"


def add_arguments(command: ArgumentParser) -> None:
    add = command.add_argument
    add("plan", type=path_name, metavar="PLAN", help="the --out folder of rpd day or rpd run")
    add("actual", nargs="+", metavar="ACTUAL", help="schedules for a day, or a grid file for a run")
    add("--out", type=path_name, metavar="DIR", help="save the tables here; PLAN will do")
    add_open_questions(command)


def answer(args: Namespace) -> Answer:
    from rpd.results.disk import day_folder, result_folder

    how = answers(args)
    if Path(args.plan, day_folder.MANIFEST).exists():
        outturn = rpd.Day.load(args.plan).outturn(load(args), files(args.actual), **how)
    elif not Path(args.plan, result_folder.MANIFEST).exists():
        raise rpd.InputError(f"{args.plan}: is no --out folder of rpd day or rpd run; name one")
    elif len(args.actual) > 1 or any(how[name] for name in how.keys() - {"encoding"}):
        raise rpd.InputError(
            f"{args.plan}: holds one period, so give one grid file and no flags for schedules"
        )
    else:
        actual = rpd.load_case(args.actual[0], units=args.units, encoding=args.encoding)
        outturn = rpd.Result.load(args.plan).outturn(load(args), actual)
    lines = []
    if args.out:
        outturn.save(args.out)
        lines.append(f"Saved the tables as outturn-*.csv in {args.out}")
    return Answer(
        lambda: "\n".join([str(outturn), *lines]), outturn.to_dict, int(outturn.failed > 0)
    )
