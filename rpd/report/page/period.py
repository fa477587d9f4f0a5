"""The tables in the report of one period."""

import numpy as np
import pandas as pd

from rpd.report.numbers import decimals_for, fixed
from rpd.report.page.limits import binding_table, q_price_table, relaxed_table
from rpd.report.page.table import MOST_ROWS, Column, Table, tabulate
from rpd.report.wording import price_name
from rpd.results.record import ResultRecord
from rpd.results.tables import labelled

_PAYMENTS = ["delta_q_mvar", "offers", "margin", "payment", "revenue_given_up"]
_SETPOINTS = ["payment", "delta_q_mvar", "q0_mvar", "q_mvar", "v_set_pu", "p_mw", "bus"]
_ROOM = ["room_up0_mvar", "room_up_mvar", "room_down0_mvar", "room_down_mvar"]
_INSTRUCTIONS = {"bus": "Watches", "bus_label": "Its name", "tap0": "Old tap", "tap": "New tap"}
_INSTRUCTIONS |= {"flow0_mvar": "Old flow", "flow_mvar": "New flow"}
_INSTRUCTIONS |= {f"target0_{unit}": "Old target" for unit in ("kv", "pu")}
_INSTRUCTIONS |= {f"target_{unit}": "New target" for unit in ("kv", "pu")}
MOST_UNITS = 50
# What goes first in a study's table: the rows with the largest of these columns, times the sign.
_WORST_FIRST = {"excess_pct": 1, "binds": 1, "steps_moved": 1, "savings": -1}


def period_tables(result: ResultRecord) -> dict[str, Table]:
    currency = result.settings.currency
    # Rounded, so that a solver's noise does not order the units that are paid the same.
    order = result.setpoints["payment"].round(4).sort_values(ascending=False, kind="stable")
    units = result.setpoints.loc[order.index]
    has_owners = (units["owner"] != units.index).any()
    offers = ["offer_per_mvarh"] * bool(units["offer_per_mvarh"].any())
    setpoints = units[[*offers, *_SETPOINTS] + ["owner"] * bool(has_owners)]
    labels = units.get("label", {})
    shifted = {"delta_q_mvar": "Σ|ΔQ|"}
    return {
        "gencos": tabulate(
            labelled(_gencos(units), labels), currency, totals=True, headings=shifted
        ),
        "units": tabulate(labelled(setpoints, labels), currency, most=MOST_UNITS),
        "instructions": _instructions(result.instructions, currency),
        "reserves": tabulate(_least_room_first(result.reserves[_ROOM]), currency, totals=True),
        "relaxed": relaxed_table(result),
        "binding": binding_table(result),
        "q_prices": q_price_table(result),
        "brackets": _brackets(result),
        "failed": tabulate(pd.DataFrame(result.search["failed_prices"]), currency),
    }


def study_table(table: pd.DataFrame, currency: str) -> Table:
    """A table that is cut shows its worst rows. A short one keeps the option's order."""
    if len(table) > MOST_ROWS and (columns := [name for name in _WORST_FIRST if name in table]):
        table = table.sort_values(
            columns, key=lambda x: -_WORST_FIRST[x.name] * x.astype(float), na_position="first"
        )
    return tabulate(table, currency)


def _instructions(table: pd.DataFrame, currency: str) -> Table:
    """In kV where the case gives them, and with no column that says nothing."""
    change = (table["target_pu"] - table["target0_pu"]).abs().fillna(0).round(4)
    table = table.iloc[np.argsort(-change.to_numpy(), kind="stable")]
    has_kv = table["target_kv"].notna().sum() == table["target_pu"].notna().sum()
    table = table.drop(columns=["owner", "q0_mvar", *["target0_pu", "target_pu"] * int(has_kv)])
    says_something = [name for name in table if (table[name].notna() & (table[name] != "")).any()]
    return tabulate(table[says_something], currency, most=MOST_UNITS, headings=_INSTRUCTIONS)


def with_parts(money: pd.DataFrame) -> pd.DataFrame:
    """The payment's parts are shown only if it has two."""
    return money if money["offers"].any() else money.drop(columns=["offers", "margin"])


def _least_room_first(areas: pd.DataFrame) -> pd.DataFrame:
    least = areas[["room_up_mvar", "room_down_mvar"]].min(axis="columns")
    return areas.loc[least.round(2).sort_values(kind="stable").index]


def _gencos(units: pd.DataFrame) -> pd.DataFrame:
    shifts = units.assign(delta_q_mvar=units["delta_q_mvar"].abs() * units["sells"])
    gencos = with_parts(shifts.groupby("owner", sort=False)[_PAYMENTS].sum())
    gencos["net"] = gencos["payment"] - gencos["revenue_given_up"]
    return gencos.sort_values("payment", ascending=False, kind="stable")


def _brackets(result: ResultRecord) -> Table:
    if "price_bracket" not in result.search:
        return Table([], 0)
    names = {"price": price_name(result.settings).removesuffix(" price")}
    names |= {"genco_price": "GenCos' best", "exit_price": "Exit"}
    # One digit finer than the search, so that the ends of a bracket never read the same.
    decimals = max(4, decimals_for(result.search["tolerance"], 2))
    unit = f"{result.settings.currency}/MVArh"
    prices = {
        "Found": [getattr(result, name) for name in names],
        "Bracket from": [result.search[f"{name}_bracket"][0] for name in names],
        "Bracket to": [result.search[f"{name}_bracket"][1] for name in names],
    }
    columns = [
        Column(heading, unit, [fixed(price, decimals) for price in values], is_number=True)
        for heading, values in prices.items()
    ]
    return Table([Column("Price", "", list(names.values()), is_number=False), *columns], len(names))
