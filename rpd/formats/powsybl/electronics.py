"""HVDC converters, static var compensators and batteries, which become fixed injections."""

import math

from rpd.formats.notes import Note
from rpd.formats.powsybl.injections import Injections, Origin, is_remote
from rpd.formats.powsybl.network import Network, Row, known


def needs_solution(network: Network) -> bool:
    """Whether a control is at work whose effect a case takes from a solution."""
    rows = network.rows
    return any(
        [
            *(row["voltage_regulator_on"] for row in rows("static_var_compensators")),
            *(row["voltage_regulator_on"] for row in rows("vsc_converter_stations")),
            *(row["voltage_regulator_on"] and is_remote(row) for row in rows("generators")),
            *(row["voltage_regulator_on"] for row in rows("batteries")),
            *(row["enabled"] for row in network.extension("hvdcAngleDroopActivePowerControl")),
        ]
    )


def add_hvdc(injections: Injections) -> None:
    buses, network = injections.buses, injections.network
    stations = {
        row["id"]: Origin(
            table, row, injections.held_bus(row) if row.get("voltage_regulator_on") else None
        )
        for table in ("vsc_converter_stations", "lcc_converter_stations")
        for row in network.rows(table)
    }
    droops = network.extension("hvdcAngleDroopActivePowerControl")
    follows_angle = {row["id"] for row in droops if row["enabled"]}
    for line in network.rows("hvdc_lines"):
        pair = [stations.pop(line[f"converter_station{side}_id"]) for side in "12"]
        rows = [origin.row for origin in pair]
        powers = _hvdc_powers(line, *rows)
        if line["id"] in follows_angle:
            powers = [known(row["p"], p) for row, p in zip(rows, powers, strict=True)]
            buses.dialect.schemes.append(f"AC emulation of {buses.dialect.name(line['id'])}")
        if not all(buses.end(row).connected for row in rows):
            powers = [0.0, 0.0]
        for origin, p, side in zip(pair, powers, ("from", "to"), strict=True):
            _add_converter(injections, origin, p, f"{buses.dialect.name(line['id'])}-{side}")
    for origin in stations.values():
        _add_converter(injections, origin, 0.0, None)


def _add_converter(injections: Injections, origin: Origin, p: float, name: str | None) -> None:
    row = origin.row
    if "power_factor" in row:
        q = abs(p) * math.tan(math.acos(min(abs(row["power_factor"]), 1.0)))
        injections.add_load(origin, complex(p, q), name=name)
    else:
        _add_regulator(injections, origin, complex(p, -row["target_q"]), name)


def add_compensators_and_batteries(injections: Injections) -> None:
    buses, dialect = injections.buses, injections.buses.dialect
    for row in injections.network.rows("static_var_compensators"):
        held = injections.held_bus(row) if row["voltage_regulator_on"] else None
        origin = Origin("static_var_compensators", row | {"slope": dialect.slope(row)}, held)
        q = row["target_q"] if row["regulating"] else dialect.stated(row["id"], 0, 0).imag
        _add_regulator(injections, origin, complex(0, q))
    for row in injections.network.rows("batteries"):
        regulates = row["voltage_regulator_on"]
        held = buses.at(dialect.regulated_terminal(row["id"])) if regulates else None
        drawn = -complex(row["target_p"], row["target_q"])
        _add_regulator(injections, Origin("batteries", row, held), drawn)


def _add_regulator(
    injections: Injections, origin: Origin, drawn: complex, name: str | None = None
) -> None:
    """`drawn` is its set point. The Q of one that holds a voltage is a result, so it is stored."""
    buses, row, q = injections.buses, origin.row, drawn.imag
    label, is_on = buses.dialect.name(row["id"]), buses.end(row).connected
    if row["voltage_regulator_on"]:
        q = known(row["q"], buses.dialect.stated(row["id"], 0, math.nan).imag)
    elif row["regulates_own_q"]:
        q = row["regulation_value"]
        if is_on and row["regulated_element_id"] != row["id"]:
            buses.draft.note(Note.UNMODELLED_CONTROL, label)
    is_result = row["voltage_regulator_on"] and is_on
    injections.add_load(origin, complex(drawn.real, known(q, 0) if is_result else q), name=name)
    if is_result and math.isnan(row["q"]) and buses.has_voltage(row):
        injections.lacking_q.add(buses.draft.loads[-1].name)
    elif is_result and math.isnan(q):
        buses.draft.note(Note.NO_STORED_Q, label)


def _hvdc_powers(line: Row, first: Row, second: Row) -> list[float]:
    """What each station draws. The set point is the rectifier's, on its AC side."""
    is_forward = line["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    rectifier, inverter = (first, second) if is_forward else (second, first)
    sent = line["target_p"] * (1 - rectifier["loss_factor"] / 100)
    arrived = sent - line["r"] * (sent / line["nominal_v"]) ** 2
    powers = [line["target_p"], -arrived * (1 - inverter["loss_factor"] / 100)]
    return powers if is_forward else powers[::-1]
