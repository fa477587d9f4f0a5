"""The way back to XIIDM and CGMES: the user's own file, with new set points and their solution."""

from pathlib import Path

from rpd.case import Case
from rpd.formats.edit import beyond_an_edit
from rpd.formats.grid_file import GridFile, Written
from rpd.formats.powsybl.cgmes import Cgmes
from rpd.formats.powsybl.changes import Changes
from rpd.formats.powsybl.edit_cgmes import edit_cgmes
from rpd.formats.powsybl.edit_xiidm import edit_xiidm
from rpd.formats.powsybl.isolation import isolated
from rpd.formats.powsybl.read import reading_of
from rpd.formats.powsybl.xiidm import Xiidm


@isolated
def write(file: GridFile, case: Case, target: Path) -> Written:
    """The content for `target`. From CGMES, a .xml is the SSH profile alone."""
    reading = reading_of(file)
    left_out = beyond_an_edit(reading.case, case, file.where)
    source, changes = reading.buses.dialect, Changes(reading, case)
    if isinstance(source, Xiidm):
        content = edit_xiidm(source, changes, case.time)
    else:
        assert isinstance(source, Cgmes)
        content = edit_cgmes(source, changes, case.time, file.path, target)
    return Written(content, left_out + changes.notes.texts())
