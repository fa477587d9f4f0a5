"""MATPOWER's tables as a case. powerio reads them; this module adds what it would pass over."""

import math
from collections.abc import Iterable, Sequence

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.grids.matpower.script import parse_script
from rpd.files.grids.matpower.tables import Tables, check_tables, is_off
from rpd.files.grids.notes import Notes
from rpd.files.grids.powerio.network import Conversion
from rpd.files.grids.powerio.parsed import Parsed, Record, parse

# Costs, labels and results: no part of the grid.
_NOT_ELECTRICAL = {"gencost", "dclinecost", "areas", "bus_name", "gentype", "genfuel", "f", "et"}
_NOT_ELECTRICAL |= {"version", "baseMVA", "success", "iterations"}
_ROUNDING_MW = 1e-3


def read_matpower(text: str, where: str) -> Case:
    script = parse_script(text, where)
    notes = Notes()
    parsed = parse_tables(script.base_mva, script.tables, where, notes, script.conversions)
    if script.power_factor is not None:
        share = min(script.power_factor, 1.0)
        for load in parsed.network["loads"]:
            load["p"], load["q"] = load["p"] * share, load["p"] * math.sqrt(1 - share**2)
    note_unread(script.others, notes)
    return Conversion(parsed, where, notes=notes).run().finish()


def parse_tables(
    base_mva: str, tables: Tables, where: str, notes: Notes, code: Sequence[str] = ()
) -> Parsed:
    """Check the tables, and have powerio read them followed by `code`."""
    check_tables(tables, where, notes)
    lines = ["function mpc = case", "mpc.version = '2';", f"mpc.baseMVA = {base_mva};"]
    for name in ("bus", "gen", "branch", "dcline"):
        no_angle_limits = ["-360", "360"] if name == "branch" else []
        rows = (row.cells + no_angle_limits[len(row.cells) - 11 :] for row in tables.get(name, []))
        lines += [f"mpc.{name} = [", *(" ".join(cells) + ";" for cells in rows), "];"]
    parsed = parse("\n".join([*lines, *code, ""]), where, "matpower")
    if any(kind.endswith("INDEXED_ASSIGNMENT") for kind, _ in parsed.findings):
        raise InputError(
            f"{where}: its unit conversions are not MATPOWER's usual ones; run the file in "
            "MATLAB or Octave, and write it with savecase"
        )
    _amend_units(tables, parsed.network, notes)
    _amend_dc_lines(tables, parsed.network, notes)
    _add_extensions(tables, parsed.network)
    return parsed


def note_unread(names: Iterable[str], notes: Notes) -> None:
    if unread := [name for name in names if name not in _NOT_ELECTRICAL]:
        notes.add("Tables that rpd does not know are left out", *unread)


def _amend_units(tables: Tables, network: Record, notes: Notes) -> None:
    references = {bus["id"] for bus in network["buses"] if bus["kind"] == "REF"}
    for row, unit in zip(tables["gen"], network["generators"], strict=True):
        unit["in_service"] = not is_off("gen", row)
        if not unit["in_service"]:
            continue
        if len(row.cells) >= 16 and float(row.cells[10]) != float(row.cells[11]):
            notes.add("Sloped capability curves (PC1, PC2) are not used", f"bus {unit['bus']}")
        # MATPOWER's isload. Its one Q limit that is not 0 gives the load's power factor.
        if unit["pmin"] < 0 == unit["pmax"] and (unit["qmin"] == 0) != (unit["qmax"] == 0):
            notes.add("Dispatchable loads keep their stored P and Q", f"bus {unit['bus']}")
            unit.update(qmin=unit["qg"], qmax=unit["qg"], participates=False, droop_pct=0.0)
            unit["voltage_regulation_on"] = unit["bus"] in references


def _amend_dc_lines(tables: Tables, network: Record, notes: Notes) -> None:
    for row, line in zip(tables.get("dcline", []), network["hvdc"], strict=True):
        line["in_service"] = not is_off("dcline", row)
        delivered = line["pf"] - (line["loss0"] + line["loss1"] * line["pf"])
        if line["in_service"] and abs(delivered - line["pt"]) > _ROUNDING_MW:
            kind = "DC lines deliver PF less their losses, as in MATPOWER, and not the stored PT"
            notes.add(kind, f"{line['from']}-{line['to']}")
            line["pt"] = delivered


def _add_extensions(tables: Tables, network: Record) -> None:
    for row in tables.get("switch", []):
        first, second, _, _, state, rating = map(float, row.cells[:6])
        ends = {"from": int(first), "to": int(second), "thermal_rating": rating}
        network["switches"].append(ends | {"closed": state > 0 and not is_off("switch", row)})
    for row in tables.get("storage", []):
        bus, p_mw, q_mvar = map(float, row.cells[:3])
        store = {"bus": int(bus), "ps": p_mw, "qs": q_mvar}
        network["storage"].append(store | {"in_service": not is_off("storage", row)})
