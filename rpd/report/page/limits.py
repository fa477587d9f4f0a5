"""The tables of limits and of marginal values, worst or dearest first."""

import numpy as np
import pandas as pd

from rpd.market.start.widening import severity, worst_first
from rpd.report.page.table import MOST_ROWS, Table, tabulate
from rpd.report.timeline import Timeline
from rpd.results.disk.stored_day import StoredDay
from rpd.results.record import ResultRecord

_MOST_BUSES = 10
# A voltage limit is eased by this much, and any other by one of its unit.
_VOLTAGE_STEP = 0.01
_HEADINGS = {
    "easing_savings": "Worth of easing",
    "shadow_price_unique": "Unique",
    "q_price": "Worth of a MVAr",
    "q_price_unique": "Unique",
    "vm_pu": "Voltage",
}


def relaxed_table(result: ResultRecord) -> Table:
    return limit_table(pd.DataFrame(worst_first(result.relaxed_limits)))


def binding_table(result: ResultRecord) -> Table:
    limits = result.binding.drop(columns="value")
    worth = _worth(limits)
    shown = limits[["element", "limit", "bound", "unit"]]
    if worth.notna().any():
        shown = shown.assign(easing_savings=worth).join(_doubts(limits, "shadow_price_unique"))
    return limit_table(_dearest_first(shown), result.settings.currency)


def q_price_table(result: ResultRecord) -> Table:
    """Empty where no optimum stands behind the set points, and in a first release's result."""
    buses = result.buses.reindex(columns=["q_price", "vm_pu", "q_price_unique"])
    buses = buses.dropna(subset="q_price").sort_values(
        "q_price", key=lambda x: -x.abs().round(9), kind="stable"
    )
    shown = buses[["q_price", "vm_pu"]].join(_doubts(buses, "q_price_unique"))
    return tabulate(shown, result.settings.currency, most=_MOST_BUSES, headings=_HEADINGS)


def day_relaxed_table(day: StoredDay, timeline: Timeline) -> Table:
    rows = []
    for _, group in day.relaxed_limits.groupby(["element", "limit"], sort=False):
        worst = group.loc[group["amount"].idxmax()].to_dict()
        rows.append(worst | {"periods": len(group), "when": timeline.when(group["time"])})
    columns = ["element", "limit", "periods", "original", "relaxed", "unit", "when"]
    table = pd.DataFrame(sorted(rows, key=severity, reverse=True), columns=columns)
    return limit_table(table.rename(columns={"relaxed": "widest"}))


def day_binding_table(day: StoredDay) -> Table:
    limits = day.binding
    hours = day.periods.set_index("time")["hours"].reindex(limits["time"]).to_numpy()
    groups = (_worth(limits) * hours).groupby([limits["element"], limits["limit"]], sort=False)
    table = pd.DataFrame({"periods": groups.size(), "easing_savings": groups.sum(min_count=1)})
    table = table.sort_values("periods", ascending=False, kind="stable").reset_index()
    table = _dearest_first(table.dropna(axis="columns", how="all"))
    return limit_table(table, day.settings.currency, per_hour=False)


def limit_table(limits: pd.DataFrame, currency: str = "", per_hour: bool = True) -> Table:
    """The cut takes from each kind of limit in turn, so that a rare kind is never lost."""
    if limits.empty:
        return tabulate(limits, "")
    limits = limits.reset_index(drop=True)
    turn = limits.groupby("limit").cumcount().sort_values(kind="stable")
    shown, hidden = turn.index[:MOST_ROWS].sort_values(), turn.index[MOST_ROWS:]
    return tabulate(
        limits.loc[shown.append(hidden)], currency, per_hour=per_hour, headings=_HEADINGS
    )


def _worth(limits: pd.DataFrame) -> pd.Series:
    price = limits.reindex(columns=["shadow_price"])["shadow_price"]
    return price * np.where(limits["unit"] == "p.u.", _VOLTAGE_STEP, 1)


def _doubts(table: pd.DataFrame, flag: str) -> pd.DataFrame:
    """The column that says which values are unique, unless all are."""
    return table[[] if table[flag].all() else [flag]]


def _dearest_first(limits: pd.DataFrame) -> pd.DataFrame:
    if "easing_savings" not in limits:
        return limits
    return limits.sort_values("easing_savings", key=lambda x: -x.round(4), kind="stable")
