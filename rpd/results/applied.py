"""A case at a result's set points, with every control set to keep it there."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rpd.case import Case, Unit
from rpd.grid.regulators import build_regulators
from rpd.grid.topology import BASE_MVA, column, find_topology
from rpd.results.instructions import REACTIVE_POWER


def applied(
    case: Case,
    setpoints: pd.DataFrame,
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    devices: pd.DataFrame | None,
    told: pd.DataFrame,
) -> Case:
    """`told` are the units' instructions."""
    # These stay at their own target, also if a limit keeps them from reaching it.
    kept = told.index[told["target_pu"] == told["target0_pu"]]
    holds_q = told.index[told["mode"] == REACTIVE_POWER]
    points, voltages = setpoints.to_dict("index"), buses.to_dict("index")
    positions = {} if devices is None else devices.set_index("kind", append=True)["setting"]

    def at_setpoint(unit: Unit) -> Unit:
        if (point := points.get(unit.name)) is None:
            return unit
        if unit.name in kept and unit.regulated_bus is None:
            point["v_set_pu"] = unit.v_set_pu
        holds_voltage = unit.v_set_pu is not None or unit.target_pu is not None
        v_set = point["v_set_pu"] if holds_voltage else None
        unit = replace(unit, p_mw=point["p_mw"], q_mvar=point["q_mvar"], v_set_pu=v_set)
        if unit.regulated_branch is None:
            return retargeted(unit) if holds_voltage and unit.name not in kept else unit
        if unit.target_mvar is None or unit.regulated_branch not in branches.index:
            return unit
        flows = branches.loc[unit.regulated_branch]
        end = "from" if flows["from_bus"] == unit.regulated_bus else "to"
        return replace(unit, target_mvar=float(flows[f"q_{end}_mvar"]))

    def retargeted(element: Any) -> Any:
        watched = voltages.get(element.regulated_bus)
        return element if watched is None else replace(element, target_pu=watched["vm_pu"])

    def at_position(device: Any, kind: str, field: str) -> Any:
        if (device.name, kind) in positions:
            device = replace(device, **{field: float(positions[device.name, kind])})
        return retargeted(device) if device.in_service else device

    case = case.replace(
        buses=[_at_voltage(bus, voltages.get(bus.name)) for bus in case.buses],
        branches=[at_position(branch, "tap", "ratio") for branch in case.branches],
        shunts=[at_position(shunt, "shunt", "b_mvar") for shunt in case.shunts],
        units=[at_setpoint(unit) for unit in case.units],
    )
    is_plain = all(it.regulated_bus is None and it.q_share_pct is None for it in case.units)
    return case if is_plain else _with_shares(case, holds_q)


def _at_voltage(bus: Any, row: dict[str, Any] | None) -> Any:
    return bus if row is None else replace(bus, vm_pu=row["vm_pu"], va_deg=row["va_deg"])


def _with_shares(case: Case, holds_q: Collection[str]) -> Case:
    topology = find_topology(case)
    units = topology.live(case.units)
    regulators = build_regulators(units, topology, case.name)
    is_on = ~np.isnan(regulators.target) | ~np.isnan(column(units, "v_set_pu"))
    # A stopped unit is in no group, so that the others get the shares that they are told.
    is_stopped = (column(units, "p_mw") == 0) & (column(units, "p_min_mw") > 0)
    is_stopped &= np.array([unit.name in holds_q for unit in units])
    stays_on, shares = regulators.shares_for(is_on & ~is_stopped, column(units, "q_mvar"))
    is_off = is_on & ~stays_on
    # One that follows another at its bus must go on doing so when that one's regulator is off.
    is_left = stays_on & regulators.is_remote & np.isin(regulators.node, regulators.node[is_off])
    new = {}
    for k, unit in enumerate(units):
        if is_off[k]:
            unit = replace(unit, v_set_pu=None, target_pu=None, target_mvar=None)
        elif is_left[k] and not np.isnan(target := float(regulators.target[k])):
            is_flow = regulators.watches_flow[k]
            unit = replace(
                unit,
                regulated_bus=regulators.bus[k],
                regulated_branch=regulators.branch[k] or None,
                target_pu=None if is_flow else target,
                target_mvar=target * BASE_MVA if is_flow else None,
            )
        if not np.isnan(shares[k]):
            unit = replace(unit, q_share_pct=100 * float(shares[k]))
        new[unit.name] = unit
    return case.replace(units=[new.get(unit.name, unit) for unit in case.units])
