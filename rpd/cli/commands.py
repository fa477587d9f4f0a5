"""One function a command. Each imports only what it needs."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, NamedTuple

import rpd


class Answer(NamedTuple):
    """What a command has to say, as text or as JSON, and its exit code."""

    text: Callable[[], str]
    document: Callable[[], dict[str, Any]]
    code: int = 0


def run(args: Namespace) -> Answer:
    from rpd.files.save import check_destination
    from rpd.result.store import prepare_folder

    settings, case = _settings(args), _case(args)
    # A place that cannot be written is refused before the solve, not after it.
    if args.out:
        prepare_folder(args.out)
    if args.save_case:
        check_destination(args.save_case, source=args.case)
    result = rpd.predispatch(case, progress=True, **settings)
    lines = []
    if args.out:
        result.save(args.out)
        lines.append(_illustrate(result, args.out))
    notes = rpd.save_case(result.apply(case), args.save_case) if args.save_case else ()
    if args.save_case:
        lines += [f"Wrote {args.save_case}", *(f"Note: {note}" for note in notes)]
    return Answer(
        lambda: "\n".join([str(result), *lines]),
        lambda: result.to_dict() | {"notes": [*result.notes, *notes]},
    )


def day(args: Namespace) -> Answer:
    settings = _settings(args)
    names = ("out", "workers", "scheduler", "encoding", "timezone", "minutes")
    how = {name: getattr(args, name) for name in names}
    how["day_first"] = args.date_order and args.date_order == "day-first"
    result = rpd.run_day(_case(args), args.schedule, progress=True, **how, **settings)
    lines = [_illustrate(result, args.out)] if args.out else []
    return Answer(lambda: "\n".join([str(result), *lines]), result.to_dict, int(result.failed > 0))


def flow(args: Namespace) -> Answer:
    from rpd.output.text import flow_document, flow_text

    case = _case(args)
    solved = rpd.power_flow(case, slack=args.slack, q_limits=args.q_limits)
    return Answer(lambda: flow_text(case, solved), lambda: flow_document(case, solved))


def check(args: Namespace) -> Answer:
    from rpd.grid.check import check_case
    from rpd.output.text import check_text

    try:
        case = _case(args)
    except rpd.InputError as error:
        if len(error.problems) == 1:
            raise
        raise rpd.InputError.listing(args.case, error.problems, len(error.problems)) from None
    found = check_case(case)
    return Answer(lambda: check_text(case, found), lambda: asdict(found), int(bool(found.no_flow)))


def _case(args: Namespace) -> "rpd.Case":
    return rpd.load_case(args.case, units=args.units, encoding=args.encoding)


def _settings(args: Namespace) -> dict[str, Any]:
    given = {it.name: getattr(args, it.name) for it in fields(rpd.Settings) if it.name in args}
    if "scenarios" in given:
        given["scenarios"] = [rpd.Scenario(*parts) for parts in given["scenarios"]]
    given |= dict(getattr(args, "set", ()))
    rpd.Settings.from_keywords(**given)
    return given


def _illustrate(result: "rpd.Result | rpd.Day", folder: str) -> str:
    from rpd.output.figures import save_figures

    save_figures(result.figures(), folder)
    result.report(Path(folder, "report.html"))
    return f"Saved the tables and figures in {folder}; open {Path(folder, 'report.html')}"
