"""`rpd run`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import rpd
from rpd.cli.flags import add_settings, path_name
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

PURPOSE = "find the fair price and the set points for one market period"


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument(
        "--out", type=path_name, metavar="DIR", help="save tables, figures and report here"
    )
    command.add_argument(
        "--save-case",
        type=path_name,
        metavar="FILE",
        help="write the new grid: an edited copy of the input, or else .m, .raw or .json",
    )
    add_settings(command)


def answer(args: Namespace) -> Answer:
    from rpd.formats.save import check_destination
    from rpd.results.disk.result_folder import MANIFEST, prepare_folder

    settings, case = given_settings(args), load(args)
    # A place that cannot be written is refused before the solve, not after it.
    if args.out:
        spare_others(args.out, MANIFEST)
        prepare_folder(args.out)
    if args.save_case:
        check_destination(args.save_case, args.case)
        if args.out and Path(args.save_case).resolve() == Path(args.out, MANIFEST).resolve():
            raise rpd.InputError(f"{args.save_case}: the result goes there; name another file")
    prepare_sheets(args)
    result = rpd.predispatch(case, progress=True, **settings)
    lines = []
    if args.out:
        result.save(args.out)
        lines.append(illustrate(result, args.out))
    if args.sheets:
        lines.append(hand_out(result, args.sheets))
    notes: tuple[str, ...] = ()
    if args.save_case:
        notes = rpd.save_case(
            result.apply(case), args.save_case, original=args.case, encoding=args.encoding
        )
        lines.append(f"Wrote {args.save_case}")
    return with_written(result, lines, notes)
