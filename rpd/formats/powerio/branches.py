"""Lines, transformers and switches, from powerio's records."""

import math
from typing import Any

import numpy as np

from rpd.case import Branch, Bus
from rpd.formats.draft import (
    INNER_LIMITS,
    Draft,
    end_shunts,
    if_positive,
    star_legs,
    tap_range,
    unless_zero,
)
from rpd.formats.notes import Note
from rpd.formats.powerio.parsed import Record, band_of, label_of, name_of

_RATIO_CONTROLS = ("voltage", "reactive_flow")


def add_branches(network: Record, draft: Draft) -> None:
    base_kv = {bus["id"]: bus["base_kv"] for bus in network["buses"]}
    for branch in network["branches"]:
        ends = str(branch["from"]), str(branch["to"])
        name = draft.claim(name_of(branch, draft, "", *ends))
        if branch["in_service"] and any(
            0 < abs(branch[f"ang{end}"]) < 360 for end in ("min", "max")
        ):
            draft.note(Note.ANGLE_LIMITS)
        table = branch.get("extras", {}).get("impedance_correction")
        z = complex(branch["r"], branch["x"]) * _correction(table, branch, name, draft)
        fields = _winding_fields(branch, z, base_kv[branch["from"]], name, draft)
        if shunts := branch.get("charging"):
            at_ends = [complex(shunts[f"g_{end}"], shunts[f"b_{end}"]) for end in ("fr", "to")]
            fields |= end_shunts(at_ends[0], at_ends[1], fields["ratio"])
        else:
            fields["b_pu"] = branch["b"]
        draft.branches.append(Branch(name, *ends, in_service=branch["in_service"], **fields))


def add_three_winding_transformers(network: Record, draft: Draft) -> None:
    """Each becomes a star bus and three branches, with the ideal transformers at the outer ends."""
    by_name = {bus.name: bus for bus in draft.buses}
    for transformer in network["transformers_3w"]:
        windings, extras = transformer["windings"], transformer.get("extras", {})
        buses = [by_name[str(winding["bus"])] for winding in windings]
        name = name_of(transformer, draft, "", *(bus.name for bus in buses))
        live = [
            transformer["in_service"] and on for on in extras.get("winding_in_service", [True] * 3)
        ]
        tables = extras.get("impedance_correction") or [None] * 3
        star = Bus(
            draft.claim(f"{name}-star"),
            area=buses[0].area,
            **INNER_LIMITS,
            vm_pu=transformer["star_vm"] or 1.0,
            va_deg=transformer["star_va"],
            in_service=any(live),
        )
        draft.buses.append(star)
        legs = star_legs(*(complex(pair["r"], pair["x"]) for pair in transformer["z"]))
        for k, (winding, bus, z) in enumerate(zip(windings, buses, legs, strict=True)):
            leg = draft.claim(f"{name}-w{k + 1}")
            z *= _correction(tables[k], winding, leg, draft)
            fields = _winding_fields(winding, z, bus.base_kv, leg, draft)
            if k == 0:
                fields |= {"g_from_pu": transformer["mag_g"], "b_from_pu": transformer["mag_b"]}
            draft.branches.append(Branch(leg, bus.name, star.name, in_service=live[k], **fields))


def add_switches(network: Record, draft: Draft) -> None:
    for switch in network["switches"]:
        ends = str(switch["from"]), str(switch["to"])
        draft.add_switch(*ends, switch["closed"], switch.get("thermal_rating"))


def _winding_fields(
    winding: Record, z: complex, base_kv: float | None, name: str, draft: Draft
) -> dict[str, Any]:
    """What a branch and one winding of three have in common."""
    return {
        "r_pu": z.real,
        "x_pu": z.imag,
        "ratio": winding["tap"] or 1.0,
        "label": label_of(winding, name),
        "shift_deg": winding["shift"] + 0.0,
        "rating_mva": _rating(winding, base_kv, name, draft),
        **{f"rating_{rate}_mva": if_positive(winding.get(f"rate_{rate}")) for rate in "bc"},
        **_tap_changer(winding, name, draft),
    }


def _rating(branch: Record, base_kv: float | None, name: str, draft: Draft) -> float | None:
    amperes = (branch.get("current_ratings") or {}).get("c_rating_a")
    if branch["rate_a"] or not amperes or not base_kv:
        return unless_zero(branch["rate_a"])
    draft.note(Note.CURRENT_LIMITS, name)
    return unless_zero(math.sqrt(3) * base_kv * amperes / 1e3)


def _correction(table: Record | None, winding: Record, name: str, draft: Draft) -> complex:
    """The factor that an impedance correction table gives at the stored ratio or angle."""
    if not table or not table["points"]:
        return 1
    draft.note(Note.IMPEDANCE_CORRECTION, name)
    position = winding["tap"] if table["variable"] == "ratio" else winding["shift"]
    points = sorted(table["points"], key=lambda point: point["value"])
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    return complex(np.interp(position, [point["value"] for point in points], factors))


def _tap_changer(winding: Record, name: str, draft: Draft) -> dict[str, Any]:
    control = winding.get("control")
    if not control or control["mode"] == "fixed":
        return {}
    if control["mode"] not in _RATIO_CONTROLS:
        if control["enabled"]:
            draft.note(Note.ACTIVE_POWER_CONTROL, name)
        return {}
    fields = tap_range(control["tap_min"], control["tap_max"], positions=control["ntp"])
    if fields and control["mode"] == "voltage" and control["enabled"] and control["controlled_bus"]:
        edges = control["band_min"], control["band_max"]
        fields |= band_of(control["controlled_bus"], edges, name, draft)
    return fields
