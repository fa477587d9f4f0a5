"""The units of a pandapower net: external grids, generators, and power electronics."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rpd.case import Bus, Unit
from rpd.case.elements import Curve
from rpd.formats.control_fields import curve
from rpd.formats.draft import if_positive
from rpd.formats.notes import Note
from rpd.formats.pandapower.net import Link, NetReader, Row, given

_NO_LIMIT = 1e9  # how pandapower writes "unlimited"
_WIDEST_MVAR = 99_999.0  # a curve has no such value


def add_units(reader: NetReader) -> None:
    for table in ("ext_grid", "gen", "sgen"):
        reader.draft.units += [_unit(reader, table, *item) for item in reader.rows(table)]
    for table, fields_of in (("storage", _battery), ("svc", _svc), ("ssc", _ssc), ("vsc", _vsc)):
        for index, row in reader.rows(table):
            if fields := fields_of(reader, index, row):
                name, bus = reader.claim(table, index), reader.buses[row["bus"]].name
                fields = {"q_mvar": 0.0 - reader.result(table, index, "q_mvar", 0.0)} | fields
                fields |= {
                    "in_service": bool(row["in_service"]),
                    "label": reader.label(table, index),
                }
                reader.draft.units.append(Unit(name, bus, **fields))
    for item in reader.rows("dcline"):
        _add_dc_line(reader, *item)


def is_battery(storage: Row) -> bool:
    """Without a range of Q that may be used, it is a fixed injection."""
    has_range = _limit(storage, "min_q_mvar") != _limit(storage, "max_q_mvar")
    return has_range and bool(given(storage, "controllable"))


def _battery(reader: NetReader, index: int, row: Row) -> Row:
    """pandapower counts what it draws."""
    low, high = (_limit(row, f"{it}_q_mvar") for it in ("max", "min"))
    fields = {it: 0.0 - row[it] * row["scaling"] for it in ("p_mw", "q_mvar")}
    fields |= {"kind": "battery", "q_min_mvar": low and -low, "q_max_mvar": high and -high}
    return fields if is_battery(row) else {}


def svc_mvar(row: Row, firing_deg: float, bus: Bus) -> float:
    """What it gives at 1 p.u.: its capacitor, less the part of its reactor that conducts."""
    angle = math.radians(firing_deg)
    conducting = (2 * (math.pi - angle) + math.sin(2 * angle)) / math.pi
    return -((bus.base_kv or math.nan) ** 2) * (conducting / row["x_l_ohm"] + 1 / row["x_cvar_ohm"])


def _svc(reader: NetReader, index: int, row: Row) -> Row:
    angles = given(row, "min_angle_degree", 90), given(row, "max_angle_degree", 180)
    low, high = sorted(svc_mvar(row, it, reader.buses[row["bus"]]) for it in angles)
    fields = {"kind": "svc", "v_set_pu": row["set_vm_pu"], "q_min_mvar": low, "q_max_mvar": high}
    return fields if row["controllable"] else {}


def _ssc(reader: NetReader, index: int, row: Row) -> Row:
    return {"kind": "statcom", "v_set_pu": row["set_vm_pu"]}


def _vsc(reader: NetReader, index: int, row: Row) -> Row:
    """Its P is that of pandapower's own power flow, which knows the DC grid."""
    if row["in_service"]:
        reader.approximate(Note.VSC_POWER, reader.name("vsc", index))
    fields = {"kind": "converter", "p_mw": 0.0 - reader.result("vsc", index, "p_mw", 0.0)}
    if row["control_mode_ac"] == "vm_pu":
        return fields | {"v_set_pu": row["control_value_ac"]}
    return fields | {"q_mvar": 0.0 - row["control_value_ac"]}


def _add_dc_line(reader: NetReader, index: int, row: Row) -> None:
    sent, draft = abs(row["p_mw"]), reader.draft
    received = sent * (1 - row["loss_percent"] / 100) - row["loss_mw"]
    fed = (0.0 - sent, received) if row["p_mw"] > 0 else (received, 0.0 - sent)
    ends = [
        {
            "p_mw": p_mw,
            "q_mvar": 0.0 - reader.result("dcline", index, f"q_{end}_mvar", 0.0),
            "v_set_pu": row[f"vm_{end}_pu"],
            "in_service": bool(row["in_service"]),
            **{f"q_{it}_mvar": _limit(row, f"{it}_q_{end}_mvar") for it in ("min", "max")},
        }
        for end, p_mw in zip(("from", "to"), fed, strict=True)
    ]
    buses = [reader.buses[row[f"{end}_bus"]].name for end in ("from", "to")]
    draft.add_converters(reader.name("dcline", index), buses, *ends)
    reader.links |= {unit.name: Link("dcline", index) for unit in draft.units[-2:]}


def under_control(unit: Unit, row: Row, **control: Any) -> Unit:
    """A unit whose Q a controller sets, within the limits of its row."""
    limits: dict[str, Any] = {f"q_{it}_mvar": _limit(row, f"{it}_q_mvar") for it in ("min", "max")}
    takes_part = bool(given(row, "controllable", unit.v_set_pu is not None))
    return replace(unit, participates=takes_part, **({} if unit.q_curve else limits), **control)


def _unit(reader: NetReader, table: str, index: int, row: Row) -> Unit:
    name, scaling = reader.claim(table, index), given(row, "scaling", 1.0)
    on, options = reader.runs(name, row), reader.options

    def note(kind: str) -> None:
        if on:
            reader.draft.note(kind, name)

    p_mw, q_mvar = row.get("p_mw", 0.0) * scaling, row.get("q_mvar", 0.0) * scaling
    shares_slack = options.get("distributed_slack") and given(row, "slack_weight")
    is_clipped = options.get("enforce_p_lims") and on
    if table == "ext_grid" or given(row, "slack") or (shares_slack and on) or is_clipped:
        p_mw = reader.result(table, index, "p_mw", p_mw)
    q_min, q_max = _limit(row, "min_q_mvar"), _limit(row, "max_q_mvar")
    q_curve: Curve = ()
    if given(row, "reactive_capability_curve"):
        if len(points := _curve_points(reader, row)):
            q_min, q_max = (float(np.interp(row["p_mw"], points[:, 0], it)) for it in points.T[1:])
            # pandapower reads the curve at the P before scaling.
            q_curve = curve(points * [scaling, 1, 1] if scaling else [(0, q_min, q_max)])
        else:
            note(Note.NO_CURVE_TABLE)
    if table != "sgen":
        q_mvar = reader.result(table, index, "q_mvar", 0.0)
    elif q_min is None and q_max is None:
        q_min = q_max = q_mvar
        note(Note.STATIC_GENERATOR)
    elif options.get("enforce_q_lims"):
        q_mvar = _within(row["q_mvar"], q_min, q_max) * scaling
    is_held = not given(row, "controllable", table == "gen")
    if is_held and table == "ext_grid":
        note(Note.EXTERNAL_GRID)
    takes_part = not is_held or table == "ext_grid" or (table == "sgen" and q_min == q_max)
    if not takes_part:
        note(Note.NOT_CONTROLLABLE)
        if table == "sgen":
            q_min, q_max, q_curve = q_mvar, q_mvar, ()
        elif reader.solved and on:  # else the search for a start would move it
            low = -_WIDEST_MVAR if q_min is None else q_min
            q_curve = q_curve or curve([(p_mw, low, _WIDEST_MVAR if q_max is None else q_max)])
            q_min = q_max = _within(q_mvar, q_min, q_max)
    return Unit(
        name,
        reader.buses[row["bus"]].name,
        p_mw=p_mw,
        q_mvar=q_mvar,
        v_set_pu=None if table == "sgen" else row["vm_pu"],
        p_min_mw=_limit(row, "min_p_mw"),
        p_max_mw=_limit(row, "max_p_mw"),
        q_min_mvar=q_min,
        q_max_mvar=q_max,
        droop_pct=0.0 if table == "sgen" else None,
        participates=takes_part,
        in_service=on,
        mbase_mva=if_positive(given(row, "sn_mva")),
        q_curve=q_curve,
        label=reader.label(table, index),
    )


def _limit(row: Row, column: str) -> float | None:
    limit = given(row, column, _NO_LIMIT)
    return limit if abs(limit) < _NO_LIMIT else None


def _within(value: float, low: float | None, high: float | None) -> float:
    return min(max(value, value if low is None else low), math.inf if high is None else high)


def _curve_points(reader: NetReader, row: Row) -> np.ndarray:
    curves = reader.net.get("q_capability_curve_table")
    if curves is None:
        return np.empty((0, 3))
    chosen = curves["id_q_capability_curve"] == given(row, "id_q_capability_characteristic", -1)
    return curves[chosen].sort_values("p_mw")[["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
