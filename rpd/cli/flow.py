"""`rpd flow`."""

from argparse import ArgumentParser, Namespace

import rpd
from rpd.cli.steps import Answer, load

PURPOSE = "solve the power flow at the case's own set points"


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("--slack", choices=["single", "distributed"], default="single")
    command.add_argument(
        "--q-limits", action="store_true", help="keep units within reactive limits"
    )


def answer(args: Namespace) -> Answer:
    from rpd.report.text.flow import flow_document, flow_text

    case = load(args)
    solved = rpd.power_flow(case, slack=args.slack, q_limits=args.q_limits)
    return Answer(lambda: flow_text(case, solved), lambda: flow_document(case, solved))
