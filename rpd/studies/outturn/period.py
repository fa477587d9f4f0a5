"""One period's money, delivered shifts and broken limits."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rpd.case import Case
from rpd.grid.limits import all_limits, broken
from rpd.grid.topology import BASE_MVA
from rpd.results.gain import with_gain
from rpd.results.record import SOLVED, ResultRecord
from rpd.studies.outturn.flows import Flow, flows

LOSSES = ("own_losses_mw", "base_losses_mw", "losses_mw")
MONEY = (
    *("own_cost", "base_cost", "loss_cost", "payment", "switching_cost", "total_cost"),
    *("savings_start", "savings", "gain", "planned_payment", "planned_gain"),
)
AMOUNTS = ("ordered_mvarh", "delivered_mvarh", "planned_payment", "payment")
LIMIT_COLUMNS = ("element", "limit", "value", "bound", "unit", "broken_before")
# An order below this, in MVAr, is a solver's rounding.
_NO_ORDER = 1e-4


class Settled(NamedTuple):
    """Money and MVArh are amounts over the period."""

    figures: dict[str, float]
    units: pd.DataFrame
    limits: list[dict[str, Any]]


def settle(result: ResultRecord, case: Case, actual: Case, hours: float) -> Settled:
    own, old, sent = flows(result, case, actual)
    units = _units(result, old, sent, hours)
    planned, named = result.money, {"own": own, "base": old, "loss": sent}
    money = {
        f"{name}_cost": it.grid.loss_cost(it.state) * hours for name, it in named.items() if it
    }
    money |= {name: float(units[name].sum()) for name in ("payment", "planned_payment")}
    money["switching_cost"] = planned["switching_cost"] * hours
    money["total_cost"] = money["loss_cost"] + money["payment"] + money["switching_cost"]
    money["savings"] = money["base_cost"] - money["total_cost"]
    # The user's own terms are code, which a result does not keep, so neither gain counts them.
    money["planned_gain"] = (planned["gain"] + planned.get("added_cost", 0.0)) * hours
    losses = {
        name: it.grid.losses_mw(it.state)
        for name, it in zip(LOSSES, named.values(), strict=True)
        if it
    }
    before = {(row["element"], row["limit"]) for row in broken(all_limits(*old))}
    limits = [
        row | {"broken_before": (row["element"], row["limit"]) in before}
        for row in broken(all_limits(*sent))
    ]
    return Settled(losses | with_gain(money), units, limits)


def _units(result: ResultRecord, old: Flow, sent: Flow, hours: float) -> pd.DataFrame:
    plan = result.setpoints
    sells = plan["sells"] & (result.status == SOLVED)
    ordered = plan["delta_q_mvar"].where(sells, 0.0)
    delivered = _delivered(plan, sells, old, sent).reindex(plan.index, fill_value=0.0)
    columns = {
        "owner": plan["owner"],
        "ordered_mvar": ordered,
        "delivered_mvar": delivered,
        "ordered_mvarh": ordered.abs() * hours,
        "delivered_mvarh": delivered.abs() * hours,
        "planned_payment": plan["payment"] * hours,
        "payment": (result.price + plan["offer_per_mvarh"]) * delivered.abs() * hours,
    }
    return pd.DataFrame(columns).reset_index()


def _delivered(plan: pd.DataFrame, sells: pd.Series, old: Flow, sent: Flow) -> pd.Series:
    """A power flow tells only a bus's shift. Its sellers share that as they shared the order."""
    fleet = sent.grid.fleet
    planned = (plan["q_mvar"] - plan["q0_mvar"]).reindex(fleet.names, fill_value=0.0).to_numpy()
    is_seller = sells.reindex(fleet.names, fill_value=False).to_numpy()
    shift = (sent.state.q - old.state.q) * BASE_MVA
    # The flow spreads a regulating seller's shift over the unpaid regulators beside it too.
    is_pooled = np.isin(fleet.node, fleet.node[is_seller & fleet.regulates])
    shift = np.where(is_seller, shift, (shift - planned) * is_pooled)
    columns = {"rating": fleet.rating * is_seller, "order": np.abs(planned) * is_seller}
    units = pd.DataFrame(columns | {"node": fleet.node, "shift": shift}, fleet.names)
    units, sums = units[is_seller], units.groupby("node").transform("sum")[is_seller]
    has_order = sums["order"] > _NO_ORDER
    share = np.where(has_order, units["order"] / sums["order"], units["rating"] / sums["rating"])
    return sums["shift"] * share
