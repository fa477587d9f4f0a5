"""The way back to a file: an edit of the original, or a conversion, read back before it counts."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.atomic import PathName, write_output
from rpd.formats import read_back
from rpd.formats.grid_file import GridFile, Written, blaming
from rpd.formats.load import embedded_names
from rpd.formats.notes import Note
from rpd.formats.powsybl import source as powsybl
from rpd.formats.table import FORMATS, POWSYBL, RPD, Format, format_of


def save_case(
    case: Case, path: PathName, *, original: PathName | None = None, encoding: str | None = None
) -> tuple[str, ...]:
    """Write a case as rpd's JSON (.json), MATPOWER (.m) or PSS/E 33 (.raw).

    `original` is the file that the case was read from. If `path` has its format, the new file is
    a copy in which only set points, targets, device positions, loads and the solution change.
    Only such a copy can be XIIDM (.xiidm) or CGMES (.zip, or .xml for the SSH profile alone).
    A name that ends in .rpd.json gets rpd's JSON even from pandapower's.
    `encoding` is the one that `load_case` needed for the original, if any.

    The file is read back first, and refused unless it holds the case's targets. It never replaces
    the one that the case came from, nor one that rpd did not write.

    Returns notes on what the file could not carry as it stands. JSON carries everything.
    """
    if not isinstance(case, Case) or not isinstance(path, str | os.PathLike):
        raise InputError("save_case takes a case, then a path")
    source, target = _source(original, encoding), Path(path)
    file_format = _format_for(target, source)
    with blaming(path, f"cannot be written as {file_format.name}"):
        if source and file_format.edit and format_of(source) is file_format:
            (content, notes), misses = _edited(source, file_format, case, target)
        else:
            (content, notes), misses = _converted(file_format, case, target)
            notes = _left_in(source) + notes
    if misses:
        raise InputError(
            f"{path}: not written, as it would not hold the set points: {'; '.join(misses)}. "
            "Save the case in another format; a name that ends in .rpd.json carries all of it"
        )
    write_output(path, content, [it for it in (case.path, source and source.path) if it])
    return tuple(dict.fromkeys(notes))


def default_suffix(original: PathName | None) -> str:
    """The suffix under which a case keeps its original's format, or else that of rpd's own."""
    if (source := _source(original)) is None:
        return ".json"
    if (file_format := format_of(source)) is POWSYBL:
        return powsybl.default_suffix(source.path) or ".json"
    return file_format.suffixes[0] if file_format.suffixes else ".json"


def check_destination(path: PathName, original: PathName) -> None:
    """Refuse, ahead of a long run, a format or a folder that `save_case` cannot write."""
    source, target = _source(original), Path(path)
    _format_for(target, source)
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist; make it first")


def _source(original: PathName | None, encoding: str | None = None) -> GridFile | None:
    if original is None or (isinstance(original, str) and original in embedded_names()):
        return None
    if not isinstance(original, str | os.PathLike):
        raise InputError("original takes the path of the file that the case was read from")
    if not os.path.exists(original):
        raise InputError(f"{original}: no such file; give the one that the case was read from")
    return GridFile(Path(original), encoding)


def _format_for(target: Path, source: GridFile | None) -> Format:
    """The original's, if the name allows that. Else the one that rpd converts to under it."""
    fitting = [it for it in FORMATS if target.suffix.lower() in it.suffixes]
    if POWSYBL in fitting:
        powsybl.check_target(source.path if source else None, target)
    if not fitting:
        raise InputError(f"{target}: cannot tell the format; end the name in .json, .m, .raw")
    if source and format_of(source) in fitting and not target.name.lower().endswith(".rpd.json"):
        return format_of(source)
    return fitting[0]


def _left_in(source: GridFile | None) -> list[str]:
    if source is None or (file_format := format_of(source)) is RPD:
        return []
    return [Note.CONVERSION.format(file=source.path.name, examples=file_format.unread)]


def _edited(
    source: GridFile, file_format: Format, case: Case, target: Path
) -> tuple[Written, list[str]]:
    """The new file, and the targets that it misses."""
    assert file_format.edit
    content, notes = file_format.edit(source, case, target)
    whole, name = content, target
    if target.suffix.lower() == ".xml" and default_suffix(source.path) == ".zip":
        # An SSH profile is no grid by itself, so it is read in the set that it is a part of.
        name = target.with_suffix(".zip")
        whole = file_format.edit(source, case, name).content
    again = _read_again(whole, file_format, name, source.encoding)
    misses = read_back.missed_by_edit(again, case)
    return Written(content, notes + read_back.notes_on_loads(again, case)), misses


def _converted(file_format: Format, case: Case, target: Path) -> tuple[Written, list[str]]:
    """The new file, and the targets that it misses."""
    assert file_format.convert
    written = file_format.convert(case, target)
    again = _read_again(written.content, file_format, target, "utf-8")
    missed = read_back.missed_by_copy if file_format is RPD else read_back.missed_by_conversion
    return written, missed(again, case)


def _read_again(content: bytes, file_format: Format, target: Path, encoding: str | None) -> Case:
    with TemporaryDirectory() as folder:
        file = GridFile(Path(folder, target.name), encoding, settles=False)
        file.path.write_bytes(content)
        try:
            return file_format.read(file)
        except InputError as error:
            cause = str(error).replace(file.where, target.name)
            raise InputError(
                f"{target}: not written, as it cannot be read again. {cause}"
            ) from error


def update_pandapower(net: Any, case: Case) -> Any:
    """A copy of `net` with the set points of `case`, which came from `load_case(net)`.

    It writes the units' P, Q and voltage, tap positions, shunt steps, loads and the controllers'
    targets. Results in the copy are cleared: run
    pandapower's power flow on it.
    """
    from rpd.formats.pandapower.write import updated_net

    with blaming("the pandapower net", "cannot be updated"):
        return updated_net(net, case)
