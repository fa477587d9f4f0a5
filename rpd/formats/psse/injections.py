"""The machines, loads and shunts of a RAW file."""

import math
from collections.abc import Iterator
from typing import Any

from rpd.case import Load, Shunt, Unit
from rpd.formats.bus_branch import PQ, PV, REFERENCE
from rpd.formats.control_fields import band, solved_voltages, zip_laws
from rpd.formats.draft import Draft, if_positive, unless_huge
from rpd.formats.notes import Note
from rpd.formats.psse.layouts import ShuntControl
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile
from rpd.formats.psse.shunt_steps import reachable_steps

_LIMITS_AS_GIVEN, _LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR = (0, 1), 2, 3  # of WMOD


def add_units(raw: RawFile, draft: Draft) -> dict[str, float]:
    """Returns each regulating plant's share, by its bus."""
    owner_name, plant_shares = raw.names("OWNER"), {}
    for line in raw.first_lines("GENERATOR"):
        bus, name = line.text("I"), _claim("G", line, draft)
        kind, q_min, q_max = raw.buses[bus]["IDE"], line["QB"], line["QT"]
        q_mvar = q_max if q_min == q_max and kind != REFERENCE else line["QG"]
        if wind_limits := _wind_limits(line, draft):
            q_min, q_max = wind_limits
            q_mvar = min(max(q_mvar, q_min), q_max)
        regulates = kind == REFERENCE or (kind == PV and q_min != q_max)
        if line.is_on and kind == PQ:
            draft.note(Note.MACHINE_AT_LOAD_BUS, name)
        unit = Unit(
            name,
            bus,
            p_mw=line["PG"],
            q_mvar=q_mvar,
            p_min_mw=unless_huge(line["PB"]),
            p_max_mw=unless_huge(line["PT"]),
            q_min_mvar=unless_huge(q_min),
            q_max_mvar=unless_huge(q_max),
            # If its Q follows its P, the slack must leave its P alone.
            droop_pct=0.0 if wind_limits else None,
            owner=owner_name(line["O1"]),
            in_service=line.is_on,
            mbase_mva=if_positive(line["MBASE"]),
            label=_label(line, raw),
            **(_regulator(line, name, raw, draft) if regulates else {}),
        )
        draft.units.append(unit)
        if line.is_on and regulates:
            plant_shares[bus] = line["RMPCT"]
    return plant_shares


def add_loads(raw: RawFile, draft: Draft) -> None:
    voltages = solved_voltages(draft.buses)
    for line in raw.first_lines("LOAD"):
        name, bus = _claim("L", line, draft), line.text("I")
        # YQ is an admittance, so it is negative where the load draws reactive power.
        p_mw, q_mvar = line["PL"] + line["IP"] + line["YP"], line["QL"] + line["IQ"] - line["YQ"]
        p_parts, q_parts = (
            [line["PL"], line["IP"], line["YP"]],
            [line["QL"], line["IQ"], -line["YQ"]],
        )
        if line.get("DGENM"):  # distributed generation, switched on
            p_mw, q_mvar = p_mw - line["DGENP"], q_mvar - line["DGENQ"]
            p_parts[0], q_parts[0] = p_parts[0] - line["DGENP"], q_parts[0] - line["DGENQ"]
        draft.loads.append(
            Load(
                name,
                bus,
                p_mw=p_mw,
                q_mvar=q_mvar,
                scalable=line["SCALE"] != 0,
                in_service=line.is_on,
                **zip_laws(p_parts, q_parts, voltages[bus], name, draft),
            )
        )


def add_shunts(raw: RawFile, draft: Draft) -> None:
    for line in raw.first_lines("FIXED SHUNT"):
        name, bus = _claim("S", line, draft), line.text("I")
        g_mw, b_mvar = line["GL"], line["BL"]
        draft.shunts.append(
            Shunt(name, bus, g_mw=g_mw, b_mvar=b_mvar, in_service=line.is_on, is_load=bool(g_mw))
        )
    for line in raw.first_lines("SWITCHED SHUNT"):
        name, bus, mode = _claim("SS", line, draft), line.text("I"), line["MODSW"]
        is_locked, any_order = mode == ShuntControl.LOCKED, line.get("ADJM") == 1
        steps = () if is_locked else reachable_steps(_blocks(line), any_order)
        fields: dict[str, Any] = {"in_service": line.is_on, "label": _label(line, raw)}
        if steps and mode in (ShuntControl.VOLTAGE, ShuntControl.CONTINUOUS_VOLTAGE):
            if not (watched := raw.watched_bus(line, "SWREG")):
                draft.note(Note.UNKNOWN_SHUNT_BUS, name)
            fields |= band(watched or bus, line["VSWLO"], line["VSWHI"])
            fields["stepless"] = mode == ShuntControl.CONTINUOUS_VOLTAGE
        draft.shunts.append(Shunt(name, bus, b_mvar=line["BINIT"], steps_mvar=steps, **fields))


def _claim(prefix: str, line: Line, draft: Draft) -> str:
    return draft.claim(draft.numbered(prefix, line.text("I"), circuit=line.circuit))


def _label(line: Line, raw: RawFile) -> str:
    """Such as FORSMARK 2: only buses have names."""
    bus = raw.label(line.text("I"))
    return bus and f"{bus} {line.circuit or 1}"


def _regulator(line: Line, name: str, raw: RawFile, draft: Draft) -> dict[str, Any]:
    bus, watched = line.text("I"), raw.watched_bus(line, "IREG") if line["IREG"] >= 0 else None
    if watched and watched != bus and raw.buses[watched]["IDE"] in (PQ, PV):
        remote = {"regulated_bus": watched, "target_pu": if_positive(line["VS"])}
        return {"v_set_pu": raw.buses[bus]["VM"] or 1.0, **remote}
    if watched != bus and line.is_on:
        draft.note(Note.UNKNOWN_REGULATED_BUS, name)
    return {"v_set_pu": line["VS"] if line["VS"] or line.is_on else None}


def _wind_limits(line: Line, draft: Draft) -> tuple[float, float] | None:
    """The Q limits of a machine that takes them from its P and its power factor."""
    mode, factor = line["WMOD"], line["WPF"]
    if mode in _LIMITS_AS_GIVEN or not line.is_on:
        return None
    place = f"WMOD {mode:g} at bus {line.text('I')}"
    if mode not in (_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR):
        draft.note(Note.UNKNOWN_MACHINE_MODE, place)
        return None
    if not 0 < abs(factor) <= 1:
        draft.problems.append(
            f"the machine with {place} has WPF {factor:g}; give a power factor, from -1 to 1 "
            "and not 0"
        )
        return None
    q_mvar = line["PG"] * math.copysign(math.tan(math.acos(abs(factor))), factor) + 0.0
    return (q_mvar, q_mvar) if mode == _FIXED_POWER_FACTOR else (-abs(q_mvar), abs(q_mvar))


def _blocks(line: Line) -> Iterator[tuple[int, float]]:
    """The first zero, of count or of size, ends them. One out of service is passed over."""
    for block in range(1, 9):
        count, b_mvar = int(line[f"N{block}"]), line[f"B{block}"]
        if not count or not b_mvar:
            return
        if line.get(f"S{block}", 1):
            yield count, b_mvar
