"""Lists what a user's program can name in whichever rpd is imported, one fact a line.

Run as a script under a release, it writes the list that test_released_interface.py holds us to.
"""

import argparse
import contextlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import openpyxl
import pandas as pd

import rpd
from rpd.cli import main
from rpd.cli.arguments import parser

DATA = Path(__file__).parents[1] / "data"
CONGESTED, SCHEDULE = DATA / "unfinished-v1/grid.raw", DATA / "unfinished-v1/schedule.csv"
OPTIONS = {
    "reserve_share": 0.1,
    "secure": True,
    "devices": True,
    "scenarios": [{"name": "low", "load": 0.95}],
    "line_error": 0.01,
    "line_samples": 2,
}


def listing(folder):
    return sorted({*_names(), *_flags(), *_answers(Path(folder))})


def _names():
    for name in rpd.__all__:
        thing = getattr(rpd, name)
        yield f"rpd.{name}"
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"rpd.{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
            continue
        yield from _arguments(f"rpd.{name}", thing)
        for member, method in inspect.getmembers(thing, inspect.isroutine):
            if not member.startswith("_") and callable(method):
                yield from _arguments(f"rpd.{name}.{member}", method)


def _arguments(name, function):
    arguments = inspect.signature(function).parameters.values()
    named = [it for it in arguments if it.kind not in (it.VAR_KEYWORD, it.VAR_POSITIONAL)]
    named = [it for it in named if not it.name.startswith("_")]
    yield f"{name} needs ({', '.join(it.name for it in named if it.default is it.empty)})"
    for place, it in enumerate(named):
        default = "" if it.default is it.empty else f"={it.default!r}"
        yield f"{name} takes {it.name}{default}" + f" at {place}" * (it.kind != it.KEYWORD_ONLY)


def _flags():
    [commands] = [it for it in parser()._actions if isinstance(it, argparse._SubParsersAction)]
    for name, command in {"": parser(), **commands.choices}.items():
        for action in command._actions:
            for flag in action.option_strings or [action.dest]:
                for choice in action.choices or ["" if action.nargs == 0 else "VALUE"]:
                    yield " ".join(f"$ rpd {name} {flag} {choice}".split())


def _answers(folder):
    case, seen = rpd.load_case(CONGESTED), set()
    follower = rpd.Follower(case, constraints=lambda model: seen.update(_of_model(model)))
    result = rpd.predispatch(rpd.load_case(DATA / "fjord.raw"), **OPTIONS)
    day = rpd.run_day(case, SCHEDULE, out=folder / "day", workers=1, reserve_share=0.1)
    answers = {"result": result, "day": day, "flow": rpd.power_flow(case), "case": case}
    for name, answer in (answers | {"follower": follower, "response": follower.solve(0.1)}).items():
        yield from _attributes(name, answer)
    yield from seen
    for name in ("result", "day"):
        yield from (f"{name}.figures()[{figure}]" for figure in answers[name].figures())
        yield from _parts(f"{name}.to_dict()", answers[name].to_dict())
    result.save(folder / "result")
    for file in sorted(folder.glob("*/*.csv")):
        yield from _parts(file.relative_to(folder).as_posix(), pd.read_csv(file))
    day.export(folder / "day.xlsx")
    for sheet in openpyxl.load_workbook(folder / "day.xlsx"):
        yield from (f"day.xlsx[{sheet.title}][{cell.value}]" for cell in sheet[1])
    for command in ("run", "flow", "check"):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            main([command, str(CONGESTED), "--json"])
        yield from _parts(f"$ rpd {command} --json ", json.loads(printed.getvalue()))


def _of_model(model):
    names = ("vm_pu", "va_rad", "p_mw", "q_mvar", "q0_mvar", "add_linear_constraint")
    return {f"model.{name} in {model.stage}" for name in names if getattr(model, name, None)}


def _attributes(name, thing):
    for attribute in dir(thing):
        if not attribute.startswith("_"):
            yield from _parts(f"{name}.{attribute}", getattr(thing, attribute))


def _parts(name, value):
    yield name.strip()
    if isinstance(value, pd.DataFrame):
        yield from (f"{name}[{column}]" for column in value.columns)
        yield f"{name} by {value.index.name or 'row'}"
    elif isinstance(value, rpd.Study):
        yield from _attributes(name, value)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _parts(f"{name}[{key}]", item)
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict):
                yield from _parts(f"{name}[]", item)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*listing(scratch), sep="\n")
