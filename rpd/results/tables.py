"""The tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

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


def setpoint_table(dispatch: Dispatch, price: float) -> pd.DataFrame:
    grid, before, after = dispatch.grid, dispatch.start.state, dispatch.state
    fleet, units = grid.fleet, grid.topology.live(grid.case.units)
    area = {bus.name: bus.area for bus in grid.case.buses}
    (up0, down0), (up, down) = (fleet.room(at.p, at.q, at.vm) for at in (before, after))
    low, high = fleet.q_range(after.p, after.vm)
    kinds = np.select([fleet.is_rotor, fleet.is_wind], ["round-rotor", "wind"], "box")
    bill = dispatch.bill(price)
    columns = {
        "bus": [unit.bus for unit in units],
        "area": [area[unit.bus] for unit in units],
        "owner": fleet.owners,
        "kind": kinds.tolist(),
        "sells": sellers(dispatch.start),
        "p0_mw": before.p * BASE_MVA,
        "q0_mvar": before.q * BASE_MVA,
        "v0_pu": before.vm[fleet.node],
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
    vm0 = dispatch.start.state.vm
    prices, unique = marginal.q_prices() if marginal else unknown(len(vm0))
    return bus_table(dispatch.grid, dispatch.state, vm0, q_price=prices, q_price_unique=unique)


def flow_table(dispatch: Dispatch) -> pd.DataFrame:
    table, start = branch_table(dispatch.grid, dispatch.state), dispatch.start
    before = rated_mva(start.grid, start.state, branch_mva(start.grid, start.state))
    table["loading0_pct"] = 100 * before / table["rating_mva"].to_numpy()
    return table
