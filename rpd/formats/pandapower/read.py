"""pandapower nets. The admittances come from pandapower's own model of each branch."""

import copy
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pandapower

from rpd.case import Bus, Case
from rpd.errors import InputError
from rpd.formats.draft import Draft, unless_zero
from rpd.formats.notes import Note
from rpd.formats.pandapower import coverage
from rpd.formats.pandapower.branches import add_branches
from rpd.formats.pandapower.controllers import add_controllers
from rpd.formats.pandapower.injections import add_injections
from rpd.formats.pandapower.net import SWITCHED_TABLES, NetReader, given
from rpd.formats.pandapower.units import add_units
from rpd.formats.settling import at_rest

_COLLAPSED_PU = 0.5
_NO_AC_SOLUTION = ("ac", "mode", "only_v_results", "recycle")  # stored options that prevent one


def read_pandapower(
    net: Any, where: str = "the pandapower net", settles: bool = True
) -> tuple[Case, NetReader]:
    """The case, and the reader that knows which row each element came from."""
    case, reader = _read_whole_or_running(net, where)
    return at_rest(case, reader.rules)[0] if settles else case, reader


def _read_whole_or_running(net: Any, where: str) -> tuple[Case, NetReader]:
    # pandapower computes with idle rows too, so a fault in one can spoil the whole net.
    try:
        whole = _read(net, where, keep_idle=True)
    except Exception:  # a net is loose tables, and pandapower raises many types on them
        return _read(net, where, keep_idle=False)
    if not whole[1].solved:
        with suppress(Exception):
            if (running := _read(net, where, keep_idle=False))[1].solved:
                return running
    return whole


def solve(net: Any, **options: Any) -> bool:
    """Run pandapower's AC power flow under the net's stored options; say whether it converged."""
    stored = net.get("user_pf_options", {})
    net["user_pf_options"] = {key: stored[key] for key in stored if key not in _NO_AC_SOLUTION}
    solved = False
    # With an SVC pandapower starts flat, and behind a phase shift it may find a collapsed state.
    for start in ({}, {"init": "dc"}):
        with _quietly(), suppress(Exception):  # if the net is malformed, the later steps tell
            pandapower.runpp(net, numba=False, lightsim2grid=False, **options, **start)
            solved = net.res_bus.vm_pu.min() > _COLLAPSED_PU
        if solved:
            break
        pandapower.reset_results(net)
    net["user_pf_options"] = stored
    return bool(solved)


def _read(net: Any, where: str, keep_idle: bool) -> tuple[Case, NetReader]:
    with _quietly():
        draft = Draft(where, float(net.sn_mva), float(net.f_hz))
        reader = NetReader(copy.deepcopy(net), draft)
        if not keep_idle:
            _drop_idle(reader)
        if problems := list(coverage.problems(reader)):
            raise InputError.listing(where, problems)
        coverage.note_unread(reader)
        if "vm_pu" in net.get("res_bus", ()):
            reader.stored_vm = net.res_bus["vm_pu"].dropna().to_dict()
        # A net gives no output for its slack and no voltages to start from until it is solved.
        reader.solved = solve(reader.net, voltage_depend_loads=False)
        if not reader.solved:
            draft.note(Note.NET_FAILS)
        _add_buses(reader)
        add_branches(reader)
        add_units(reader)
        add_injections(reader)
        add_controllers(reader)
    name = net.name if isinstance(net.name, str) and net.name else "case"
    return draft.finish().replace(name=name), reader


def _drop_idle(reader: NetReader) -> None:
    net = reader.net
    dead = net.bus.index[~net.bus.in_service.astype(bool)]
    for table in (coverage.USED.keys() & net.keys()) - {"bus", "switch"}:
        frame = net[table]
        idle = ~frame["in_service"].astype(bool)
        if "bus" in frame:
            idle |= frame["bus"].isin(dead)
        reader.dropped[table] = frame[idle]
        net[table] = frame[~idle].copy()
    gone = (net.switch.et == "b") & ~net.switch.closed.astype(bool)
    for code, table in SWITCHED_TABLES.items():
        gone |= (net.switch.et == code) & net.switch.element.isin(reader.dropped[table].index)
    reader.dropped["switch"], net["switch"] = net.switch[gone], net.switch[~gone].copy()
    if tables := sorted(table for table, rows in reader.dropped.items() if len(rows)):
        reader.draft.note(Note.FAULTY_IDLE_ROWS, *tables)


def _add_buses(reader: NetReader) -> None:
    net = reader.net
    references = {*net.ext_grid.bus[net.ext_grid.in_service.astype(bool)]}
    references |= {*net.gen.bus[net.gen.in_service.astype(bool) & net.gen.slack.astype(bool)]}
    grids = (row for _, row in reader.rows("ext_grid") if row["in_service"])
    borders = {row["bus"] for row in grids if not given(row, "controllable")}
    # As in pandapower's OPF, a controllable generator's voltage limits bind its bus.
    bounds = {index: [row] for index, row in reader.rows("bus")}
    for _, row in reader.rows("gen"):
        if row["in_service"] and given(row, "controllable", True):
            bounds[row["bus"]].append(row)
    for index, rows in bounds.items():
        zone = given(rows[0], "zone", "")
        v_max = min(given(row, "max_vm_pu") or math.inf for row in rows)
        reader.buses[index] = Bus(
            reader.claim("bus", index),
            base_kv=rows[0]["vn_kv"],
            area=f"{zone:g}" if isinstance(zone, float) else str(zone),
            v_min_pu=unless_zero(max(given(row, "min_vm_pu", 0) for row in rows)),
            v_max_pu=None if v_max == 2 else unless_zero(v_max),  # 2 is pandapower's "none"
            reference=index in references,
            vm_pu=reader.result("bus", index, "vm_pu", 1.0),
            va_deg=reader.result("bus", index, "va_degree", 0.0),
            in_service=bool(rows[0]["in_service"]),
            border=index in borders,
            label=reader.label("bus", index),
        )
    reader.draft.buses += reader.buses.values()


@contextmanager
def _quietly() -> Iterator[None]:
    """pandapower's remarks would be about our working copies, not about the user's net."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
