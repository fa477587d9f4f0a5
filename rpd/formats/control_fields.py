"""What readers of several formats make of a control, a capability curve or a load's law."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from rpd.case import Bus, Unit
from rpd.case.elements import Curve, Law
from rpd.case.validation import is_quantity
from rpd.formats.draft import Draft
from rpd.formats.notes import Note

_LARGEST_SHARE = 1e6  # past this, a load's parts cancel but for rounding


def band(bus: str, *edges: float) -> dict[str, Any]:
    """The fields of a tap or a shunt that keeps a bus between two voltages."""
    low, high = sorted(map(float, edges))
    if not (low + high > 0 and is_quantity(high - low)):
        return {}
    return {"regulated_bus": bus, "target_pu": (low + high) / 2, "band_pu": high - low}


def curve(points: Iterable[Sequence[float]]) -> Curve:
    """Points (P, Q min, Q max) in order; none if they are no capability curve."""
    by_p = {float(p): (float(p), float(low), float(high)) for p, low, high in points}
    is_sound = all(all(map(is_quantity, it)) and it[1] <= it[2] for it in by_p.values())
    return tuple(sorted(by_p.values())) if is_sound else ()


def zip_laws(
    p_parts: Sequence[float], q_parts: Sequence[float], vm_pu: float, name: str, draft: Draft
) -> dict[str, Any]:
    """The fields of a load whose parts draw constant power, current and admittance."""
    laws: dict[str, Law] = {}
    for field, parts in (("p_law", p_parts), ("q_law", q_parts)):
        if not any(parts[1:]):
            continue
        if max(map(abs, parts)) < _LARGEST_SHARE * abs(total := math.fsum(parts)):
            laws[field] = tuple((part / total, float(n)) for n, part in enumerate(parts) if part)
        else:
            draft.note(Note.CANCELLING_LOAD, name)
    return {**laws, "taken_at_pu": vm_pu if vm_pu > 0 else 1.0} if laws else {}


def solved_voltages(buses: Sequence[Bus]) -> dict[str, float]:
    """Each bus's stored voltage. A file whose angles are all alike has no solution, and gives 1."""
    is_solved = len({bus.va_deg for bus in buses if bus.in_service}) > 1
    return {bus.name: bus.vm_pu if is_solved else 1.0 for bus in buses}


def with_remote_control(units: Sequence[Unit], plant_shares: dict[str, float]) -> list[Unit]:
    """Units that hold a bus together with a remote one join its control.

    Where several plants hold a bus, each one's share, given by its bus, is split among its units.
    The shares are fixed if one of them is not all that of a plant's machines.
    """
    groups: dict[str, dict[str, list[Unit]]] = defaultdict(lambda: defaultdict(list))
    for unit in units:
        if unit.in_service and unit.v_set_pu is not None:
            groups[unit.regulated_bus or unit.bus][unit.bus].append(unit)
    joined = {}
    is_mixed = {
        it.bus
        for it in units
        if it.in_service and (it.q_mvar if it.v_set_pu is None else not it.is_plant)
    }
    for watched, plants in groups.items():
        for bus, plant in plants.items() if len(plants) > 1 else ():
            share = plant_shares.get(bus, 0.0) / len(plant)
            for unit in plant:
                target = unit.target_pu if unit.regulated_bus else unit.v_set_pu
                joined[unit.name] = replace(
                    unit,
                    regulated_bus=watched,
                    target_pu=target,
                    q_share_pct=share if share > 0 else None,
                    q_sharing="free" if is_mixed.isdisjoint(plants) else "fixed",
                )
    return [joined.get(unit.name, unit) for unit in units]
