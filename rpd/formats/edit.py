"""The user's own file with a case's set points, and every other byte as it was."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from rpd.case import Case
from rpd.files.text import plain_line_ends, read_bytes, spliced, verbatim
from rpd.formats.differences import beyond_an_edit, missed_by_an_edit
from rpd.formats.load import load_case
from rpd.formats.notes import Notes
from rpd.formats.powsybl import write as powsybl

_Edited = tuple[bytes, list[str]]  # the new file, and notes on what it could not take


def editor(source: Path, target: Path) -> Callable[[Case, Path, Path, str | None], _Edited] | None:
    """What makes `target` from a case and `source`; None where that would be a conversion."""
    suffix = target.suffix.lower()
    if suffix in (".m", ".raw"):
        return _edited_text if suffix == source.suffix.lower() else None
    if suffix == ".json" and not target.name.lower().endswith(".rpd.json"):
        return _edited_pandapower if is_json_of(source, "pandapowerNet") else None
    return _edited_xml if suffix in powsybl.SUFFIXES else None


def is_json_of(source: Path, mark: str) -> bool:
    """`mark` is a text that only one program's JSON holds."""
    if source.suffix.lower() != ".json" or source.is_dir():
        return False
    return f'"{mark}"' in verbatim(read_bytes(source), str(source))[0]


def _edited_text(case: Case, source: Path, _: Path, code_page: str | None) -> _Edited:
    from rpd.formats.matpower.edit import matpower_splices
    from rpd.formats.matpower.read import read_matpower
    from rpd.formats.psse.edit import raw_splices
    from rpd.formats.psse.read import read_raw

    where, is_raw = str(source), source.suffix.lower() == ".raw"
    read, own = read_raw if is_raw else read_matpower, Notes()
    splices = partial(raw_splices, notes=own) if is_raw else matpower_splices
    text, encoding = verbatim(read_bytes(source), where, code_page)
    plain = plain_line_ends(text)
    before = read(plain, where)
    notes = beyond_an_edit(before, case, where)
    text = spliced(text, splices(plain, where, before, case))
    notes += own.texts() + missed_by_an_edit(read(plain_line_ends(text), where), case)
    return text.encode(encoding), notes


def _edited_pandapower(case: Case, source: Path, _: Path, code_page: str | None) -> _Edited:
    from rpd.case.unit_table import UNIT_FIELDS
    from rpd.formats.pandapower.write_back import edited_json

    where = str(source)
    notes = beyond_an_edit(load_case(source, encoding=code_page), case, where, carried=UNIT_FIELDS)
    text, encoding = verbatim(read_bytes(source), where, code_page)
    mark = "\ufeff" * text.startswith("\ufeff")
    text, missed = edited_json(text.removeprefix(mark), where, case)
    return (mark + text).encode(encoding), [*notes, *missed]


def _edited_xml(case: Case, source: Path, target: Path, encoding: str | None) -> _Edited:
    notes = beyond_an_edit(load_case(source, encoding=encoding), case, str(source))
    content, missed = powsybl.written_back(case, source, target, encoding)
    return content, [*notes, *missed]
