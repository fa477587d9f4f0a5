"""Lines, transformers and switches, from powerio's records."""

import math
from typing import Any

import numpy as np

from rpd.case import Branch, Bus
from rpd.files.grids.draft import INNER_LIMITS, Draft, if_positive, unless_zero
from rpd.files.grids.powerio.naming import Names
from rpd.files.grids.powerio.parsed import Record

_RATIO_CONTROLS = ("voltage", "reactive_flow")
_SWITCH_REACTANCE = 1e-4  # p.u.: up to this, PSS/E takes a switch to have none


def add_branches(network: Record, names: Names, draft: Draft) -> None:
    base_kv = {bus["id"]: bus["base_kv"] for bus in network["buses"]}
    for branch in network["branches"]:
        name = names.claim(branch, "", branch["from"], branch["to"])
        ratio = branch["tap"] or 1.0
        if branch["in_service"] and any(
            0 < abs(branch[f"ang{end}"]) < 360 for end in ("min", "max")
        ):
            draft.note("Limits on the angle across a branch are not enforced")
        table = branch.get("extras", {}).get("impedance_correction")
        z = complex(branch["r"], branch["x"]) * _correction(table, branch, name, draft)
        draft.branches.append(
            Branch(
                name,
                names.bus[branch["from"]],
                names.bus[branch["to"]],
                r_pu=z.real,
                x_pu=z.imag,
                ratio=ratio,
                shift_deg=branch["shift"] + 0.0,
                rating_mva=_rating(branch, base_kv[branch["from"]], name, draft),
                in_service=branch["in_service"],
                **_emergency_ratings(branch),
                **_shunt_fields(branch, ratio),
                **_tap_changer(branch, name, draft),
            )
        )


def add_three_winding_transformers(network: Record, names: Names, draft: Draft) -> None:
    """Each becomes a star bus and three branches, with the ideal transformers at the outer ends."""
    buses = {bus.name: bus for bus in draft.buses}
    for transformer in network["transformers_3w"]:
        windings = transformer["windings"]
        name = names.of(transformer, "", *(winding["bus"] for winding in windings))
        extras = transformer.get("extras", {})
        live = [
            transformer["in_service"] and on for on in extras.get("winding_in_service", [True] * 3)
        ]
        tables = extras.get("impedance_correction") or [None] * 3
        star = Bus(
            draft.claim(f"{name}-star"),
            area=buses[names.bus[windings[0]["bus"]]].area,
            **INNER_LIMITS,
            vm_pu=transformer["star_vm"] or 1.0,
            va_deg=transformer["star_va"],
            in_service=any(live),
        )
        draft.buses.append(star)
        z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in transformer["z"])
        legs = [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]
        for number, (winding, z) in enumerate(zip(windings, legs, strict=True), 1):
            leg = draft.claim(f"{name}-w{number}")
            z = 0j if abs(z) < 1e-12 * abs(z12) else z
            z *= _correction(tables[number - 1], winding, leg, draft)
            magnetising = {"g_from_pu": transformer["mag_g"], "b_from_pu": transformer["mag_b"]}
            draft.branches.append(
                Branch(
                    leg,
                    names.bus[winding["bus"]],
                    star.name,
                    r_pu=z.real,
                    x_pu=z.imag,
                    ratio=winding["tap"] or 1.0,
                    shift_deg=winding["shift"] + 0.0,
                    rating_mva=_rating(
                        winding, buses[names.bus[winding["bus"]]].base_kv, leg, draft
                    ),
                    in_service=live[number - 1],
                    **_emergency_ratings(winding),
                    **(magnetising if number == 1 else {}),
                    **_tap_changer(winding, leg, draft),
                )
            )


def add_switches(network: Record, names: Names, draft: Draft) -> None:
    for switch in network["switches"]:
        if switch["from"] == switch["to"]:
            continue
        name = names.claim(switch, "SW", switch["from"], switch["to"])
        x_pu = switch.get("extras", {}).get("psse_xpu", 0.0)
        draft.branches.append(
            Branch(
                name,
                names.bus[switch["from"]],
                names.bus[switch["to"]],
                x_pu=x_pu if abs(x_pu) > _SWITCH_REACTANCE else 0.0,
                in_service=switch["closed"],
            )
        )
        if switch["closed"] and if_positive(switch.get("thermal_rating")):
            draft.note("The ratings of switches are not enforced", name)


def _rating(branch: Record, base_kv: float | None, name: str, draft: Draft) -> float | None:
    amperes = (branch.get("current_ratings") or {}).get("c_rating_a")
    if branch["rate_a"] or not amperes or not base_kv:
        return unless_zero(branch["rate_a"])
    draft.note("Current limits became MVA ratings at nominal voltage", name)
    return unless_zero(math.sqrt(3) * base_kv * amperes / 1e3)


def _emergency_ratings(branch: Record) -> dict[str, Any]:
    return {f"rating_{rate}_mva": if_positive(branch.get(f"rate_{rate}")) for rate in "bc"}


def _correction(table: Record | None, winding: Record, name: str, draft: Draft) -> complex:
    """The factor that an impedance correction table gives at the stored ratio or angle."""
    if not table or not table["points"]:
        return 1
    draft.note("Impedance corrections are taken at the stored tap", name)
    position = winding["tap"] if table["variable"] == "ratio" else winding["shift"]
    points = sorted(table["points"], key=lambda point: point["value"])
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    return complex(np.interp(position, [point["value"] for point in points], factors))


def _shunt_fields(branch: Record, ratio: float) -> dict[str, Any]:
    """powerio puts each end's shunt inside the ideal transformer; a case puts it outside."""
    ends = branch.get("charging")
    if not ends:
        return {"b_pu": branch["b"]}
    half = ends["b_fr"] if ends["b_fr"] == ends["b_to"] else 0.0
    return {
        "b_pu": 2 * half,
        "g_from_pu": ends["g_fr"] / ratio / ratio,
        "b_from_pu": (ends["b_fr"] - half) / ratio / ratio,
        "g_to_pu": ends["g_to"],
        "b_to_pu": ends["b_to"] - half,
    }


def _tap_changer(winding: Record, name: str, draft: Draft) -> dict[str, Any]:
    control = winding.get("control")
    if not control or control["mode"] == "fixed":
        return {}
    if control["mode"] not in _RATIO_CONTROLS:
        if control["enabled"]:
            draft.note("Transformers that control active power keep their stored setting", name)
        return {}
    low, high = sorted((control["tap_min"], control["tap_max"]))
    if not 0 < low < high or control["ntp"] < 2:
        return {}
    return {"ratio_min": low, "ratio_max": high, "tap_positions": control["ntp"]}
