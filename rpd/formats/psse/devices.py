"""The DC lines, FACTS devices and induction machines of a RAW file, as fixed powers."""

import math

from rpd.case import Branch
from rpd.formats.draft import Draft
from rpd.formats.notes import Note
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile

_SET_POWER, _SET_CURRENT = 1, 2  # the status of a two-terminal line that is not blocked
_REPLACE = "switch it off, and put loads that draw its power in its place"


def add_devices(raw: RawFile, draft: Draft) -> None:
    for control, *converters in raw.records["TWO-TERMINAL DC"]:
        _add_two_terminal_line(control, converters, draft)
    for control, *converters in raw.records["VSC DC LINE"]:
        _add_vsc_line(control, converters, draft)
    for line in raw.first_lines("FACTS DEVICE"):
        _add_facts_device(line, draft)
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


def _add_two_terminal_line(control: Line, converters: list[Line], draft: Draft) -> None:
    buses = [line.text("I") for line in converters]
    name, dc_kv = draft.numbered("DC", *buses), control["VSCHD"]
    sent, delivered = map(abs, _dc_powers(control))
    rectifier, inverter = converters
    drawn = (
        complex(sent, _converter_mvar(rectifier, sent, dc_kv)),
        complex(-delivered, _converter_mvar(inverter, delivered, dc_kv)),
    )
    draft.add_dc_line(name, buses, drawn, control.is_on)
    if control["STAT"] == _SET_CURRENT and dc_kv <= 0:
        draft.note(Note.NO_DC_VOLTAGE, name)
    if control.is_on:
        draft.note(Note.LEAST_ANGLE)


def _dc_powers(control: Line) -> tuple[float, float]:
    """The MW at the rectifier and at the inverter. SETVL is in MW, or for a set current in A."""
    mode, demand, dc_kv, ohms = (control[name] for name in ("STAT", "SETVL", "VSCHD", "RDC"))
    if mode == _SET_CURRENT:
        dc_ka = demand / 1e3 if dc_kv > 0 else 0.0
        return dc_kv * dc_ka, dc_kv * dc_ka - dc_ka * dc_ka * ohms
    if mode != _SET_POWER or dc_kv <= 0:
        return demand, demand
    dc_ka = demand / dc_kv
    if demand < 0:  # the demand is the inverter's
        return ohms * dc_ka**2 - demand, -demand
    return demand, demand - dc_ka * dc_ka * ohms


def _converter_mvar(converter: Line, p_mw: float, dc_kv: float) -> float:
    """What a line-commutated converter draws at its least firing or extinction angle."""
    if dc_kv <= 0:
        return 0.0
    bridges, angle, reactance = converter["NB"], converter["ANMN"], converter["XC"]
    commutation_kv = 3 / math.pi * bridges * abs(reactance) * abs(p_mw) / dc_kv
    power_factor = math.cos(math.radians(angle)) * dc_kv / (dc_kv + commutation_kv)
    return abs(p_mw) * math.tan(math.acos(power_factor))


def _add_vsc_line(control: Line, converters: list[Line], draft: Draft) -> None:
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
    for end, line, p_mw in zip(("from", "to"), converters, fed_mw, strict=True):
        q_mvar, power_factor = 0.0, line["ACSET"]
        if line["MODE"] == 2 and 0 < abs(power_factor) <= 1:
            q_mvar = p_mw * math.tan(math.acos(power_factor))
        elif in_service:
            draft.note(Note.REGULATING_VSC, name)
        drawn = -complex(p_mw, q_mvar)
        draft.add_fixed_injection(f"{name}-{end}", line.text("I"), drawn, in_service, Note.HVDC)


def _add_facts_device(line: Line, draft: Draft) -> None:
    sending, terminal, mode = line.text("I"), line.text("J"), line["STAT"]
    name = f"FACTS-{line.given(0)}-{sending}"
    if mode == 0:
        return
    if terminal == "0" or line["SHMX"]:
        draft.note(Note.FACTS_SHUNT, name)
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
