"""`rpd check`."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

import rpd
from rpd.cli.steps import Answer, load

PURPOSE = "list everything that is wrong with a case"


def add_arguments(command: ArgumentParser) -> None:
    """It has none of its own."""


def answer(args: Namespace) -> Answer:
    from rpd.report.text.flow import check_text
    from rpd.studies.check import check_case

    try:
        case = load(args)
    except rpd.InputError as error:
        if len(error.problems) == 1:
            raise
        raise rpd.InputError.listing(args.case, error.problems, len(error.problems)) from None
    found = check_case(case)
    return Answer(lambda: check_text(case, found), lambda: asdict(found), int(bool(found.no_flow)))
