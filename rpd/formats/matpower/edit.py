"""The changes that put a case's set points into the MATPOWER file that it was read from."""

import math
from collections.abc import Iterator
from pathlib import Path

from rpd.case import Case
from rpd.formats.bus_branch import exact
from rpd.formats.edit import Splice, edited_text, paired
from rpd.formats.grid_file import GridFile, Written
from rpd.formats.matpower.convert import name_notes
from rpd.formats.matpower.read import read_matpower
from rpd.formats.matpower.script import Script, cell_pattern, parse_script
from rpd.formats.matpower.tables import Row, check_tables
from rpd.formats.notes import Notes
from rpd.formats.orientation import end_powers, phasors

_PD, _QD, _BS, _VM, _VA = 2, 3, 5, 7, 8
_PG, _QG, _VG = 1, 2, 5
_TAP, _PF = 8, 13
_DC_Q, _DC_V = 5, 7  # at the from end; the to end's are next
_Change = tuple[Row, int, float, float]  # a cell, and the old and new value to write in it


def edit(file: GridFile, case: Case, target: Path) -> Written:
    content, notes = edited_text(file, case, read_matpower, _splices)
    return Written(content, notes + name_notes(target))


def _splices(text: str, where: str, before: Case, case: Case, _: Notes) -> Iterator[Splice]:
    script = parse_script(text, where)
    check_tables(script.tables, where, Notes())
    for changes in (_buses, _units, _branches):
        for row, column, old, new in changes(script, before, case):
            if new != old:
                cell = [*cell_pattern(row.text).finditer(row.text)][column]
                yield row.start + cell.start(), row.start + cell.end(), exact(new)


def _buses(script: Script, before: Case, case: Case) -> Iterator[_Change]:
    rows = dict(zip((bus.name for bus in before.buses), script.tables["bus"], strict=True))
    for old, new in paired(before.buses, case.buses):
        yield rows[old.name], _VM, old.vm_pu, new.vm_pu
        yield rows[old.name], _VA, old.va_deg, new.va_deg
    for was, now in paired(before.shunts, case.shunts):
        yield rows[was.bus], _BS, was.b_mvar, now.b_mvar
    per_mw = math.prod(script.divisors(before.name)[0])
    for stored, load in paired(before.loads, case.loads):
        if not stored.scalable:  # a store, which has no share in the bus's row
            continue
        per_p = per_mw / (script.power_factor or 1)
        yield rows[load.bus], _PD, stored.p_mw * per_p, load.p_mw * per_p
        if script.power_factor is None:
            yield rows[load.bus], _QD, stored.q_mvar * per_mw, load.q_mvar * per_mw


def _units(script: Script, before: Case, case: Case) -> Iterator[_Change]:
    buses = {old.name: (old.vm_pu, new.vm_pu) for old, new in paired(before.buses, case.buses)}
    units, machines = paired(before.units, case.units), script.tables["gen"]
    for k, (old, new) in enumerate(units[len(machines) :]):
        row, end = script.tables["dcline"][k // 2], k % 2
        yield row, _DC_Q + end, old.q_mvar, new.q_mvar
        if old.v_set_pu and new.v_set_pu:
            yield row, _DC_V + end, old.v_set_pu, new.v_set_pu
    for row, (old, new) in zip(machines, units, strict=False):
        yield row, _PG, old.p_mw, new.p_mw
        yield row, _QG, old.q_mvar, new.q_mvar
        if new.v_set_pu is not None:
            yield row, _VG, float(row.cells[_VG]), new.v_set_pu
        elif new.in_service:  # at a PV bus MATPOWER lets even a dispatchable load set the voltage
            yield row, _VG, *buses[new.bus]


def _branches(script: Script, before: Case, case: Case) -> Iterator[_Change]:
    """A solved file also stores the flows, which follow the voltages."""
    voltage = phasors(case)
    moved = any(old != new for old, new in paired(before.buses, case.buses))
    branches = paired(before.branches, case.branches)
    for row, (old, new) in zip(script.tables["branch"], branches, strict=False):
        yield row, _TAP, old.ratio, new.ratio
        if moved and len(row.cells) >= _PF + 4 and new.in_service and (new.r_pu or new.x_pu):
            flows = (part for end in end_powers(new, voltage) for part in (end.real, end.imag))
            for column, flow in enumerate(flows, _PF):
                yield row, column, float(row.cells[column]), round(flow * case.base_mva, 4)
