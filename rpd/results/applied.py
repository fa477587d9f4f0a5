"""A case at a result's set points, with every control set to keep it there."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rpd.case import Branch, Case, Shunt, Unit
from rpd.grid.bands import at_position, steps_of
from rpd.grid.grid import build_grid
from rpd.grid.topology import BASE_MVA, column, find_topology
from rpd.results.instructions import REACTIVE_POWER, VOLTAGE, step_number, tap_number
from rpd.settings import Settings

_Row = dict[str, Any]


def applied(
    case: Case,
    setpoints: pd.DataFrame,
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    devices: pd.DataFrame | None,
    instructions: pd.DataFrame,
) -> Case:
    """A target or a share stays as it is, unless the `instructions` name another."""
    told = instructions.set_index("kind", append=True).to_dict("index")
    points, voltages = setpoints.to_dict("index"), buses.to_dict("index")
    positions = {} if devices is None else devices.set_index("kind", append=True)["setting"]

    def at_setpoint(unit: Unit) -> Unit:
        if (point := points.get(unit.name)) is None:
            return unit
        row = told[unit.name, "unit"]
        unit = replace(unit, p_mw=point["p_mw"], q_mvar=point["q_mvar"])
        if unit.standby_pu and row["mode"] == VOLTAGE:  # it has woken
            field = "v_set_pu" if unit.regulated_bus is None else "target_pu"
            unit = replace(unit, standby_pu=(), **{field: row["target0_pu"]})
        if row["target_pu"] == row["target0_pu"] or row["flow_mvar"] == row["flow0_mvar"]:
            return unit
        sag = unit.slope_pu_per_mvar * unit.q_mvar
        if holds_voltage := unit.v_set_pu is not None or unit.target_pu is not None:
            unit = replace(unit, v_set_pu=point["v_set_pu"] + sag)
        if unit.regulated_branch is None:
            watched = voltages.get(unit.regulated_bus) if holds_voltage else None
            return replace(unit, target_pu=watched["vm_pu"] + sag) if watched else unit
        if unit.target_mvar is None or unit.regulated_branch not in branches.index:
            return unit
        flows = branches.loc[unit.regulated_branch]
        end = "from" if flows["from_bus"] == unit.regulated_bus else "to"
        return replace(unit, target_mvar=float(flows[f"q_{end}_mvar"]))

    def set_device(device: Any, kind: str) -> Any:
        row, watched = told.get((device.name, kind)), voltages.get(device.regulated_bus)
        if (device.name, kind) in positions:
            device = at_position(device, positions[device.name, kind])
        elif row and watched:
            device = _settled(device, row)
        if not (watched and device.in_service) or (row and row["target_pu"] == row["target0_pu"]):
            return device
        allowed = device.target_min_pu or -np.inf, device.target_max_pu or np.inf
        return replace(device, target_pu=float(np.clip(watched["vm_pu"], *allowed)))

    new = case.replace(
        buses=[_at_voltage(bus, voltages.get(bus.name)) for bus in case.buses],
        branches=[set_device(branch, "tap") for branch in case.branches],
        shunts=[set_device(shunt, "shunt") for shunt in case.shunts],
        units=[at_setpoint(unit) for unit in case.units],
    )
    is_plain = all(it.regulated_bus is None and it.q_share_pct is None for it in case.units)
    return new if is_plain else _with_shares(new, told)


def _settled(device: Branch | Shunt, row: _Row) -> Any:
    """An automatic device where it had come to rest before the run."""
    steps = steps_of(device)
    if isinstance(device, Shunt):
        # A step's number has no sign, but its MVAr have.
        idle = int(np.abs(steps).argmin()) if len(steps) else 0
        if not len(steps) or (
            row["tap0"] == step_number(device, device.b_mvar)
            and row["q0_mvar"] * device.b_mvar >= 0
        ):
            return device
        way = -1 if idle == len(steps) - 1 or (idle and row["q0_mvar"] < 0) else 1
        return at_position(device, np.interp(idle + way * row["tap0"], range(len(steps)), steps))
    if not len(steps) or row["tap0"] == tap_number(device, device.ratio):
        return device
    first, last = device.tap_numbers or (1, len(steps))
    return at_position(device, steps[0] + np.ptp(steps) * (row["tap0"] - first) / (last - first))


def _at_voltage(bus: Any, row: dict[str, Any] | None) -> Any:
    return bus if row is None else replace(bus, vm_pu=row["vm_pu"], va_deg=row["va_deg"])


def _keeps_share(unit: Unit, row: _Row | None) -> bool:
    if row is None or (
        row["target_pu"] != row["target0_pu"] and row["flow_mvar"] != row["flow0_mvar"]
    ):
        return False
    return bool(np.isnan(row["share_pct"]) or row["share_pct"] == unit.q_share_pct)


def _with_shares(case: Case, told: dict[Any, _Row]) -> Case:
    topology = find_topology(case)
    units = topology.live(case.units)
    rows = [told.get((unit.name, "unit")) for unit in units]
    regulators = build_grid(case, Settings()).fleet.regulators
    is_on = ~np.isnan(regulators.target) | ~np.isnan(column(units, "v_set_pu"))
    # A stopped unit is in no group, so that the others get the shares that they are told.
    is_stopped = (column(units, "p_mw") == 0) & (column(units, "p_min_mw") > 0)
    is_stopped &= np.array([bool(row and row["mode"] == REACTIVE_POWER) for row in rows])
    stays_on, shares = regulators.shares_for(is_on & ~is_stopped, column(units, "q_mvar"))
    is_kept = np.array([*map(_keeps_share, units, rows)])
    is_off, shares = is_on & ~stays_on & ~is_kept, np.where(is_kept, np.nan, shares)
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
