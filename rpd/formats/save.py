"""The way back to a file: an edit of the original, or a conversion."""

import os
from pathlib import Path
from typing import Any

from rpd.case import Case, native
from rpd.case.elements import at_its_ratio
from rpd.errors import InputError
from rpd.files.atomic import write_atomically
from rpd.formats.edit import editor, is_json_of
from rpd.formats.load import embedded_names
from rpd.formats.notes import Note
from rpd.formats.powsybl import write as powsybl

SUFFIXES = (".json", ".m", ".raw")
_NEVER_READ = {
    ".m": "costs, zones and angle limits",
    ".raw": "zones, machine impedances, controls of flow and area interchange",
}

_Path = str | os.PathLike[str]


def save_case(
    case: Case, path: _Path, *, original: _Path | None = None, encoding: str | None = None
) -> tuple[str, ...]:
    """Write a case as rpd's JSON (.json), MATPOWER (.m) or PSS/E 33 (.raw).

    `original` is the file that the case was read from. If `path` has its format, the new file is
    a copy in which only set points, targets, device positions, loads and the solution change.
    Only such a copy can be XIIDM (.xiidm) or CGMES (.zip, or .xml for the SSH profile alone).
    A name that ends in .rpd.json gets rpd's JSON even from pandapower's.
    `encoding` is the one that `load_case` needed for the original, if any.

    Returns notes on what the file could not carry as it stands. JSON carries everything.
    One that starts with "Lock " names controls that would move the grid off the case's state.
    """
    if not isinstance(case, Case) or not isinstance(path, str | os.PathLike):
        raise InputError("save_case takes a case, then a path")
    source, target = _source(original), Path(path)
    _check_format(target, source)
    content: str | bytes
    if source and (edit := editor(source, target)):
        content, notes = edit(case, source, target, encoding)
    else:
        content, notes = _converted(case, target)
        notes = [*_left_in(source), *notes]
    if target.suffix.lower() == ".m":
        from rpd.formats.matpower.write import function_name

        if (legal := function_name(target.stem)) != target.stem:
            notes.append(Note.MATLAB_NAME.format(name=legal))
    write_atomically(path, content)
    return tuple(notes)


def default_suffix(original: _Path | None) -> str:
    """The suffix under which a case keeps its original's format, or else that of rpd's own."""
    source = _source(original)
    if source and source.suffix.lower() in SUFFIXES and editor(source, source):
        return source.suffix.lower()
    return (source and powsybl.default_suffix(source)) or ".json"


def check_destination(path: _Path, original: _Path) -> None:
    """Refuse a name that `save_case` cannot write, or that is the original itself."""
    source, target = _source(original), Path(path)
    _check_format(target, source)
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist; make it first")
    if source and target.exists() and target.samefile(source):
        raise InputError(f"{path}: is the case that was read, and would be lost; name a new file")


def _source(original: _Path | None) -> Path | None:
    if original is None or (isinstance(original, str) and original in embedded_names()):
        return None
    if not isinstance(original, str | os.PathLike):
        raise InputError("original takes the path of the file that the case was read from")
    if not os.path.exists(original):
        raise InputError(f"{original}: no such file; give the one that the case was read from")
    return Path(original)


def _check_format(target: Path, source: Path | None) -> None:
    if target.suffix.lower() in powsybl.SUFFIXES:
        powsybl.check_target(source, target)
    elif target.suffix.lower() not in SUFFIXES:
        raise InputError(f"{target}: cannot tell the format; end the name in {', '.join(SUFFIXES)}")


def _converted(case: Case, target: Path) -> tuple[str, list[str]]:
    if target.suffix.lower() != ".json":
        case = case.replace(branches=[*map(at_its_ratio, case.branches)])
    if target.suffix.lower() == ".m":
        from rpd.formats.matpower.write import matpower_text

        return matpower_text(case, target.stem)
    if target.suffix.lower() == ".raw":
        from rpd.formats.psse.write import raw_text

        return raw_text(case)
    return native.case_to_text(case), []


def _left_in(source: Path | None) -> list[str]:
    if source is None or is_json_of(source, native.FORMAT):
        return []
    examples = _NEVER_READ.get(source.suffix.lower(), "costs, control settings and descriptions")
    return [Note.CONVERSION.format(file=source.name, examples=examples)]


def update_pandapower(net: Any, case: Case) -> Any:
    """A copy of `net` with the set points of `case`, which came from `load_case(net)`.

    It writes the units' P, Q and voltage, tap positions, shunt steps, loads and the controllers'
    targets, and warns of controllers that must be locked. Results in the copy are cleared: run
    pandapower's power flow on it.
    """
    from rpd.formats.pandapower.write import updated_net

    return updated_net(net, case)
