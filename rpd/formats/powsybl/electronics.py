"""HVDC links, static var compensators and batteries."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from rpd.case import Shunt
from rpd.formats.notes import Note
from rpd.formats.powsybl.injections import Injections, Origin, is_remote
from rpd.formats.powsybl.network import Network, Row, known, limit

_EMULATION = "hvdcAngleDroopActivePowerControl"
_STANDBY = (
    "low_voltage_threshold",
    "low_voltage_setpoint",
    "high_voltage_setpoint",
    "high_voltage_threshold",
)

Fields = dict[str, Any]


def needs_solution(network: Network) -> bool:
    """The losses of a link under AC emulation are taken along their tangent at a solution."""
    return any(row["enabled"] for row in network.extension(_EMULATION))


def add_hvdc(injections: Injections) -> None:
    buses, network = injections.buses, injections.network
    stations = network.by_id("vsc_converter_stations") | network.by_id("lcc_converter_stations")
    droops = {row["id"]: row for row in network.extension(_EMULATION) if row["enabled"]}
    ranges = {row["id"]: row for row in network.extension("hvdcOperatorActivePowerRange")}
    for line in network.rows("hvdc_lines"):
        rows = [stations.pop(line[f"converter_station{side}_id"]) for side in "12"]
        is_forward = line["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
        sent = line["target_p"] * (1 if is_forward else -1)
        runs = all(buses.end(row).connected for row in rows)
        ends: list[Fields] = [{"p_mw": p * runs + 0.0} for p in _fed(line, rows, sent)]
        if runs and line["id"] in droops and "power_factor" not in rows[0]:
            angles = [buses.by_name[buses.end(row).bus].va_deg for row in rows]
            given = line | droops[line["id"]] | ranges.get(line["id"], {})
            ends = [*_emulation(given, rows, angles[0] - angles[1])]
        names = [f"{buses.dialect.name(line['id'])}-{side}" for side in ("from", "to")]
        names = [_add_converter(injections, *it) for it in zip(rows, ends, names, strict=True)]
        if "power_factor" not in rows[0]:
            for k, other in zip((-2, -1), names[::-1], strict=True):
                buses.draft.units[k] = replace(buses.draft.units[k], other_end=other)
    for row in stations.values():
        _add_converter(injections, row, {"p_mw": 0.0}, None)


def _add_converter(injections: Injections, row: Row, fields: Fields, name: str | None) -> str:
    if "power_factor" in row:
        p = -fields["p_mw"]
        q = abs(p) * math.tan(math.acos(min(abs(row["power_factor"]), 1.0)))
        injections.add_load(Origin("lcc_converter_stations", row), complex(p, q), name=name)
        return injections.buses.draft.loads[-1].name
    origin = Origin("vsc_converter_stations", row, _held(injections, row))
    return _add_source(injections, origin, row["target_q"], name, kind="converter", **fields)


def _fed(line: Row, stations: list[Row], sent: float) -> list[float]:
    """What each station feeds in. `sent` is the rectifier's, from side 1 to side 2."""
    rectifier, inverter = stations if sent >= 0 else stations[::-1]
    direct = abs(sent) * (1 - rectifier["loss_factor"] / 100)
    arrived = direct - line["r"] * (direct / line["nominal_v"]) ** 2
    powers = [-abs(sent), arrived * (1 - inverter["loss_factor"] / 100)]
    return powers if sent >= 0 else powers[::-1]


def _emulation(line: Row, stations: list[Row], lead_deg: float) -> Iterator[Fields]:
    """The link sends p0, and `droop` more for each degree by which side 1 leads."""
    low = -known(line.get("opr_from_cs2_to_cs1"), line["max_p"])
    high = known(line.get("opr_from_cs1_to_cs2"), line["max_p"])
    sent = min(max(line["p0"] + line["droop"] * lead_deg, low), high)
    step = math.copysign(1e-3, sent)
    powers = (_fed(line, stations, it) for it in (sent, sent + step, low, high))
    for p_mw, beside, *limits in zip(*powers, strict=True):
        slope = (beside - p_mw) / step
        yield {
            "p_mw": p_mw,
            "p_in_phase_mw": p_mw + slope * (line["p0"] - sent),
            "mw_per_deg": abs(slope) * line["droop"],
            "p_min_mw": min(limits),
            "p_max_mw": max(limits),
        }


def add_compensators_and_batteries(injections: Injections) -> None:
    buses, network = injections.buses, injections.network
    automata = {row["id"]: row for row in network.extension("standbyAutomaton")}
    for row in network.rows("static_var_compensators"):
        _add_compensator(injections, row, automata.get(row["id"]))
    for row in network.rows("batteries"):
        regulates = row["voltage_regulator_on"]
        held = buses.at(buses.dialect.regulated_terminal(row["id"])) if regulates else None
        origin = Origin("batteries", row, held)
        _add_source(injections, origin, row["target_q"], kind="battery", p_mw=row["target_p"])


def _add_compensator(injections: Injections, row: Row, automaton: Row | None) -> None:
    """An automaton brings a susceptance of its own, which is there on standby too."""
    buses, end = injections.buses, injections.buses.end(row)
    origin = Origin("static_var_compensators", row, _held(injections, row))
    if not row["regulating"]:
        injections.add_load(origin, 1j * buses.dialect.stated(row["id"], 0, 0).imag)
        return
    low, high = sorted(row[it] * end.kv**2 for it in ("b_min", "b_max"))
    fields: Fields = {"kind": "svc", "q_min_mvar": limit(low), "q_max_mvar": limit(high)}
    if automaton and (held := origin.holds):
        name = buses.draft.claim(f"{buses.dialect.name(row['id'])}-b0")
        b_mvar = automaton["b0"] * end.kv**2
        buses.draft.shunts.append(Shunt(name, end.bus, b_mvar=b_mvar, in_service=end.connected))
        injections.beside[name] = row["id"]
        row = row | {"q": row["q"] + b_mvar * buses.by_name[end.bus].vm_pu ** 2}
        origin = replace(origin, row=row)
        if automaton["standby"]:
            standby = [automaton[it] / buses.kv(held) for it in _STANDBY]
            watched = held if is_remote(row) else None
            fields |= {"standby_pu": standby, "regulated_bus": watched}
            fields |= {"v_set_pu": None, "q_mvar": 0.0}
    _add_source(injections, origin, -row["target_q"], **fields)


def _held(injections: Injections, row: Row) -> str | None:
    return injections.held_bus(row) if row["voltage_regulator_on"] else None


def _add_source(
    injections: Injections, origin: Origin, q: float, name: str | None = None, **fields: Any
) -> str:
    """`q` is its set point. The Q of one that holds a voltage is only where a power flow starts."""
    buses, row = injections.buses, origin.row
    if row["voltage_regulator_on"]:
        q = -known(row["q"], buses.dialect.stated(row["id"], 0, math.nan).imag, 0)
    elif row["regulates_own_q"]:
        q = -row["regulation_value"]
        if buses.end(row).connected and row["regulated_element_id"] != row["id"]:
            buses.draft.note(Note.UNMODELLED_CONTROL, buses.dialect.name(row["id"]))
            fields["participates"] = False
    if row["voltage_regulator_on"] and not origin.holds:  # it has no set point that we could move
        fields["participates"] = False
    return injections.add_unit(origin, complex(fields.pop("p_mw", 0.0), q), name, **fields)
