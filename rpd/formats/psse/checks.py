"""A RAW file's records made sound: faults named by their line, and what is left out filled in.

A record that is off refuses nothing.
"""

from collections import Counter
from collections.abc import Iterator

from rpd.errors import InputError
from rpd.formats.notes import Note, Notes
from rpd.formats.psse.layouts import WHOLE
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile

_CODES = {"IDE": (1, 2, 3, 4), "CW": (1, 2, 3), "CZ": (1, 2, 3), "CM": (1, 2)}


def check_records(raw: RawFile, where: str, notes: Notes) -> None:
    """Refuse the file, or leave it with plain bus numbers, distinct ids and no stray records."""
    problems = [
        problem
        for section, records in raw.records.items()
        for record in records
        for line in record
        for problem in _line_problems(line, section, raw.revision, _is_off(record[0]))
    ]
    if not raw.base_mva > 0:
        problems.append(f"{raw.header.place}: the base is {raw.base_mva:g} MVA; give one above 0")
    problems = problems or [*_bus_problems(raw, notes)]
    if raw.header.given(0) == "1":
        if problems or not any(line["IDE"] == 3 for line in raw.first_lines("BUS")):
            changes = "IC = 1 marks changes to another case; save the whole case"
            problems.insert(0, f"{raw.header.place}: {changes}")
        notes.add(Note.MARKED_AS_CHANGES)
    if problems:
        raise InputError.listing(where, problems)
    for section in raw.records:
        _tell_apart(raw.first_lines(section), section, notes)


def _is_off(first: Line) -> bool:
    return "STAT" in first.layout and not first.text("STAT").strip(".0")


def _line_problems(line: Line, section: str, revision: int, is_off: bool) -> Iterator[str]:
    """Only the first fault: one shifted field makes all that follow look wrong."""
    place, noun = line.place, section.lower()
    if section in WHOLE and revision < 34 and len(line.fields) > len(line.layout):
        yield (
            f"{place}: {len(line.fields)} fields, where this {noun} line has at most "
            f"{len(line.layout)}; look for decimal commas or a missing quote"
        )
        return
    reactance = "X" if section == "BRANCH" else "X12"
    if reactance in line.layout and not line.given(reactance) and not is_off:
        yield f"{place}: this {noun} record is cut short, or has no reactance; complete it"
    for (name, field), token in zip(line.layout.items(), line.fields, strict=False):
        if field.kind == "t" or not token:
            continue
        try:
            value = line[name]
        except ValueError as error:
            if is_off:
                line[name] = ""
                continue
            yield str(error)
            return
        if field.kind != "r" and not value.is_integer():  # even if off: the status may be shifted
            yield f"{line.place_of(field.position)} is {value:g}; give a whole number"
            return
        if name in _CODES and value not in _CODES[name] and not is_off:
            yield f"{place}: this {noun} has {name} {value:g}; give 1 to {_CODES[name][-1]}"
            return
        if field.kind == "b" or name == "I":
            line[name] = abs(int(value))  # a minus sign marks the metered end


def _bus_problems(raw: RawFile, notes: Notes) -> Iterator[str]:
    buses: dict[str, Line] = {}
    for line in raw.first_lines("BUS"):
        if (bus := line.text("I")) == "0":
            yield f"{line.place}: this bus has no number; give it one"
        elif buses.setdefault(bus, line) is not line:
            yield f"{line.place}: bus {bus} is also on {buses[bus].place}; renumber one"
    for section, records in raw.records.items():
        optional = "J" if section == "FACTS DEVICE" else "K"
        kept = []
        for record in records:
            unknown = [
                f"{line.place}: {section.lower()} at unknown bus {line.text(name)}"
                for line in record
                for name, field in line.layout.items()
                if field.kind == "b" and line.text(name) not in buses
                if name != optional or line[name]
            ]
            if unknown and _is_off(record[0]):
                notes.add(Note.STRAY, record[0].place)
            else:
                kept.append(record)
                yield from (f"{text}; add the bus or correct the number" for text in unknown)
        records[:] = kept


def _tell_apart(lines: list[Line], section: str, notes: Notes) -> None:
    seen: Counter[str] = Counter()
    for line in lines:
        if "ID" in line.layout:
            ends = (line.text(name) for name in "IJK" if name in line.layout and line[name])
            key = "-".join([*ends, line.text("ID")])
            seen[key] += 1
            if seen[key] > 1:
                notes.add(Note.REPEATED_ID, f"{section.lower()} {key}")
                line["ID"] = f"{line.text('ID')}#{seen[key]}"


def fill_in(raw: RawFile) -> None:
    """Add the defaults that depend on other data, and the shunts that revision 30 puts in buses."""
    if raw.revision == 30:
        raw.records["FIXED SHUNT"] = [[bus] for bus in raw.buses.values() if bus["GL"] or bus["BL"]]
    for line in raw.first_lines("GENERATOR"):
        _default(line, MBASE=raw.base_mva, O1=raw.buses[line.text("I")].text("OWNER"))
    for first, impedances, *windings in raw.records["TRANSFORMER"]:
        _default(impedances, **dict.fromkeys(("SBASE12", "SBASE23", "SBASE31"), raw.base_mva))
        for end, winding in zip("IJK", windings, strict=False):
            if first["CW"] == 2 and (kv := raw.buses[first.text(end)]["BASKV"]):
                _default(winding, WINDV=kv, RMA=1.1 * kv, RMI=0.9 * kv)


def _default(line: Line, **defaults: str | float) -> None:
    for name, default in defaults.items():
        line[name] = line.given(name) or default
