"""The steps that commands share. Heavy imports wait until a command needs them."""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import rpd

_RESULT_FIGURES = ("losses", "front", "costs", "capability", "voltages", "loading")
_FIGURES = (*_RESULT_FIGURES, "prices", "money", "gencos", "devices", "targets")


class Answer(NamedTuple):
    """What a command has to say, as text or as JSON, and its exit code."""

    text: Callable[[], str]
    document: Callable[[], dict[str, Any]]
    code: int = 0


def spare_others(folder: str, manifest: str) -> None:
    """A report or a figure is overwritten only in a folder that the same command wrote."""
    if Path(folder, manifest).exists():
        return
    for name in ("report.html", *(f"{figure}.png" for figure in _FIGURES)):
        if Path(folder, name).exists():
            raise rpd.InputError(
                f"{folder}: holds a {name} that this command did not write; name another folder"
            )


def load(args: Namespace) -> "rpd.Case":
    from rpd_numba.cache import is_compiled
    from rpd_numba.groups import components

    if sys.stderr.isatty() and not is_compiled(components):
        print("rpd: compiling the kernels, on the first run only", file=sys.stderr)
    return rpd.load_case(args.case, units=args.units, encoding=args.encoding)


def given_settings(args: Namespace) -> dict[str, Any]:
    given = {it.name: getattr(args, it.name) for it in fields(rpd.Settings) if it.name in args}
    for name, value in getattr(args, "set", ()):
        if name in given:
            raise rpd.InputError(f"the setting {name} is given twice; keep one")
        given[name] = value
    rpd.Settings.from_keywords(**given)
    return given


def prepare_sheets(args: Namespace) -> None:
    """Before the solve. A GenCo may be called anything, so its sheet could replace a table."""
    from rpd.files.atomic import made_folder

    if args.sheets:
        if args.out and Path(args.sheets).resolve() == Path(args.out).resolve():
            raise rpd.InputError(f"{args.sheets}: the results go there; give the sheets their own")
        made_folder(args.sheets)


def hand_out(result: "rpd.Result | rpd.Day", folder: str) -> str:
    from rpd.report.numbers import counted

    return f"Wrote {counted(len(result.write_sheets(folder)), 'sheet')} of instructions in {folder}"


def with_written(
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


def illustrate(result: "rpd.Result | rpd.Day", folder: str) -> str:
    from rpd.report.figures import save_figures

    result.report(Path(folder, "report.html"))  # first, as a viewer may hold a figure open
    save_figures(result.figures(), folder)
    return f"Saved the tables and figures in {folder}; open {Path(folder, 'report.html')}"
