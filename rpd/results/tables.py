"""The tables of a result. A 0 in a name is the start; "before" is where the gain counts from."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rpd.grid.grid import Grid, State
from rpd.grid.tables import branch_mva, branch_table, bus_table, rated_mva
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch, sellers
from rpd.market.leader.compromise import on_front
from rpd.market.leader.leader import Choice
from rpd.results.marginal import Marginal, unknown


def curve_table(choice: Choice) -> pd.DataFrame:
    outcomes = choice.outcomes
    columns = {
        name: np.array([getattr(outcome, name) for outcome in outcomes], float)
        for name in ("price", "losses_mw", "delta_q_mvar", "income", "savings")
    }
    utopia = choice.utopia
    columns["distance"] = np.array(
        [utopia.distance(it) if utopia else np.nan for it in outcomes], float
    )
    columns["pareto"] = np.array(on_front(outcomes))
    for name in ("loss_cost", "offers"):
        columns[name] = np.array([getattr(outcome, name) for outcome in outcomes], float)
    return pd.DataFrame(columns)


def as_given(dispatch: Dispatch) -> Grid:
    """The dispatch's grid, with no limit widened."""
    given = dispatch.start.given
    voltages = {"voltage min": given.v_min.copy(), "voltage max": given.v_max.copy()}
    # Some gave way to a held voltage before there was a start. Those are listed first.
    for row in reversed(dispatch.start.relaxed):
        if row["limit"] in voltages:
            voltages[row["limit"]][given.topology.node_of_bus[row["element"]]] = row["original"]
    v_min, v_max = voltages.values()
    return replace(given, network=dispatch.grid.network, v_min=v_min, v_max=v_max)


def _before(dispatch: Dispatch) -> State:
    return (dispatch.start.idle_flow or dispatch.start).state


def setpoint_table(dispatch: Dispatch, price: float) -> pd.DataFrame:
    grid, start, after = dispatch.grid, dispatch.start.state, dispatch.state
    fleet, units = dispatch.start.given.fleet, grid.topology.live(grid.case.units)
    before = _before(dispatch)
    area = {bus.name: bus.area for bus in grid.case.buses}
    (up_before, down_before), (up0, down0), (up, down) = (
        grid.fleet.room(at.p, at.q, at.vm) for at in (before, start, after)
    )
    low, high = fleet.q_range(after.p, after.vm)
    kinds = np.where(
        fleet.is_rotor, "round-rotor", [it.kind.replace("round-rotor", "box") for it in units]
    )
    bill = dispatch.bill(price)
    columns = {
        "bus": [unit.bus for unit in units],
        "area": [area[unit.bus] for unit in units],
        "owner": fleet.owners,
        "kind": kinds.tolist(),
        "sells": sellers(dispatch.start),
        "p0_mw": start.p * BASE_MVA,
        "q0_mvar": start.q * BASE_MVA,
        "v0_pu": start.vm[fleet.node],
        "p_mw": after.p * BASE_MVA,
        "q_mvar": after.q * BASE_MVA,
        "v_set_pu": after.vm[fleet.node],
        "delta_q_mvar": dispatch.delta_q_mvar,
        "payment": bill.payment,
        "revenue_given_up": dispatch.revenue_given_up,
        "room_up0_mvar": up0 * BASE_MVA,
        "room_down0_mvar": down0 * BASE_MVA,
        "room_up_mvar": up * BASE_MVA,
        "room_down_mvar": down * BASE_MVA,
        "rating_mva": fleet.rating * BASE_MVA,
        "p_min_mw": fleet.p_min * BASE_MVA,
        "p_max_mw": fleet.p_max * BASE_MVA,
        "q_min_mvar": low * BASE_MVA,
        "q_max_mvar": high * BASE_MVA,
        "xd_pu": np.where(fleet.is_rotor, fleet.xd, np.nan),
        "eq_max_pu": np.where(fleet.is_rotor, fleet.eq_max, np.nan),
        "offer_per_mvarh": fleet.offer_per_mvarh,
        "offers": bill.offers,
        "margin": bill.margin,
        "p_scheduled_mw": np.array([unit.p_mw for unit in units], float),
        "p_before_mw": before.p * BASE_MVA,
        "q_before_mvar": before.q * BASE_MVA,
        "room_up_before_mvar": up_before * BASE_MVA,
        "room_down_before_mvar": down_before * BASE_MVA,
        "label": [unit.label for unit in units],
    }
    return pd.DataFrame(columns, pd.Index(fleet.names, name="unit"))


def labelled(table: pd.DataFrame, labels: Any) -> pd.DataFrame:
    """With people's names beside the index, if it holds any id that `labels` has one for.

    A unit with no owner is its own GenCo, so the units' labels serve for GenCos too.
    """
    names = [labels.get(name, "") for name in table.index]
    return table.assign(label=names)[["label", *table]] if any(names) else table


def voltage_table(dispatch: Dispatch, marginal: Marginal | None) -> pd.DataFrame:
    grid, given, vm0 = as_given(dispatch), dispatch.start.given, dispatch.start.state.vm
    is_assumed = given.v_usual != [given.v_min, given.v_max]
    v_min, v_max = np.where(is_assumed, given.v_usual, [grid.v_min, grid.v_max])
    prices, unique = marginal.q_prices() if marginal else unknown(len(vm0))
    table = bus_table(
        replace(grid, v_min=v_min, v_max=v_max),
        dispatch.state,
        vm0,
        q_price=prices,
        q_price_unique=unique,
        vm_before_pu=_before(dispatch).vm,
    )
    table["label"] = [it.label for it in grid.case.buses if it.name in grid.topology.node_of_bus]
    return table


def flow_table(dispatch: Dispatch) -> pd.DataFrame:
    grid, start = dispatch.grid, dispatch.start
    table = branch_table(replace(grid, rating=start.given.rating), dispatch.state)
    for name, at in (("loading0_pct", start.state), ("loading_before_pct", _before(dispatch))):
        flow = rated_mva(start.grid, at, branch_mva(start.grid, at))
        table[name] = 100 * flow / table["rating_mva"].to_numpy()
    table["label"] = [it.label for it in grid.topology.branches + grid.topology.switches]
    return table
