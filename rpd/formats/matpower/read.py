"""MATPOWER's tables as a case. The columns go by MATPOWER's names, in lower case."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rpd.case import Branch, Bus, Case, Load, Shunt, Unit
from rpd.case.elements import Curve
from rpd.errors import InputError
from rpd.formats.bus_branch import ISOLATED, PV, REFERENCE
from rpd.formats.control_fields import curve
from rpd.formats.draft import Draft, if_positive, unless_huge, unless_zero
from rpd.formats.grid_file import GridFile
from rpd.formats.matpower.script import Script, parse_script
from rpd.formats.matpower.tables import check_tables, is_number, is_off
from rpd.formats.notes import Note

# Costs, labels and results: no part of the grid.
_NOT_ELECTRICAL = {"gencost", "dclinecost", "areas", "bus_name", "gentype", "genfuel", "f", "et"}
_NOT_ELECTRICAL |= {"version", "baseMVA", "success", "iterations"}
_ROUNDING_MW = 1e-3
_FREQUENCY_HZ = 60.0  # the format has none


def read(file: GridFile) -> Case:
    return read_matpower(file.text, file.where)


def read_matpower(text: str, where: str) -> Case:
    return read_script(parse_script(text, where), where)


def read_script(script: Script, where: str) -> Case:
    if not is_number(script.base_mva):
        raise InputError(f"{where}: baseMVA is {script.base_mva}; give a number above 0")
    draft = Draft(where, float(script.base_mva), _FREQUENCY_HZ)
    check_tables(script.tables, where, draft.notes)
    of_loads, of_impedances = script.divisors(where)
    _add_buses(script, of_loads, draft)
    _add_units(script, draft)
    dc_lines = [*_dc_lines(script, draft)]
    if unread := [name for name in script.others if name not in _NOT_ELECTRICAL]:
        draft.note(Note.UNKNOWN_TABLES, *unread)
    _add_branches(script, of_impedances, draft)
    for (first, second, _, _, state, rating, *_), is_on in _rows(script, "switch"):
        draft.add_switch(_name(first), _name(second), is_on and state > 0, rating)
    for ends, fields in dc_lines:
        draft.add_converters(draft.numbered("DC", *ends), ends, *fields)
    for (bus, ps, qs, *_), is_on in _rows(script, "storage"):
        name = draft.numbered("ST", _name(bus))
        draft.add_fixed_injection(name, _name(bus), complex(ps, qs), is_on, Note.STORAGE)
    return draft.finish()


def _add_buses(script: Script, divisors: list[float], draft: Draft) -> None:
    """A bus's row also holds its load and its shunt."""
    has_names = len(script.bus_names) == len(script.tables["bus"])
    for position, (row, is_on) in enumerate(_rows(script, "bus")):
        number, kind, pd, qd, gs, bs, area, vm, va, base_kv, _, vmax, vmin = row[:13]
        bus = draft.claim(_name(number))
        draft.buses.append(
            Bus(
                bus,
                base_kv=unless_zero(base_kv),
                area=_name(area),
                v_min_pu=unless_zero(vmin),
                v_max_pu=unless_zero(vmax),
                reference=kind == REFERENCE,
                vm_pu=vm or 1.0,
                va_deg=va,
                in_service=kind != ISOLATED,
                label=script.bus_names[position] if has_names else "",
            )
        )
        if pd or qd:
            pd, qd = _divided(pd, divisors), _divided(qd, divisors)
            if script.power_factor is not None:  # then PD is the apparent power
                share = min(script.power_factor, 1.0)
                pd, qd = pd * share, pd * math.sqrt(1 - share**2)
            name = draft.claim(draft.numbered("L", bus))
            draft.loads.append(Load(name, bus, p_mw=pd, q_mvar=qd, in_service=is_on))
        if gs or bs:
            name = draft.claim(draft.numbered("S", bus))
            draft.shunts.append(
                Shunt(name, bus, g_mw=gs, b_mvar=bs, in_service=is_on, is_load=bool(gs))
            )


def _add_units(script: Script, draft: Draft) -> None:
    kinds = {float(row.cells[0]): float(row.cells[1]) for row in script.tables["bus"]}
    for row, is_on in _rows(script, "gen"):
        number, pg, qg, qmax, qmin, vg, mbase, _, pmax, pmin, *slopes = row
        bus = _name(number)
        # MATPOWER's isload. Its one Q limit that is not 0 gives the load's power factor.
        if is_load := is_on and pmin < 0 == pmax and (qmin == 0) != (qmax == 0):
            draft.note(Note.DISPATCHABLE_LOAD, f"bus {bus}")
            qmin = qmax = qg
        q_curve: Curve = ()
        if is_on and not is_load and len(slopes) >= 6 and slopes[0] != slopes[1]:
            q_curve = _sloped_curve((pmin, pmax), (qmin, qmax), slopes[:6])
            if not q_curve:
                draft.note(Note.SLOPED_CURVE, f"bus {bus}")
        regulates = kinds[number] == REFERENCE or (kinds[number] == PV and not is_load)
        draft.units.append(
            Unit(
                draft.claim(draft.numbered("G", bus)),
                bus,
                p_mw=pg,
                q_mvar=qg,
                v_set_pu=vg if regulates and (vg or is_on) else None,
                p_min_mw=unless_huge(pmin),
                p_max_mw=unless_huge(pmax),
                q_min_mvar=unless_huge(qmin),
                q_max_mvar=unless_huge(qmax),
                droop_pct=0.0 if is_load else None,
                participates=not is_load,
                in_service=is_on,
                mbase_mva=if_positive(mbase),
                q_curve=q_curve,
            )
        )


def _sloped_curve(p_range: Sequence[float], q_range: Sequence[float], slopes: list[float]) -> Curve:
    """The box, less what the lines through the limits at PC1 and PC2 cut off."""
    pc1, pc2, low1, high1, low2, high2 = slopes
    if low1 >= high1 and low2 >= high2:
        return ()
    p_min, p_max = (
        pc if unless_huge(p) is None else p
        for p, pc in zip(p_range, sorted((pc1, pc2)), strict=True)
    )
    lines = [(q1, (q2 - q1) / (pc2 - pc1)) for q1, q2 in ((low1, low2), (high1, high2))]
    meetings = (pc1 + (q - q1) / rise for (q1, rise), q in zip(lines, q_range, strict=True) if rise)
    points = []
    for p in (p_min, *(p for p in meetings if p_min < p < p_max), p_max):
        low, high = (q1 + rise * (p - pc1) for q1, rise in lines)
        points.append((p, max(low, q_range[0]), min(high, q_range[1])))
    return curve(points)


def _add_branches(script: Script, divisors: list[float], draft: Draft) -> None:
    for row, is_on in _rows(script, "branch"):
        first, second, r, x, b, rate_a, rate_b, rate_c, tap, shift = row[:10]
        ends = _name(first), _name(second)
        if is_on and any(0 < abs(angle) < 360 for angle in row[11:13]):
            draft.note(Note.ANGLE_LIMITS)
        draft.branches.append(
            Branch(
                draft.claim(draft.numbered("", *ends)),
                *ends,
                r_pu=_divided(r, divisors),
                x_pu=_divided(x, divisors),
                b_pu=b,
                ratio=tap or 1.0,
                shift_deg=shift + 0.0,
                rating_mva=unless_zero(rate_a),
                rating_b_mva=if_positive(rate_b),
                rating_c_mva=if_positive(rate_c),
                in_service=is_on,
            )
        )


def _dc_lines(script: Script, draft: Draft) -> Iterator[tuple[list[str], list[dict[str, Any]]]]:
    """Each line's buses and its converters' fields. PF leaves the grid; PT, QF and QT enter it."""
    for row, is_on in _rows(script, "dcline"):
        (first, second, _, pf, pt, qf, qt, vf, vt), (loss0, loss1) = row[:9], row[15:17]
        ends, delivered = [_name(first), _name(second)], pf - (loss0 + loss1 * pf)
        if is_on and abs(delivered - pt) > _ROUNDING_MW:
            draft.note(Note.DC_LOSSES, "-".join(ends))
            pt = delivered
        both = (0.0 - pf, qf, vf, *row[11:13]), (pt, qt, vt, *row[13:15])
        yield ends, [_converter(*it) | {"in_service": is_on} for it in both]


def _converter(p_mw: float, q_mvar: float, vm: float, low: float, high: float) -> dict[str, Any]:
    """With no range of Q, it holds no voltage."""
    fields: dict[str, Any] = {"p_mw": p_mw, "q_mvar": q_mvar}
    if low >= high:
        return fields | {"q_min_mvar": q_mvar, "q_max_mvar": q_mvar}
    limits = {"q_min_mvar": unless_huge(low), "q_max_mvar": unless_huge(high)}
    return fields | limits | {"v_set_pu": if_positive(vm)}


def _rows(script: Script, table: str) -> Iterator[tuple[list[float], bool]]:
    """Each row's numbers, and whether it is in service."""
    for row in script.tables.get(table, ()):
        yield [*map(float, row.cells)], not is_off(table, row)


def _name(number: float) -> str:
    return f"{number + 0.0:.0f}"


def _divided(value: float, divisors: Iterable[float]) -> float:
    for divisor in divisors:
        value /= divisor
    return value
