"""What RAW and RAWX files say beside powerio's tables: wind modes and substations."""

import math
from collections import defaultdict

import numpy as np

from rpd.files.grids.draft import Draft
from rpd.files.grids.powerio.naming import Names
from rpd.files.grids.powerio.parsed import Parsed
from rpd_numba.groups import components

_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3


def apply_wind_modes(parsed: Parsed, names: Names, draft: Draft) -> None:
    """WMOD 2 takes a machine's Q limits from its P and its power factor WPF; WMOD 3 its Q."""
    references = {bus["id"] for bus in parsed.network["buses"] if bus["kind"] == "REF"}
    for unit in parsed.network["generators"]:
        properties = names.properties("generator", unit)
        mode, factor = int(properties.get("psse_wmod", 0)), float(properties.get("psse_wpf", 1))
        if mode in (0, 1) or not unit["in_service"]:
            continue
        place = f"WMOD {mode} at bus {unit['bus']}"
        if mode not in (_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR):
            draft.note("Machines in an unknown control mode keep their Q limits", place)
            continue
        if not 0 < abs(factor) <= 1:
            draft.problems.append(
                f"the machine with {place} has WPF {factor:g}; give a power factor, from -1 to 1 "
                "and not 0"
            )
            continue
        q_mvar = unit["pg"] * math.copysign(math.tan(math.acos(abs(factor))), factor) + 0.0
        limits = (q_mvar, q_mvar) if mode == _FIXED_POWER_FACTOR else (-abs(q_mvar), abs(q_mvar))
        unit.update(qmin=limits[0], qmax=limits[1], qg=min(max(unit["qg"], limits[0]), limits[1]))
        unit["voltage_regulation_on"] = limits[0] < limits[1] or unit["bus"] in references
        unit["droop_pct"] = 0.0  # its Q follows its P, so the slack must leave its P alone


def note_split_buses(parsed: Parsed, draft: Draft) -> None:
    nodes = parsed.details("connectivity_nodes")
    if not nodes:
        return
    number = {node["component"]["local_id"]: k for k, node in enumerate(nodes)}
    closed = [switch for switch in parsed.details("switches") if not switch["open"]]
    first, second = (
        np.array([number[switch[end]["component"]["local_id"]] for switch in closed], np.int64)
        for end in ("endpoint1", "endpoint2")
    )
    part = components(len(nodes), first, second)
    parts = defaultdict(set)
    for terminal in parsed.details("terminals"):
        if terminal.get("node") and terminal.get("connected"):
            k = number[terminal["node"]["local_id"]]
            parts[nodes[k].get("calculated_bus")].add(part[k])
    if split := [str(bus) for bus, found in parts.items() if len(found) > 1]:
        draft.note("Buses that open substation switches would split are read as one", *split)
