"""Units, loads, shunts and the devices that become fixed injections, from powerio's records."""

from collections.abc import Mapping
from itertools import accumulate

from rpd.case import Load, Shunt, Unit
from rpd.files.grids.draft import Draft, if_positive
from rpd.files.grids.powerio.naming import Names
from rpd.files.grids.powerio.parsed import Record

HVDC_NOTE = "HVDC ends are fixed injections"
ZIP_NOTE = "Voltage-dependent loads draw constant power, their value at 1 p.u."
SVC_NOTE = "Static var compensators are fixed injections"
STORAGE_NOTE = "Storage units are fixed injections"
_VOLTAGE_DEPENDENT_PARTS = [
    f"{power}_constant_{part}" for power in "pq" for part in ("current", "impedance")
]
_MOST_SHUNT_STEPS = 10_000


def add_units(network: Record, names: Names, draft: Draft, owners: Mapping[str, str]) -> None:
    buses = {bus["id"]: bus for bus in network["buses"]}
    for unit in network["generators"]:
        bus, properties = buses[unit["bus"]], names.properties("generator", unit)
        name = names.claim(unit, "G", unit["bus"], circuit=properties.get("psse_eqid"))
        regulates = bus["kind"] in ("PV", "REF") and unit.get("voltage_regulation_on", True)
        v_set = unit["vg"] if regulates and (unit["vg"] or unit["in_service"]) else None
        if regulates and unit.get("regulated_bus") not in (None, unit["bus"]):
            v_set = bus["vm"] or 1.0
            if unit["in_service"]:
                draft.note(
                    "Units that regulate a remote bus hold their own bus's stored voltage", name
                )
        # powerio leaves out the owner where it is PSS/E's default, 1.
        owner = properties.get("psse_o1", "1" if owners else "")
        draft.units.append(
            Unit(
                name,
                names.bus[unit["bus"]],
                p_mw=unit["pg"],
                q_mvar=unit["qg"],
                v_set_pu=v_set,
                p_min_mw=_limit(unit["pmin"]),
                p_max_mw=_limit(unit["pmax"]),
                q_min_mvar=_limit(unit["qmin"]),
                q_max_mvar=_limit(unit["qmax"]),
                droop_pct=unit.get("droop_pct"),
                participates=unit.get("participates", True),
                owner=owners.get(owner) or owner,
                in_service=unit["in_service"],
                mbase_mva=if_positive(unit["mbase"]),
            )
        )


def add_loads(network: Record, names: Names, draft: Draft) -> None:
    for load in network["loads"]:
        name = names.claim(load, "L", load["bus"])
        draft.loads.append(
            Load(
                name,
                names.bus[load["bus"]],
                p_mw=load["p"],
                q_mvar=load["q"],
                scalable=load.get("scalable", True),
                in_service=load["in_service"],
            )
        )
        if load["in_service"] and _depends_on_voltage(load.get("voltage_model")):
            draft.note(ZIP_NOTE, name)


def add_shunts(network: Record, names: Names, draft: Draft) -> None:
    for shunt in network["shunts"]:
        control = shunt.get("control")
        name = names.claim(shunt, "SS" if control else "S", shunt["bus"])
        steps: tuple[float, ...] = ()
        if control and control["mode"] != "locked":
            steps = _reachable_steps(
                control["blocks"], shunt.get("extras", {}).get("psse_adjm") == 1
            )
            if control["mode"] == "continuous" and steps:
                draft.note("Continuously controlled shunts move in their blocks' steps", name)
        draft.shunts.append(
            Shunt(
                name,
                names.bus[shunt["bus"]],
                g_mw=shunt["g"],
                b_mvar=shunt["b"],
                steps_mvar=steps,
                in_service=shunt["in_service"],
            )
        )


def add_hvdc(network: Record, names: Names, draft: Draft) -> None:
    """The records are in MATPOWER's signs: `pf` leaves the grid; `pt`, `qf` and `qt` enter it."""
    for line in network["hvdc"]:
        name = names.of(line, "DC", line["from"], line["to"])
        drawn = {"from": complex(line["pf"], -line["qf"]), "to": -complex(line["pt"], line["qt"])}
        for end, power in drawn.items():
            bus = names.bus[line[end]]
            draft.add_fixed_injection(f"{name}-{end}", bus, power, line["in_service"], HVDC_NOTE)


def add_compensators_and_storage(network: Record, names: Names, draft: Draft) -> None:
    for table, prefix, p, q, note in (
        ("static_var_compensators", "SVC", "p", "q", SVC_NOTE),
        ("storage", "ST", "ps", "qs", STORAGE_NOTE),
    ):
        for device in network[table]:
            name, bus = names.of(device, prefix, device["bus"]), names.bus[device["bus"]]
            drawn = complex(device[p], device[q])
            draft.add_fixed_injection(name, bus, drawn, device["in_service"], note)


def _limit(value: float) -> float | None:
    """Some formats write "unlimited" as the largest number that they have."""
    return None if abs(value) >= 1e12 else value


def _depends_on_voltage(model: Record | None) -> bool:
    if not model or model["kind"] == "constant_power":
        return False
    return model["kind"] != "zip" or any(model[part] for part in _VOLTAGE_DEPENDENT_PARTS)


def _reachable_steps(blocks: list[Record], any_order: bool) -> tuple[float, ...]:
    """Reactors and capacitors each switch in the order given, unless any mix is allowed."""
    steps = [block["b"] for block in blocks for _ in range(min(block["steps"], _MOST_SHUNT_STEPS))]
    values = {0.0}
    if any_order:
        for step in steps:
            if len(values) < _MOST_SHUNT_STEPS:
                values |= {round(value + step, 9) for value in values}
    else:
        values.update(accumulate(step for step in steps if step < 0))
        values.update(accumulate(step for step in steps if step > 0))
    distinct = sorted({round(value, 9) + 0.0 for value in values})
    return tuple(distinct) if len(distinct) > 1 else ()
