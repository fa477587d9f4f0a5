"""The way back to XIIDM and CGMES: the user's own file, with new set points and their solution."""

from pathlib import Path

from rpd.case import Case
from rpd.errors import InputError
from rpd.formats.powsybl.isolation import isolated
from rpd.formats.powsybl.source import format_of, repacked

_TARGETS = {"XIIDM": (".xiidm", ".iidm", ".xml"), "CGMES": (".zip", ".xml")}
SUFFIXES = (".xiidm", ".iidm", ".xml", ".zip")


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
def written_back(
    case: Case, source: Path, target: Path, encoding: str | None = None
) -> tuple[bytes, list[str]]:
    """The content for `target`, and notes. From CGMES, a .xml is the SSH profile alone."""
    from rpd.formats.powsybl.cgmes import Cgmes
    from rpd.formats.powsybl.changes import Changes
    from rpd.formats.powsybl.edit_cgmes import edit_cgmes
    from rpd.formats.powsybl.edit_xiidm import edit_xiidm
    from rpd.formats.powsybl.read import read
    from rpd.formats.powsybl.xiidm import Xiidm

    check_target(source, target)
    reading = read(source, encoding)
    original, changes = reading.buses.dialect, Changes(reading, case)
    if isinstance(original, Xiidm):
        return edit_xiidm(original, changes, case.time), changes.notes.texts()
    assert isinstance(original, Cgmes)
    model, is_whole = original.model, target.suffix.lower() == ".zip"
    if not is_whole and len(model.hypotheses) > 1:
        count = len(model.hypotheses)
        raise InputError(f"{target}: {source} has {count} SSH profiles; name a .zip")
    edited = edit_cgmes(original, changes, case.time, with_solution=is_whole)
    content = (
        repacked(source, edited) if is_whole else model.documents[model.hypotheses[0]].edited()
    )
    return content, changes.notes.texts()
