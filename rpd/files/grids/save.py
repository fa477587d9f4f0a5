"""The way back to a file."""

import os
from pathlib import Path
from typing import Any

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.atomic import write_atomically
from rpd.files.grids.differences import unwritten_differences
from rpd.files.grids.load import load_case
from rpd.files.grids.native import case_to_text

SUFFIXES = (".json", ".m", ".raw")


def save_case(
    case: Case, path: str | os.PathLike[str], *, original: str | os.PathLike[str] | None = None
) -> tuple[str, ...]:
    """Write a case as rpd's JSON (.json), MATPOWER (.m) or PSS/E 33 (.raw).

    Returns notes on what the format could not carry as it stands. JSON carries everything.
    """
    if not isinstance(case, Case) or not isinstance(path, str | os.PathLike):
        raise InputError("save_case takes a case, then a path")
    check_destination(path)
    suffix, notes = Path(path).suffix.lower(), list[str]()
    if original is not None and Path(original).suffix.lower() == suffix != ".json":
        notes = unwritten_differences(load_case(original), case, str(original))
    if suffix == ".json":
        text, lost = case_to_text(case), list[str]()
    elif suffix == ".m":
        from rpd.files.grids.matpower.write import matpower_text

        text, lost = matpower_text(case, Path(path).stem)
    else:
        from rpd.files.grids.psse.write import raw_text

        text, lost = raw_text(case)
    write_atomically(path, text)
    return (*notes, *lost)


def check_destination(path: str | os.PathLike[str], source: str | None = None) -> None:
    """Refuse a name that `save_case` cannot write, or that is the `source` file itself."""
    target = Path(path)
    if target.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: cannot tell the format; end the name in {', '.join(SUFFIXES)}")
    if source is None:
        return
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist; make it first")
    if target.exists() and os.path.exists(source) and target.samefile(source):
        raise InputError(f"{path}: is the case that was read, and would be lost; name a new file")


def update_pandapower(net: Any, case: Case) -> Any:
    """A copy of `net` with the set points of `case`, which came from `load_case(net)`.

    It writes the units' P, Q and voltage, tap positions, shunt steps and loads. Results in the
    copy are cleared: run pandapower's power flow on it.
    """
    from rpd.files.grids.pandapower.write import updated_net

    return updated_net(net, case)
