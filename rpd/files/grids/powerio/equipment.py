"""What CGMES and XIIDM say beside powerio's tables, moved into those tables."""

import math
from itertools import count

from rpd.files.grids.draft import Draft
from rpd.files.grids.powerio.naming import Names
from rpd.files.grids.powerio.parsed import Parsed, Record


def amend(parsed: Parsed, names: Names, draft: Draft) -> None:
    network = parsed.network
    for transformer in network["transformers_3w"]:
        # These formats put the magnetising branch inside the first winding's ratio.
        transformer["windings"][0]["charging"] = _ends(transformer["mag_g"], transformer["mag_b"])
    limits = {
        (group["equipment"]["local_id"], group["terminal"]): group
        for group in parsed.details("operational_limit_groups")
        if group.get("selected")
    }
    for transformer in network["transformers_3w"]:
        for number, winding in enumerate(transformer["windings"], 1):
            winding["current_ratings"] = _current_ratings(limits.get((transformer["uid"], number)))
    _add_boundary_lines(parsed, names, draft, limits)
    _add_tap_changers(parsed)
    units = {unit["uid"]: unit for unit in network["generators"]}
    for entry in parsed.details("equipment_reactive_limits"):
        unit = units.get(entry["equipment"]["local_id"])
        if unit and entry["limits"]["kind"] == "capability_curve":
            draft.note("Capability curves became Q limits at the stored P", names.of(unit, "G"))


def _add_boundary_lines(
    parsed: Parsed, names: Names, draft: Draft, limits: dict[tuple[str, int], Record]
) -> None:
    """powerio draws an unpaired line's power at the inner bus. Put the line back in between."""
    network = parsed.network
    buses = {bus["id"]: bus for bus in network["buses"]}
    loads = {load["uid"]: load for load in network["loads"]}
    units = {unit["uid"]: unit for unit in network["generators"]}
    new_ids = count(max(buses, default=0) + 1)
    for line in parsed.details("boundary_lines"):
        load = loads.get((line.get("calculation_load") or {}).get("local_id"))
        if load is None:
            continue
        uid, inner, name = line["component"]["local_id"], buses[load["bus"]], names.of(load, "")
        kind = "PQ" if load["in_service"] else "ISOLATED"
        outer = inner | {"id": next(new_ids), "kind": kind, "vmin": 0.5, "vmax": 1.5}
        network["buses"].append(outer)
        names.bus[outer["id"]] = draft.claim(f"{name}-boundary")
        ohms = inner["base_kv"] ** 2 / network["base_mva"] or math.nan
        network["branches"].append(
            {
                "uid": uid,
                "from": inner["id"],
                "to": outer["id"],
                "r": line["resistance_ohm"] / ohms,
                "x": line["reactance_ohm"] / ohms,
                "charging": _ends(
                    line["conductance_siemens"] * ohms, line["susceptance_siemens"] * ohms
                ),
                "tap": 1.0,
                "shift": 0.0,
                "rate_a": 0.0,
                "current_ratings": _current_ratings(limits.get((uid, 1))),
                "in_service": load["in_service"],
            }
        )
        load.update(bus=outer["id"], uid=f"{name}-exchange", scalable=False)
        if unit := units.get((line.get("calculation_generator") or {}).get("local_id")):
            unit.update(bus=outer["id"], uid=f"{name}-generation", regulated_bus=None)
            outer["kind"] = "PV" if kind == "PQ" else kind
        if load["in_service"]:
            draft.note("Boundary lines end in a fixed exchange", name)


def _add_tap_changers(parsed: Parsed) -> None:
    windings = {(branch["uid"], None): branch for branch in parsed.network["branches"]}
    for transformer in parsed.network["transformers_3w"]:
        windings |= {(transformer["uid"], n): w for n, w in enumerate(transformer["windings"], 1)}
    for changer in parsed.details("tap_changers"):
        uid = changer["transformer"]["local_id"]
        winding = windings.get((uid, None)) or windings.get((uid, changer["winding"]))
        rho = {step["position"]: step["rho"] for step in changer["steps"]}
        present = rho.get(changer.get("tap_position"))
        on_load = changer["kind"] == "ratio" and changer.get("load_tap_changing_capabilities")
        if winding and on_load and present and min(rho.values()) > 0:
            ratios = [(winding["tap"] or 1.0) * present / step for step in rho.values()]
            winding["control"] = {
                "mode": "voltage",
                "tap_min": min(ratios),
                "tap_max": max(ratios),
                "ntp": len(ratios),
                "tabulated": True,
            }


def _ends(g_from: float, b_from: float) -> Record:
    return {"g_fr": g_from, "b_fr": b_from, "g_to": 0.0, "b_to": 0.0}


def _current_ratings(group: Record | None) -> Record:
    return {"c_rating_a": ((group or {}).get("current_limits") or {}).get("permanent_limit")}
