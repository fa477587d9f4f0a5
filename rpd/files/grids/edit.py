"""The user's own MATPOWER or RAW file with a case's set points, and every other byte as it was."""

from pathlib import Path

from rpd.case import Case
from rpd.files.grids.differences import beyond_an_edit, missed_by_an_edit
from rpd.files.grids.matpower.edit import matpower_splices
from rpd.files.grids.matpower.read import read_matpower
from rpd.files.grids.psse.edit import raw_splices
from rpd.files.grids.psse.read import read_raw
from rpd.files.text import plain_line_ends, read_bytes, spliced, verbatim

_FORMATS = {".m": (read_matpower, matpower_splices), ".raw": (read_raw, raw_splices)}


def edited_text(case: Case, source: Path) -> tuple[bytes, list[str]]:
    where, (read, splices) = str(source), _FORMATS[source.suffix.lower()]
    text, encoding = verbatim(read_bytes(source), where)
    plain = plain_line_ends(text)
    before = read(plain, where)
    notes = beyond_an_edit(before, case, where, carried=())
    text = spliced(text, splices(plain, where, before, case))
    notes += missed_by_an_edit(read(plain_line_ends(text), where), case)
    return text.encode(encoding), notes
