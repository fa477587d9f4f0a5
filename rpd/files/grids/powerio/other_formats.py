"""The remaining formats that powerio recognises, such as RAWX, PowerWorld and PowerModels."""

from pathlib import Path

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.grids.powerio.inventory import note_findings, note_unread
from rpd.files.grids.powerio.network import Conversion
from rpd.files.grids.powerio.parsed import parse

_DAMAGE = ("RECORD_TRUNCATED", "FIELD_NOT_A_NUMBER", "SOURCE_MALFORMED")


def read_other(source: str | Path, where: str) -> Case:
    parsed = parse(source, where)
    if damage := [message for code, message in parsed.findings if code.endswith(_DAMAGE)]:
        raise InputError.listing(where, [f"{text}; correct the file" for text in damage])
    draft = Conversion(parsed, where).run()
    note_findings(parsed, draft.notes)
    note_unread(parsed, source if isinstance(source, str) else None, draft.notes)
    return draft.finish()
