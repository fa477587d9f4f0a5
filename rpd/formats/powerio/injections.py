"""Units, loads, shunts and the devices that become fixed injections, from powerio's records."""

from typing import Any

from rpd.case import Load, Shunt, Unit
from rpd.formats.control_fields import solved_voltages, with_remote_control, zip_laws
from rpd.formats.draft import Draft, if_positive, unless_huge
from rpd.formats.notes import Note
from rpd.formats.powerio.parsed import Record, band_of, name_of
from rpd.formats.shunt_steps import reachable_steps

_ZIP_PARTS = "power", "current", "impedance"


def add_units(network: Record, draft: Draft) -> None:
    buses = {bus["id"]: bus for bus in network["buses"]}
    for unit in network["generators"]:
        bus = buses[unit["bus"]]
        name = draft.claim(name_of(unit, draft, "G", unit["bus"]))
        regulates = bus["kind"] in ("PV", "REF") and unit.get("voltage_regulation_on", True)
        v_set = unit["vg"] if regulates and (unit["vg"] or unit["in_service"]) else None
        remote: dict[str, Any] = {}
        if regulates and (watched := unit.get("regulated_bus")) not in (None, unit["bus"]):
            v_set = bus["vm"] or 1.0
            if watched in buses:
                remote = {"regulated_bus": str(watched), "target_pu": if_positive(unit["vg"])}
            elif unit["in_service"]:
                draft.note(Note.UNKNOWN_REGULATED_BUS, name)
        draft.units.append(
            Unit(
                name,
                str(unit["bus"]),
                p_mw=unit["pg"],
                q_mvar=unit["qg"],
                v_set_pu=v_set,
                p_min_mw=unless_huge(unit["pmin"]),
                p_max_mw=unless_huge(unit["pmax"]),
                q_min_mvar=unless_huge(unit["qmin"]),
                q_max_mvar=unless_huge(unit["qmax"]),
                in_service=unit["in_service"],
                mbase_mva=if_positive(unit["mbase"]),
                **remote,
            )
        )
    draft.units = with_remote_control(draft.units, plant_shares={})


def add_loads(network: Record, draft: Draft) -> None:
    voltages = solved_voltages(draft.buses)
    for load in network["loads"]:
        name = draft.claim(name_of(load, draft, "L", load["bus"]))
        draft.loads.append(
            Load(
                name,
                str(load["bus"]),
                p_mw=load["p"],
                q_mvar=load["q"],
                in_service=load["in_service"],
                **_laws(load.get("voltage_model"), voltages.get(str(load["bus"]), 1), name, draft),
            )
        )


def add_shunts(network: Record, draft: Draft) -> None:
    for shunt in network["shunts"]:
        control = shunt.get("control")
        name = draft.claim(name_of(shunt, draft, "SS" if control else "S", shunt["bus"]))
        steps: tuple[float, ...] = ()
        automatic = {}
        if control and control["mode"] != "locked":
            steps = reachable_steps((block["steps"], block["b"]) for block in control["blocks"])
            if control["mode"] == "continuous" and steps:
                draft.note(Note.CONTINUOUS_SHUNT, name)
            if steps:
                edges = control["vlow"], control["vhigh"]
                automatic = band_of(control["control_bus"] or shunt["bus"], edges, name, draft)
        draft.shunts.append(
            Shunt(
                name,
                str(shunt["bus"]),
                g_mw=shunt["g"],
                b_mvar=shunt["b"],
                steps_mvar=steps,
                in_service=shunt["in_service"],
                **automatic,
            )
        )


def add_hvdc(network: Record, draft: Draft) -> None:
    """The records are in MATPOWER's signs: `pf` leaves the grid; `pt`, `qf` and `qt` enter it."""
    for line in network["hvdc"]:
        ends = str(line["from"]), str(line["to"])
        drawn = complex(line["pf"], -line["qf"]), -complex(line["pt"], line["qt"])
        draft.add_dc_line(name_of(line, draft, "DC", *ends), ends, drawn, line["in_service"])


def add_compensators_and_storage(network: Record, draft: Draft) -> None:
    for table, prefix, p, q, note in (
        ("static_var_compensators", "SVC", "p", "q", Note.SVC),
        ("storage", "ST", "ps", "qs", Note.STORAGE),
    ):
        for device in network[table]:
            name, bus = name_of(device, draft, prefix, device["bus"]), str(device["bus"])
            drawn = complex(device[p], device[q])
            draft.add_fixed_injection(name, bus, drawn, device["in_service"], note)


def _laws(model: Record | None, vm_pu: float, name: str, draft: Draft) -> dict[str, Any]:
    if not model or model["kind"] == "constant_power":
        return {}
    if model["kind"] == "zip" and model.get("v_nom") in (None, 1):
        p, q = ([model[f"{power}_constant_{part}"] for part in _ZIP_PARTS] for power in "pq")
        return zip_laws(p, q, vm_pu, name, draft)
    draft.note(Note.VOLTAGE_DEPENDENT_LOAD, name)
    return {}
