"""PSS/E's RAW files, revisions 30 to 35, and RAWX files.

`sections` or `rawx` finds the records, and `layouts` names their fields. One function then makes
each kind of element from its record.
"""

from rpd.case import Case
from rpd.errors import InputError
from rpd.formats.control_fields import with_remote_control
from rpd.formats.draft import Draft
from rpd.formats.grid_file import GridFile
from rpd.formats.notes import Note, Notes
from rpd.formats.psse.branches import add_lines, add_switches
from rpd.formats.psse.buses import add_buses, note_split_buses
from rpd.formats.psse.checks import check_records, fill_in
from rpd.formats.psse.devices import add_devices, hold_what_shunts_watch, sources
from rpd.formats.psse.injections import add_loads, add_shunts, add_units
from rpd.formats.psse.rawx import split_rawx
from rpd.formats.psse.sections import RawFile, split_raw
from rpd.formats.psse.transformers import add_transformers, flow_taps
from rpd.formats.settling import at_rest


def read(file: GridFile) -> Case:
    return read_raw(file.text, file.where, file.settles)


def read_raw(text: str, where: str, settles: bool = True) -> Case:
    return _case(split_raw(text, where), where, Notes(), settles)


def read_rawx(file: GridFile) -> Case:
    notes = Notes()
    return _case(split_rawx(file.document, file.where, notes), file.where, notes, file.settles)


def _case(raw: RawFile, where: str, notes: Notes, settles: bool) -> Case:
    case = as_stored(raw, where, notes)
    return at_rest(case, [*flow_taps(raw, case)])[0] if settles else case


def as_stored(raw: RawFile, where: str, notes: Notes) -> Case:
    """With every tap where the file has it. Each section is then in the order of its elements."""
    try:
        check_records(raw, where, notes)
        fill_in(raw)
        if not raw.header.given("REV") and raw.revision != 30:
            notes.add(Note.NO_REVISION.format(revision=raw.revision))
        draft = Draft(where, raw.base_mva, raw.header["BASFRQ"] or 60.0, notes=notes)
        add_buses(raw, draft)
        note_split_buses(raw, draft)
        add_lines(raw, draft)
        add_transformers(raw, draft)
        add_switches(raw, draft)
        shares = add_units(raw, draft)
        add_loads(raw, draft)
        add_shunts(raw, draft)
        add_devices(raw, draft)
        for line, _ in sources(raw):
            shares[line.text("I")] = shares.get(line.text("I"), 0) + line["RMPCT"]
        draft.units = with_remote_control(draft.units, shares)
        hold_what_shunts_watch(raw, draft)
    except InputError:
        raise
    except ValueError as error:  # a field that `checks` does not know by name
        raise InputError(f"{where}: {error}") from None
    except ArithmeticError:
        cause = "the data of a transformer or a DC line is far out of range; correct it"
        raise InputError(f"{where}: {cause}") from None
    return draft.finish()
