"""The changes that put a case's set points into the RAW file that it was read from."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from rpd.case import Case
from rpd.case.elements import law_factor
from rpd.formats.bus_branch import exact
from rpd.formats.edit import Splice, edited_text, paired
from rpd.formats.grid_file import GridFile, Written
from rpd.formats.notes import Notes
from rpd.formats.psse.edit_controls import Change, Controls
from rpd.formats.psse.lines import Line
from rpd.formats.psse.read import as_stored, read_raw
from rpd.formats.psse.sections import RawFile, split_raw


def edit(file: GridFile, case: Case, target: Path) -> Written:
    return edited_text(file, case, read_raw, _splices)


def _splices(text: str, where: str, before: Case, case: Case, notes: Notes) -> Iterator[Splice]:
    raw = split_raw(text, where)
    stored = as_stored(raw, where, Notes())
    by_line: dict[int, tuple[Line, dict[int, str]]] = {}
    parts = (_voltages, _machines, _loads, _shunts, _taps)
    changes = chain.from_iterable(part(raw, stored, case) for part in parts)
    for line, name, old, new in chain(changes, Controls(raw, before, case, notes).changes()):
        if new != old:
            values = by_line.setdefault(line.number, (line, {}))[1]
            values[line.layout[name].position] = exact(new)
    for line, values in by_line.values():
        yield from _in_line(line, values)


def _in_line(line: Line, values: dict[int, str]) -> Iterator[Splice]:
    """A field past the line's last is reached through empty ones, which keep their defaults."""
    spans = [(line.start + begin, line.start + end) for begin, end in line.spans()]
    yield from ((*spans[k], value) for k, value in values.items() if k < len(spans))
    added = [values.get(k, "") for k in range(len(spans), max(values) + 1)]
    if added:
        end = spans[-1][1] if spans else line.start
        yield end, end, "," * bool(spans) + ",".join(added)


def _voltages(raw: RawFile, before: Case, case: Case) -> Iterator[Change]:
    buses = paired(before.buses, case.buses)
    for line, (old, new) in zip(raw.first_lines("BUS"), buses, strict=False):
        yield line, "VM", old.vm_pu, new.vm_pu
        yield line, "VA", old.va_deg, new.va_deg
    stars = buses[len(raw.records["BUS"]) :]
    for record, (old, new) in zip(raw.transformers(3), stars, strict=True):
        yield record[1], "VMSTAR", old.vm_pu, new.vm_pu
        yield record[1], "ANSTAR", old.va_deg, new.va_deg


def _machines(raw: RawFile, before: Case, case: Case) -> Iterator[Change]:
    units = paired(before.units, case.units)
    for line, (old, new) in zip(raw.first_lines("GENERATOR"), units, strict=False):
        yield line, "PG", old.p_mw, new.p_mw
        yield line, "QG", old.q_mvar, new.q_mvar


def _loads(raw: RawFile, before: Case, case: Case) -> Iterator[Change]:
    """The parts of a load with a law change in proportion. Else constant power takes the change."""
    loads = paired(before.loads, case.loads)
    for line, (old, new) in zip(raw.first_lines("LOAD"), loads, strict=False):
        for constant, parts, law, was, now in (
            ("PL", ("IP", "YP"), old.p_law, old.p_mw, new.p_mw),
            ("QL", ("IQ", "YQ"), old.q_law, old.q_mvar, new.q_mvar),
        ):
            if now == was:
                continue
            share = law_factor(law, 0.0)  # of constant power
            yield line, constant, line[constant], share * now + (line[constant] - share * was)
            for part in parts if law else ():
                yield line, part, line[part], line[part] * now / was


def _shunts(raw: RawFile, before: Case, case: Case) -> Iterator[Change]:
    fields = chain(
        ((line, "BL") for line in raw.first_lines("FIXED SHUNT")),
        ((line, "BINIT") for line in raw.first_lines("SWITCHED SHUNT")),
    )
    for (line, name), (old, new) in zip(fields, paired(before.shunts, case.shunts), strict=True):
        yield line, name, old.b_mvar, new.b_mvar


def _taps(raw: RawFile, before: Case, case: Case) -> Iterator[Change]:
    """Under every winding code the ratio is proportional to WINDV."""
    branches = paired(before.branches, case.branches)[len(raw.records["BRANCH"]) :]
    for line, (old, new) in zip(raw.windings(), branches, strict=False):
        if new.ratio != old.ratio:
            yield line, "WINDV", line["WINDV"], new.ratio * (line["WINDV"] / old.ratio)
        yield line, "ANG", old.shift_deg, new.shift_deg
