"""One function a command. Each imports only what it needs."""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, NamedTuple

import rpd

_FIGURES = ("losses", "front", "costs", "capability", "prices", "money", "gencos")


class Answer(NamedTuple):
    """What a command has to say, as text or as JSON, and its exit code."""

    text: Callable[[], str]
    document: Callable[[], dict[str, Any]]
    code: int = 0


def run(args: Namespace) -> Answer:
    from rpd.files.save import check_destination
    from rpd.result.store import MANIFEST, prepare_folder

    settings, case = _settings(args), _case(args)
    # A place that cannot be written is refused before the solve, not after it.
    if args.out:
        _spare_others(args.out, MANIFEST)
        prepare_folder(args.out)
    if args.save_case:
        check_destination(args.save_case, source=args.case)
        if args.out and Path(args.save_case).resolve() == Path(args.out, MANIFEST).resolve():
            raise rpd.InputError(f"{args.save_case}: the result goes there; name another file")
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
    from rpd.day.folder import MANIFEST

    settings = _settings(args)
    if args.out:
        _spare_others(args.out, MANIFEST)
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


def _spare_others(folder: str, manifest: str) -> None:
    """A report or a figure is overwritten only in a folder that the same command wrote."""
    if Path(folder, manifest).exists():
        return
    for name in ("report.html", *(f"{figure}.png" for figure in _FIGURES)):
        if Path(folder, name).exists():
            raise rpd.InputError(
                f"{folder}: holds a {name} that this command did not write; name another folder"
            )


def _case(args: Namespace) -> "rpd.Case":
    from rpd_numba.groups import components
    from rpd_numba.jit import is_compiled

    if sys.stderr.isatty() and not is_compiled(components):
        print("rpd: compiling the kernels, on the first run only", file=sys.stderr)
    return rpd.load_case(args.case, units=args.units, encoding=args.encoding)


def _settings(args: Namespace) -> dict[str, Any]:
    given = {it.name: getattr(args, it.name) for it in fields(rpd.Settings) if it.name in args}
    for name, value in getattr(args, "set", ()):
        if name in given:
            raise rpd.InputError(f"the setting {name} is given twice; keep one")
        given[name] = value
    rpd.Settings.from_keywords(**given)
    return given


def _illustrate(result: "rpd.Result | rpd.Day", folder: str) -> str:
    from rpd.output.figures import save_figures

    save_figures(result.figures(), folder)
    result.report(Path(folder, "report.html"))
    return f"Saved the tables and figures in {folder}; open {Path(folder, 'report.html')}"
