"""The DC lines, FACTS devices and induction machines of a RAW file."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from rpd.case import Branch, Shunt, Unit
from rpd.formats.draft import Draft, if_positive
from rpd.formats.notes import Note
from rpd.formats.psse.layouts import ShuntControl
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile

_SET_POWER, _SET_CURRENT = 1, 2  # the status of a two-terminal line that is not blocked
_HOLDS_VOLTAGE = 1  # of a VSC's MODE. Any other holds a power factor.
_REPLACE = "switch it off, and put loads that draw its power in its place"


def add_devices(raw: RawFile, draft: Draft) -> None:
    for control, *converters in raw.records["TWO-TERMINAL DC"]:
        _add_two_terminal_line(control, converters, draft)
    for control, *converters in raw.records["VSC DC LINE"]:
        _add_vsc_line(control, converters, raw, draft)
    for line in raw.first_lines("FACTS DEVICE"):
        _add_facts_device(line, raw, draft)
    for line in raw.first_lines("INDUCTION MACHINE"):
        _add_induction_machine(line, draft)
    for line in raw.first_lines("MULTI-TERMINAL DC"):
        if line["MDC"]:
            draft.problems.append(
                f"{line.place}: multi-terminal DC line {line.given(0)!r} is not modelled; "
                + _REPLACE
            )
        else:
            draft.note(Note.BLOCKED_DC_GRID, line.given(0))
    for line, status, *_ in raw.records["GNE DEVICE"]:
        if status.given(0) != "0" or len(status.fields) == 1:
            draft.problems.append(
                f"{line.place}: GNE device {line.given(0)!r} is not modelled; {_REPLACE}"
            )
        else:
            draft.note(Note.IDLE_GNE, line.given(0))


def sources(raw: RawFile) -> Iterator[tuple[Line, str]]:
    """The lines of the units that are no plants, in their order, and the names that they go by."""
    for control, *converters in raw.records["VSC DC LINE"]:
        yield from ((line, control.text("NAME")) for line in converters)
    for line in raw.first_lines("FACTS DEVICE"):
        if line.is_on and line["SHMX"]:
            yield line, line.text("NAME")


def watched_output(
    line: Line, raw: RawFile, units: Sequence[Unit], banks: Sequence[Shunt]
) -> float | None:
    """How far up its range the device is that a switched shunt watches; None if that is unknown.

    The elements are in the file's order, and `banks` are the switched shunts.
    """
    bus, mode, found = raw.watched_bus(line, "SWREG"), line["MODSW"], []
    if mode == ShuntControl.SHUNT:
        for other, bank in zip(raw.first_lines("SWITCHED SHUNT"), banks, strict=True):
            if bank.bus == bus and bank.steps_mvar and other is not line:
                return (bank.b_mvar - bank.steps_mvar[0]) / (
                    bank.steps_mvar[-1] - bank.steps_mvar[0]
                )
    elif mode == ShuntControl.PLANT:
        found = [unit for unit in units if unit.is_plant]
    else:
        kind = "converter" if mode == ShuntControl.CONVERTER else "statcom"
        named = zip(sources(raw), [unit for unit in units if not unit.is_plant], strict=True)
        found = [
            it for (_, name), it in named if it.kind == kind and line.text("RMIDNT") in ("", name)
        ]
    found = [unit for unit in found if unit.in_service and unit.bus == bus]
    low = sum(-math.inf if it.q_min_mvar is None else it.q_min_mvar for it in found)
    high = sum(math.inf if it.q_max_mvar is None else it.q_max_mvar for it in found)
    if not 0 < high - low < math.inf:
        return None
    return (sum(unit.q_mvar for unit in found) - low) / (high - low)


def hold_what_shunts_watch(raw: RawFile, draft: Draft) -> None:
    banks = draft.shunts[len(raw.records["FIXED SHUNT"]) :]
    for line, bank in zip(raw.first_lines("SWITCHED SHUNT"), banks, strict=True):
        watches_device = line.is_on and line["MODSW"] >= ShuntControl.PLANT
        if watches_device and watched_output(line, raw, draft.units, banks) is None:
            draft.hold(bank.name, raw.watched_bus(line, "SWREG") or bank.bus)


def _regulator(line: Line, target: str, watched: str, raw: RawFile) -> dict[str, Any]:
    bus, remote = line.text("I"), raw.watched_bus(line, watched)
    if remote in (None, bus):
        return {"v_set_pu": if_positive(line[target])}
    own = raw.buses[bus]["VM"] or 1.0
    return {"v_set_pu": own, "regulated_bus": remote, "target_pu": if_positive(line[target])}


def _add_two_terminal_line(control: Line, converters: list[Line], draft: Draft) -> None:
    """The line keeps the inverter's voltage, plus the drop across RCOMP, at VSCHD."""
    buses = [line.text("I") for line in converters]
    name, demand = draft.numbered("DC", *buses), abs(control["SETVL"])
    if control["STAT"] in (_SET_POWER, _SET_CURRENT) and control["VSCHD"] > 0:
        dc_ka = _dc_current(control, name, draft)
        inverter_kv = control["VSCHD"] - control["RCOMP"] * dc_ka
        dc_kv = inverter_kv + control["RDC"] * dc_ka, inverter_kv
        drawn_mw = dc_kv[0] * dc_ka, -dc_kv[1] * dc_ka
    elif control["STAT"] == _SET_CURRENT:
        draft.note(Note.NO_DC_VOLTAGE, name)
        dc_kv = drawn_mw = 0.0, 0.0
    else:
        dc_kv, drawn_mw = (control["VSCHD"],) * 2, (demand, -demand)
    ends = zip(converters, drawn_mw, dc_kv, strict=True)
    drawn = [complex(p_mw, _converter_mvar(line, p_mw, kv)) for line, p_mw, kv in ends]
    draft.add_dc_line(name, buses, drawn, control.is_on)
    if control.is_on:
        draft.note(Note.LEAST_ANGLE)


def _dc_current(control: Line, name: str, draft: Draft) -> float:
    """In kA. SETVL is in A, or in MW: at the rectifier, or if it is negative at the inverter."""
    demand, dc_kv = abs(control["SETVL"]), control["VSCHD"]
    if control["STAT"] == _SET_CURRENT:
        return demand / 1e3
    # At the end that sets the power, demand = (dc_kv + ohms * current) * current.
    ohms = control["RDC"] * (control["SETVL"] > 0) - control["RCOMP"]
    if (square := dc_kv * dc_kv + 4 * ohms * demand) < 0:
        draft.problems.append(
            f"{control.place}: DC line {name} cannot carry {demand:g} MW; check VSCHD and RCOMP"
        )
        return 0.0
    return 2 * demand / (dc_kv + math.sqrt(square))


def _converter_mvar(converter: Line, p_mw: float, dc_kv: float) -> float:
    """What a line-commutated converter draws at its least firing or extinction angle."""
    if dc_kv <= 0:
        return 0.0
    bridges, angle, reactance = converter["NB"], converter["ANMN"], converter["XC"]
    commutation_kv = 3 / math.pi * bridges * abs(reactance) * abs(p_mw) / dc_kv
    power_factor = math.cos(math.radians(angle)) * dc_kv / (dc_kv + commutation_kv)
    return abs(p_mw) * math.tan(math.acos(power_factor))


def _add_vsc_line(control: Line, converters: list[Line], raw: RawFile, draft: Draft) -> None:
    """One converter sets the power fed to the grid; the other sets the DC voltage and balances."""
    name = control.text("NAME") or "-".join(["VSC", *(line.text("I") for line in converters)])
    types = [line["TYPE"] for line in converters]
    in_service = bool(control["STAT"]) and all(types)
    if in_service and sorted(types) != [1, 2]:
        draft.note(Note.IDLE_VSC, name)
        in_service = False
    fed_mw = [0.0, 0.0]
    if in_service:
        setting, balancing = types.index(2), types.index(1)
        fed_mw[setting], dc_kv = converters[setting]["DCSET"], converters[balancing]["DCSET"]
        dc_ka = abs(fed_mw[setting]) / dc_kv if dc_kv > 0 else 0.0
        converter_kw = sum(
            max(line["ALOSS"] + line["BLOSS"] * 1e3 * dc_ka, line["MINLOSS"]) for line in converters
        )
        fed_mw[balancing] = -fed_mw[setting] - converter_kw / 1e3 - control["RDC"] * dc_ka**2
    ends = (_converter(*it, raw) for it in zip(converters, fed_mw, strict=True))
    buses = [line.text("I") for line in converters]
    draft.add_converters(name, buses, *(it | {"in_service": in_service} for it in ends))


def _converter(line: Line, p_mw: float, raw: RawFile) -> dict[str, Any]:
    """Its limit of current is taken at the bus's nominal voltage."""
    by_current = math.sqrt(3) * line["IMAX"] * raw.buses[line.text("I")]["BASKV"] / 1e3
    rating = min(filter(if_positive, (line["SMAX"], by_current)), default=None)
    low, high = sorted((line["MINQ"], line["MAXQ"]))
    fields = {"p_mw": p_mw, "rating_mva": rating, "q_min_mvar": low, "q_max_mvar": high}
    if line["MODE"] == _HOLDS_VOLTAGE:
        return fields | _regulator(line, "ACSET", "VSREG", raw)
    q_mvar = p_mw * math.tan(math.acos(line["ACSET"])) if 0 < abs(line["ACSET"]) <= 1 else 0.0
    # No power factor gives a Q without a P.
    return fields | {"q_mvar": q_mvar + 0.0, "participates": bool(p_mw)}


def _add_facts_device(line: Line, raw: RawFile, draft: Draft) -> None:
    sending, terminal, mode = line.text("I"), line.text("J"), line["STAT"]
    name = f"FACTS-{line.given(0)}-{sending}"
    if mode == 0:
        return
    if most := abs(line["SHMX"]):
        fields = _regulator(line, "VSET", "FCREG", raw)
        fields.update(q_min_mvar=-most, q_max_mvar=most)
        draft.units.append(Unit(draft.claim(name), sending, kind="statcom", **fields))
    if terminal == "0":
        return
    if mode == 1:
        flow = complex(line["PDES"], line["QDES"])
        for end, bus, drawn in (("from", sending, complex(flow.real)), ("to", terminal, -flow)):
            draft.add_fixed_injection(f"{name}-{end}", bus, drawn, True, Note.FACTS_SERIES)
    elif mode in (2, 3):  # bypassed, or a constant impedance
        r_pu, x_pu = (line["SET1"], line["SET2"]) if mode == 3 else (0.0, 0.0)
        draft.branches.append(Branch(draft.claim(name), sending, terminal, r_pu=r_pu, x_pu=x_pu))
    else:
        draft.problems.append(
            f"{line.place}: FACTS mode {mode:g} of {line.given(0)!r} is not modelled; " + _REPLACE
        )


def _add_induction_machine(line: Line, draft: Draft) -> None:
    name = f"M{line.text('I')}-{line.text('ID')}"
    draft.add_fixed_injection(
        name, line.text("I"), complex(line["PSET"]), line["STAT"] > 0, Note.INDUCTION_MACHINE
    )
