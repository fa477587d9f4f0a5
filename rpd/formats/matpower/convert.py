"""A case as a MATPOWER file, version 2."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rpd.case import Branch, Case, Unit
from rpd.case.elements import drawn_mva
from rpd.formats.bus_branch import Export, exact, printable, ratings, unit_limits
from rpd.formats.grid_file import Written
from rpd.formats.notes import Note
from rpd.formats.orientation import reversed_branch

_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}
_KEYWORDS = (
    "break case catch classdef continue do else elseif end endfor endfunction endif endwhile for "
    "function global if otherwise parfor persistent return spmd switch try until while"
)
_LONGEST_NAME = 63


def name_notes(target: Path) -> list[str]:
    legal = _function_name(target.stem)
    return [] if legal == target.stem else [Note.MATLAB_NAME.format(name=legal)]


def _function_name(stem: str) -> str:
    """The nearest name that MATLAB and Octave accept."""
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    is_legal = name[:1].isalpha() and name not in _KEYWORDS.split()
    return (name if is_legal else f"case_{name}")[:_LONGEST_NAME]


def convert(case: Case, target: Path) -> Written:
    export = Export(case, largest_number=2**31 - 1)
    branches = [_branch_row(export, branch) for branch in export.branches]  # adds bus shunts
    function = _function_name(target.stem)
    lines = [
        f"function mpc = {function}",
        f"%{function.upper()}  {printable(case.name)}, written by rpd.",
        *([f"%   {printable(case.source)}"] if case.source else []),
        "",
        "mpc.version = '2';",
        f"mpc.baseMVA = {exact(export.case.base_mva)};",
        *_table("bus", _bus_rows(export)),
        *_table("gen", (_unit_row(export, unit) for unit in _running_first(export))),
        *_table("branch", branches),
    ]
    if any(bus.label or name != str(export.number[name]) for name, bus in export.buses.items()):
        lines += [
            "",
            "mpc.bus_name = {",
            *(f"\t'{printable(bus.label or name)}';" for name, bus in export.buses.items()),
            "};",
        ]
    for load in export.loads:
        if not load.in_service:
            export.notes.add(Note.IDLE_LOADS_LOST, load.name)
        elif not load.scalable:
            export.notes.add(Note.MERGED_LOADS, load.name)
        if load.in_service and (load.p_law or load.q_law):
            export.notes.add(Note.LAWS_LOST, load.name)
    for shunt in export.shunts:
        if not shunt.in_service:
            export.notes.add(Note.IDLE_LOADS_LOST, shunt.name)
        if shunt.steps_mvar:
            export.notes.add(Note.STEPS_LOST, shunt.name)
    export.note_lost_meanings(export.branches)
    export.note_lost_controls([*export.units, *export.branches, *export.shunts])
    if any(bus.v_min_outage_pu or bus.v_max_outage_pu for bus in case.buses):
        export.notes.add(Note.EMERGENCY_LIMITS_LOST)
    if any(unit.owner for unit in case.units):
        export.notes.add(Note.OWNERS_LOST)
    if any(name and name != str(number) for name, number in export.area.items()):
        pairs = (f"{name} = {number}" for name, number in export.area.items() if name)
        export.notes.add(Note.NEW_AREA_NUMBERS, *pairs)
    return Written("\n".join([*lines, ""]).encode(), export.notes.texts() + name_notes(target))


def _table(name: str, rows: Iterable[Sequence[float]]) -> Iterator[str]:
    yield from ("", "%\t" + _COLUMNS[name].replace(" ", "\t"), f"mpc.{name} = [")
    yield from ("\t" + "\t".join(map(exact, row)) + ";" for row in rows)
    yield "];"


def _bus_rows(export: Export) -> Iterator[list[float]]:
    demand, admittance = defaultdict[str, complex](complex), defaultdict[str, complex](complex)
    for load in export.loads:
        demand[load.bus] += drawn_mva(load) * load.in_service
    for shunt in export.shunts:
        admittance[shunt.bus] += complex(shunt.g_mw, shunt.b_mvar) * shunt.in_service
    for name, bus in export.buses.items():
        yield [
            *(export.number[name], export.bus_type[name]),
            *(demand[name].real, demand[name].imag, admittance[name].real, admittance[name].imag),
            *(export.area[bus.area], bus.vm_pu, bus.va_deg, bus.base_kv or 0, 1),
            *(bus.v_max_pu or 0, bus.v_min_pu or 0),
        ]


def _running_first(export: Export) -> list[Unit]:
    """pandapower lets the first unit listed at a bus hold its voltage, even one that is off."""
    units, first = list(export.units), dict[str, int]()
    for index, unit in enumerate(export.units):
        lead = first.setdefault(unit.bus, index)
        if unit.in_service and not units[lead].in_service:
            export.notes.add(Note.UNITS_REORDERED, unit.name)
            units[lead], units[index] = unit, units[lead]
    return units


def _unit_row(export: Export, unit: Unit) -> list[float]:
    q_max, q_min, p_max, p_min = unit_limits(unit, math.inf)
    return [
        *(export.number[unit.bus], unit.p_mw, unit.q_mvar, q_max, q_min, export.held_voltage(unit)),
        *(export.machine_base(unit), unit.in_service, p_max, p_min, *[0] * 11),
    ]


def _branch_row(export: Export, branch: Branch) -> list[float]:
    # pandapower takes a transformer's tap to be on its high side, and its charging to be inductive.
    is_transformer = branch.ratio != 1 or branch.shift_deg != 0
    branch = export.move_shunts_to_buses(branch, charging=is_transformer)
    from_kv, to_kv = (export.buses[bus].base_kv or 0 for bus in (branch.from_bus, branch.to_bus))
    if is_transformer and from_kv < to_kv:
        export.notes.add(Note.TRANSFORMER_TURNED, branch.name)
        branch = reversed_branch(branch)
    if branch.tap_positions:
        export.notes.add(Note.TAPS_LOST, branch.name)
    return [
        *(export.number[branch.from_bus], export.number[branch.to_bus]),
        *(branch.r_pu, branch.x_pu, branch.b_pu, *ratings(branch)),
        *(branch.ratio if is_transformer else 0, branch.shift_deg, branch.in_service, -360, 360),
    ]
