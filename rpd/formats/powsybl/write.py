"""The way back to XIIDM and CGMES: the user's own file, with new set points and their solution."""

from pathlib import Path

from rpd.case import Case
from rpd.errors import InputError
from rpd.formats.edit import beyond_an_edit
from rpd.formats.grid_file import GridFile, Written
from rpd.formats.powsybl.isolation import isolated
from rpd.formats.powsybl.source import format_of

_TARGETS = {"XIIDM": (".xiidm", ".iidm", ".xml"), "CGMES": (".zip", ".xml")}


def default_suffix(source: Path) -> str | None:
    """The suffix under which all of `source` can be written back, if it can."""
    return _TARGETS.get(format_of(source) or "", (None,))[0]


def check_target(source: Path | None, target: Path) -> None:
    """Refuse a target that cannot be made from `source`."""
    suffixes = _TARGETS.get((source and format_of(source)) or "", ())
    if target.suffix.lower() not in suffixes:
        raise InputError(
            f"{target}: XIIDM and CGMES are written only by editing an original of that format; "
            f"end the name in {', '.join([*suffixes, '.json', '.m', '.raw'])}"
        )
    if source and source.is_dir() and target.resolve().parent == source.resolve():
        raise InputError(
            f"{target}: it would become a part of the set that was read; save elsewhere"
        )


@isolated
def write(file: GridFile, case: Case, target: Path) -> Written:
    """The content for `target`. From CGMES, a .xml is the SSH profile alone."""
    from rpd.formats.powsybl.changes import Changes
    from rpd.formats.powsybl.edit_cgmes import edit_cgmes
    from rpd.formats.powsybl.edit_xiidm import edit_xiidm
    from rpd.formats.powsybl.read import reading_of

    reading = reading_of(file)
    left_out = beyond_an_edit(reading.case, case, file.where)
    changes = Changes(reading, case)
    if format_of(file.path) == "XIIDM":
        content = edit_xiidm(changes, case.time)
    else:
        content = edit_cgmes(changes, case.time, file.path, target)
    return Written(content, left_out + changes.notes.texts())
