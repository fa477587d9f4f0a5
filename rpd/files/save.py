"""The way back to a file."""

import os
from pathlib import Path
from typing import Any

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.atomic import write_atomically
from rpd.files.native import case_to_text

SUFFIXES = (".json", ".m", ".raw")


def save_case(case: Case, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write a case as rpd's JSON (.json), MATPOWER (.m) or PSS/E 33 (.raw).

    Returns notes on what the format could not carry as it stands. JSON carries everything.
    """
    if not isinstance(case, Case) or not isinstance(path, str | os.PathLike):
        raise InputError("save_case takes a case, then a path")
    suffix, notes = Path(path).suffix.lower(), list[str]()
    if suffix == ".json":
        text = case_to_text(case)
    elif suffix == ".m":
        from rpd.files.writers.matpower import matpower_text

        text, notes = matpower_text(case, Path(path).stem)
    elif suffix == ".raw":
        from rpd.files.writers.psse import raw_text

        text, notes = raw_text(case)
    else:
        raise InputError(f"{path}: cannot tell the format; end the name in {', '.join(SUFFIXES)}")
    write_atomically(path, text)
    return tuple(notes)


def update_pandapower(net: Any, case: Case) -> Any:
    """A copy of `net` with the set points of `case`, which came from `load_case(net)`.

    It writes the units' P, Q and voltage, tap positions, shunt steps and loads. Results in the
    copy are cleared: run pandapower's power flow on it.
    """
    from rpd.files.writers.pandapower import updated_net

    return updated_net(net, case)
