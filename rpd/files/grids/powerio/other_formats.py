"""CGMES, XIIDM, UCTE and the remaining formats that powerio recognises."""

import math
from pathlib import Path

from rpd.case import Case
from rpd.errors import InputError, name_list
from rpd.files.grids.powerio import equipment
from rpd.files.grids.powerio.network import Conversion
from rpd.files.grids.powerio.parsed import Record, parse

_DETAILED_FORMATS = ("xiidm", "jiidm", "cgmes")
_CONVERTER_TABLES = ("voltage_source_converters", "line_commutated_converters")
# Findings that mean that something electrical did not reach the network.
_LOSSES: tuple[str, ...] = (
    "SECTION_UNSUPPORTED",
    "TABLE_UNSUPPORTED",
    "CLASS_UNMAPPED",
    "RECORD_UNMAPPED",
)
_LOSSES += ("RECORD_IGNORED", "RECORD_DROPPED")
_DAMAGE = ("RECORD_TRUNCATED", "FIELD_NOT_A_NUMBER", "SOURCE_MALFORMED")


def read_other(source: str | Path, where: str) -> Case:
    parsed = parse(source, where)
    if damage := [message for code, message in parsed.findings if code.endswith(_DAMAGE)]:
        raise InputError.listing(where, [f"{text}; correct the file" for text in damage])
    conversion = Conversion(parsed, where)
    network = parsed.network
    converters = [
        converter["component"]["local_id"]
        for table in _CONVERTER_TABLES
        for converter in parsed.details(table)
    ]
    if converters and not network["hvdc"]:
        raise InputError(
            f"{where}: the DC grid behind converters {name_list(converters)} is not modelled; "
            "replace them by loads that draw their power"
        )
    if network["source_format"] in _DETAILED_FORMATS:
        for line in network["hvdc"]:
            _amend_hvdc(line)
        for compensator in network["static_var_compensators"]:
            if compensator["regulating"] and compensator["regulation_mode"] == "reactive_power":
                compensator["q"] = compensator["reactive_power_setpoint_mvar"]
        equipment.amend(parsed, conversion.names, conversion.draft)
    if network["source_format"] == "cgmes":
        _amend_lines_between_levels(network)
    draft = conversion.run()
    for code, message in parsed.findings:
        if code.endswith(_LOSSES) and "no electrical value" not in message:
            draft.note("The reader left out", message.partition(": preserved only")[0])
    return draft.finish()


def _amend_lines_between_levels(network: Record) -> None:
    """A line from a 380 kV to a 400 kV bus needs a ratio in per unit, which powerio omits."""
    base_kv = {bus["id"]: bus["base_kv"] for bus in network["buses"]}
    for line in network["branches"]:
        from_kv, to_kv = base_kv[line["from"]], base_kv[line["to"]]
        if not line["tap"] and from_kv and to_kv and from_kv != to_kv:
            line["tap"] = to_kv / from_kv
            square = line["tap"] ** 2
            line.update(r=line["r"] / square, x=line["x"] / square, b=line["b"] * square)
            line["charging"] = {k: y * square for k, y in (line["charging"] or {}).items()}


def _amend_hvdc(line: Record) -> None:
    """Here powerio counts reactive power as drawn, and has it only from a solved file."""
    if line.get("converters_mode") == "side1_inverter_side2_rectifier" and line["pf"] > 0:
        line["pf"], line["pt"] = -line["pt"], -line["pf"]
    for converter, p, q in (("converter1", "pf", "qf"), ("converter2", "pt", "qt")):
        station = line.get(converter) or {}
        if station.get("power_factor"):
            line[q] = -abs(line[p]) * math.tan(math.acos(min(abs(station["power_factor"]), 1)))
        elif station.get("voltage_regulator_on") is False:
            line[q] = station.get("reactive_power_setpoint_mvar") or 0.0
        else:
            line[q] = -line[q]
