"""What each command does. Heavy imports wait until a command needs them."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import asdict, fields
from glob import glob
from pathlib import Path
from typing import Any, NamedTuple

import rpd
from rpd.files.atomic import NAMED, check_outputs, made_folder, vouch_for


class Answer(NamedTuple):
    """What a command has to say, as text or as JSON, and its exit code."""

    text: Callable[[], str]
    document: Callable[[], dict[str, Any]]
    code: int = 0


def run(args: Namespace) -> Answer:
    from rpd.formats.save import check_destination
    from rpd.results.disk.result_folder import prepare_folder

    settings, case = _settings(args), _case(args)
    outputs = _shared_outputs(args, case, settings, is_day=False)
    if args.out:
        outputs["result"] = prepare_folder(args.out)
    if args.save_case:
        check_destination(args.save_case, args.case)
        outputs[NAMED].append(Path(args.save_case))
    check_outputs(outputs, _inputs(args))
    result = rpd.predispatch(case, progress=True, **settings)
    if args.out:
        result.save(args.out)
    lines, notes = _write_shared(args, result), tuple[str, ...]()
    if args.save_case:
        notes = rpd.save_case(
            result.apply(case), args.save_case, original=args.case, encoding=args.encoding
        )
        lines.append(f"Wrote {args.save_case}")
    return _answer(result, lines, notes)


def day(args: Namespace) -> Answer:
    from rpd.day.grids import GridFiles
    from rpd.day.run import solve_day
    from rpd.results.disk.day_folder import day_files
    from rpd.schedule.downloads.choices import Choices
    from rpd.schedule.snapshots import grids_and_schedules
    from rpd.schedule.timetable import make_timetable

    if args.case_format and not args.save_cases:
        raise rpd.InputError("--case-format has no effect without --save-cases; add that")
    keywords, how = _settings(args), _answers(args)
    settings, zones = rpd.Settings(**keywords), how.pop("zones")
    first, *others = _files([args.case, *args.schedule])
    more, schedules = grids_and_schedules(others)
    grids = [first, *([more] if isinstance(more, str) else more)] if more else first
    _tell_of_compiling()
    choices = Choices(first=args.first, last=args.last, **how)
    timetable = make_timetable(grids, schedules, args.units, choices, zones, settings)
    snapshots = timetable.snapshots.all if timetable.snapshots else []
    inputs = _inputs(args, *schedules, *(str(it.path) for it in snapshots))
    outputs = _shared_outputs(args, timetable.case, keywords, is_day=True)
    if args.out:
        outputs["day"] = day_files(Path(args.out))
    check_outputs(outputs, inputs)
    files = args.save_cases and GridFiles(
        args.save_cases, timetable, first, args.case_format, inputs
    )
    where = args.out, args.workers, args.scheduler
    result = solve_day(timetable, settings, args.previous, *where, progress=True)
    lines, notes = _write_shared(args, result), list[str]()
    if files:
        notes = files.write(result, args.encoding)
        count = len(result.labels) - result.failed
        lines.append(f"Wrote the grids of {count:,} periods in {args.save_cases}")
    return _answer(result, lines, notes, int(result.failed > 0))


def settle(args: Namespace) -> Answer:
    from rpd.day.outturn.outturn import prepare_outturn
    from rpd.results.disk import day_folder, result_folder

    how, actual = _answers(args), _files(args.actual)
    is_day = Path(args.plan, day_folder.MANIFEST).exists()
    if not is_day and not Path(args.plan, result_folder.MANIFEST).exists():
        raise rpd.InputError(f"{args.plan}: is no --out folder of rpd day or rpd run; name one")
    if not is_day and (len(actual) > 1 or any(how[name] for name in how.keys() - {"encoding"})):
        raise rpd.InputError(
            f"{args.plan}: holds one period, so give one grid file and no flags for schedules"
        )
    if args.out:
        check_outputs({"outturn": prepare_outturn(args.out)}, _inputs(args, *actual))
    if is_day:
        outturn = rpd.Day.load(args.plan).outturn(args.case, actual, units=args.units, **how)
    else:
        came = rpd.load_case(actual[0], units=args.units, encoding=args.encoding)
        outturn = rpd.Result.load(args.plan).outturn(_case(args), came)
    lines = []
    if args.out:
        outturn.save(args.out)
        lines.append(f"Saved the tables as outturn-*.csv in {args.out}")
    return Answer(
        lambda: "\n".join([str(outturn), *lines]), outturn.to_dict, int(outturn.failed > 0)
    )


def flow(args: Namespace) -> Answer:
    from rpd.report.text.flow import flow_document, flow_text

    case = _case(args)
    solved = rpd.power_flow(case, slack=args.slack, q_limits=args.q_limits)
    return Answer(lambda: flow_text(case, solved), lambda: flow_document(case, solved))


def check(args: Namespace) -> Answer:
    from rpd.report.text.flow import check_text
    from rpd.studies.check import check_case

    try:
        case = _case(args)
    except rpd.InputError as error:
        if len(error.problems) == 1:
            raise
        raise rpd.InputError.listing(args.case, error.problems, len(error.problems)) from None
    found = check_case(case)
    return Answer(lambda: check_text(case, found), lambda: asdict(found), int(bool(found.no_flow)))


def _case(args: Namespace) -> "rpd.Case":
    _tell_of_compiling()
    return rpd.load_case(args.case, units=args.units, encoding=args.encoding)


def _tell_of_compiling() -> None:
    from rpd_numba.cache import is_compiled
    from rpd_numba.groups import components

    if sys.stderr.isatty() and not is_compiled(components):
        print("rpd: compiling the kernels, on the first run only", file=sys.stderr)


def _settings(args: Namespace) -> dict[str, Any]:
    given = {it.name: getattr(args, it.name) for it in fields(rpd.Settings) if it.name in args}
    for name, value in getattr(args, "set", ()):
        if name in given:
            raise rpd.InputError(f"the setting {name} is given twice; keep one")
        given[name] = value
    rpd.Settings.from_keywords(**given)
    return given


def _answers(args: Namespace) -> dict[str, Any]:
    """The library's keywords for the flags that settle what a schedule leaves open."""
    how = {name: getattr(args, name) for name in ("encoding", "timezone", "minutes", "use")}
    how["day_first"] = args.date_order and args.date_order == "day-first"
    how["columns"], how["zones"] = dict(args.column), {}
    for zone, areas in args.zone:
        how["zones"].setdefault(zone, []).extend(area.strip() for area in areas.split(","))
    return how


def _files(names: list[str]) -> list[str]:
    """The shells of Windows leave a pattern such as *.csv to the program."""
    found = ([it] if os.path.exists(it) else sorted(glob(it)) or [it] for it in names)
    return [file for files in found for file in files]


def _inputs(args: Namespace, *more: str) -> list[str]:
    outages = getattr(args, "outages", None)
    return [name for name in (args.case, args.units, outages, *more) if isinstance(name, str)]


def _shared_outputs(
    args: Namespace, case: "rpd.Case", settings: dict[str, Any], is_day: bool
) -> dict[str, list[Path]]:
    """The files that `_write_shared` may write, by kind."""
    from rpd.report.sheets import sheet_files

    outputs: dict[str, list[Path]] = {NAMED: []}
    if args.out:
        from rpd.report.figures import figure_files

        outputs[NAMED].append(Path(args.out, "report.html"))
        outputs["figures"] = figure_files(args.out, is_day, bool(settings.get("payments")))
    if args.sheets:
        outputs["sheets"] = sheet_files(made_folder(args.sheets), case)
    return outputs


def _write_shared(args: Namespace, result: "rpd.Result | rpd.Day") -> list[str]:
    """The report, the figures and the sheets. Returns the lines that tell of them."""
    from rpd.report.wording import counted

    lines = []
    if args.out:
        from rpd.report.figures import save_figures

        report = Path(args.out, "report.html")
        result.report(report)  # first, as a viewer may hold a figure open
        vouch_for([report], "report")  # which, unlike one that the user names, goes when outdated
        save_figures(result.figures(), args.out)
        lines.append(f"Saved the tables and figures in {args.out}; open {report}")
    if args.sheets:
        sheets = counted(len(result.write_sheets(args.sheets)), "sheet")
        lines.append(f"Wrote {sheets} of instructions in {args.sheets}")
    return lines


def _answer(
    result: "rpd.Result | rpd.Day", lines: list[str], notes: Sequence[str], code: int = 0
) -> Answer:
    """`notes` are on the grid files that were written. Those that ask for action are warnings."""
    from rpd.formats.notes import is_warning

    added = {
        "notes": [note for note in notes if not is_warning(note)],
        "warnings": [note for note in notes if is_warning(note)],
    }
    lines = [*lines, *(f"Note: {note}" for note in added["notes"])]
    lines += [f"Warning: {note}" for note in added["warnings"]]
    return Answer(
        lambda: "\n".join([str(result), *lines]),
        lambda: result.to_dict() | {key: [*getattr(result, key), *added[key]] for key in added},
        code,
    )
