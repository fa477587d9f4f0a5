"""What each regulator is told: the units' first, then those of the TSO's own devices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rpd.case import Branch, Shunt
from rpd.grid.flow import own_flow
from rpd.grid.topology import BASE_MVA, column
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd_numba.jit import Flags

TEXTS = ("label", "kind", "owner", "mode", "bus", "bus_label", "branch")
NUMBERS = (
    *("target0_kv", "target_kv", "band_kv", "target0_pu", "target_pu", "flow0_mvar", "flow_mvar"),
    *("q0_mvar", "q_mvar", "share_pct", "tap0", "tap", "payment"),
)
VOLTAGE, FLOW, REACTIVE_POWER, POSITION = "voltage", "flow", "reactive power", "position"
# A smaller change is finer than any regulator is set, and a smaller payment less than any coin.
_SAME_PU, _UNPAID = 1e-4, 0.005

Columns = Mapping[str, Any]


def instruction_table(dispatch: Dispatch, devices: Devices, price: float) -> pd.DataFrame:
    """`devices` are those that the dispatch may have moved."""
    parts = [_of_units(dispatch, price), *_of_devices(dispatch, devices)]
    columns = joined(parts)
    buses = {bus.name: bus for bus in dispatch.grid.case.buses}
    watched = [buses[name] for name in columns["bus"]]
    columns["bus_label"], kv = [bus.label for bus in watched], column(watched, "base_kv")
    columns["band_kv"] = kv * np.concatenate([part["band_pu"] for part in parts])
    columns["target0_kv"], columns["target_kv"] = (
        kv * columns[f"target{it}_pu"] for it in ("0", "")
    )
    return as_table(columns)


def joined(parts: list[Columns]) -> dict[str, Any]:
    """The rows of all parts, in every column. What a part lacks is empty."""
    columns: dict[str, Any] = {}
    for name in ("element", *TEXTS):
        columns[name] = [x for it in parts for x in it.get(name, [""] * len(it["element"]))]
    for name in NUMBERS:
        columns[name] = np.concatenate(
            [it.get(name, np.full(len(it["element"]), np.nan)) for it in parts]
        )
    return columns


def as_table(columns: Columns) -> pd.DataFrame:
    rest = {name: values for name, values in columns.items() if name != "element"}
    return pd.DataFrame(rest, pd.Index(columns["element"], name="element"))


def columns_of(table: pd.DataFrame) -> Columns:
    """Any table as arrays by name. Its index is the first, if that has a name."""
    columns = ({table.index.name: table.index} if table.index.name else {}) | dict(table.items())
    return {name: column.to_numpy() for name, column in columns.items()}


def has_new_target(table: Any) -> Flags:
    """For each row of the table, or of its columns: whether a unit gets another voltage to hold."""
    is_unit, holds = np.asarray(table["kind"]) == "unit", np.asarray(table["mode"]) == VOLTAGE
    return (
        is_unit & holds & (np.abs(np.asarray(table["target_pu"] - table["target0_pu"])) > _SAME_PU)
    )


def follows_unpaid(table: Any) -> Flags:
    return has_new_target(table) & (np.asarray(table["payment"]) < _UNPAID)


def _of_units(dispatch: Dispatch, price: float) -> Columns:
    grid, state = dispatch.grid, dispatch.state
    fleet, units = grid.fleet, grid.topology.live(grid.case.units)
    regulators, told, before = fleet.regulators, dispatch.operated_flow, own_flow(grid, "single")
    is_on, new = fleet.regulates & ~np.isnan(told.v_set), told.v_set
    # While it lacks its remote target, a unit holds its own bus.
    is_local = is_on & (told.watched != regulators.watch)
    is_alike = fleet.regulates & (before.watched == np.where(is_on, told.watched, regulators.watch))
    old = np.where(is_alike, before.v_set, np.nan)
    keeps_share = regulators.is_fixed | (is_on & (new == old) & (told.weights == before.weights))
    shares = np.full(len(units), np.nan)
    if not regulators.is_plain:
        found = 100 * regulators.shares_for(is_on, state.q)[1]
        shares = np.where(keeps_share, column(units, "q_share_pct"), found)
    on_flow = is_on & regulators.watches_flow & ~is_local
    on_voltage, was_flow = is_on & ~on_flow, regulators.watches_flow & ~is_local
    return {
        "element": fleet.names,
        "label": [unit.label for unit in units],
        "kind": ["unit"] * len(units),
        "owner": np.where(fleet.is_tsos, "", fleet.owners).tolist(),
        "mode": np.select([on_voltage, on_flow], [VOLTAGE, FLOW], REACTIVE_POWER).tolist(),
        "bus": np.where(is_local, [unit.bus for unit in units], regulators.bus).tolist(),
        "branch": np.where(is_local, "", regulators.branch).tolist(),
        "band_pu": np.full(len(units), np.nan),
        "target0_pu": np.where(was_flow, np.nan, old),
        "target_pu": np.where(on_voltage, new, np.nan),
        "flow0_mvar": np.where(was_flow, old * BASE_MVA, np.nan),
        "flow_mvar": np.where(on_flow, new * BASE_MVA, np.nan),
        "q0_mvar": (dispatch.start.idle_flow or dispatch.start).state.q * BASE_MVA,
        "q_mvar": state.q * BASE_MVA,
        "share_pct": shares,
        "payment": dispatch.bill(price).payment,
    }


def _of_devices(dispatch: Dispatch, devices: Devices) -> list[Columns]:
    """Each one that is automatic, or that the run was free to move."""
    grid, vm0, vm = (
        dispatch.grid,
        (dispatch.start.idle_flow or dispatch.start).state.vm,
        dispatch.state.vm,
    )
    shown = devices.shown(dispatch.devices).tolist() if devices.names else []
    moved = dict(zip(zip(devices.is_tap.tolist(), devices.names, strict=True), shown, strict=True))
    nodes, rows = grid.topology.node_of_bus, []
    for device in (*grid.topology.branches, *grid.topology.live(grid.case.shunts)):
        if device.regulated_bus not in nodes and not moved:
            continue
        is_tap, is_automatic = isinstance(device, Branch), device.regulated_bus in nodes
        if not is_automatic and (is_tap, device.name) not in moved:
            continue
        row: dict[str, Any] = {"element": device.name, "label": device.label, "band_pu": np.nan}
        if isinstance(device, Branch):
            ratio = moved.get((True, device.name), device.ratio)
            row |= {"kind": "tap", "bus": device.from_bus}
            row |= {"tap0": tap_number(device, device.ratio), "tap": tap_number(device, ratio)}
        else:
            b_mvar, at = moved.get((False, device.name), device.b_mvar), nodes[device.bus]
            row |= {"kind": "shunt", "bus": device.bus}
            row |= {"q0_mvar": device.b_mvar * vm0[at] ** 2, "q_mvar": b_mvar * vm[at] ** 2}
            row |= {
                "tap0": step_number(device, device.b_mvar),
                "tap": step_number(device, b_mvar),
            }
        row["mode"] = VOLTAGE if is_automatic else POSITION
        if is_automatic:
            row |= {"bus": device.regulated_bus, "band_pu": device.band_pu}
            allowed = device.target_min_pu or -np.inf, device.target_max_pu or np.inf
            target = (
                device.target_pu if dispatch.stays else np.clip(vm[nodes[row["bus"]]], *allowed)
            )
            row |= {"target0_pu": device.target_pu, "target_pu": target}
        rows.append({name: [value] for name, value in row.items()})
    return list(rows)


def tap_number(tap: Branch, ratio: float) -> float:
    """A fraction if the ratio lies between two positions."""
    if tap.ratio_min is None or tap.ratio_max is None or not tap.tap_positions:
        return np.nan
    first, last = tap.tap_numbers or (1, tap.tap_positions)
    share = (ratio - tap.ratio_min) / (tap.ratio_max - tap.ratio_min or 1)
    return round(first + share * (last - first), 2) + 0.0


def step_number(shunt: Shunt, b_mvar: float) -> float:
    """How many steps it is from the one with the least MVAr."""
    if not shunt.steps_mvar:
        return np.nan
    steps = np.unique(shunt.steps_mvar)
    return round(abs(np.interp(b_mvar, steps, np.arange(len(steps))) - np.abs(steps).argmin()), 2)
