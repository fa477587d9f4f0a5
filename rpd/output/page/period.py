"""The tables in the report of one period."""

import pandas as pd

from rpd.output.numbers import decimals_for, fixed
from rpd.output.page.table import MOST_ROWS, Column, Table, tabulate
from rpd.result.record import ResultRecord

_PAYMENTS = ["delta_q_mvar", "payment", "revenue_given_up"]
_SETPOINTS = ["payment", "delta_q_mvar", "q0_mvar", "q_mvar", "v_set_pu", "p_mw", "bus"]
_ROOM = ["room_up0_mvar", "room_up_mvar", "room_down0_mvar", "room_down_mvar"]
MOST_UNITS = 50


def period_tables(result: ResultRecord) -> dict[str, Table]:
    currency = result.settings.currency
    # Rounded, so that a solver's noise does not order the units that are paid the same.
    order = result.setpoints["payment"].round(4).sort_values(ascending=False, kind="stable")
    units = result.setpoints.loc[order.index]
    has_owners = (units["owner"] != units.index).any()
    setpoints = units[[*_SETPOINTS, "owner"] if has_owners else _SETPOINTS]
    shifted = {"delta_q_mvar": "Σ|ΔQ|"}
    return {
        "gencos": tabulate(_gencos(units), currency, totals=True, headings=shifted),
        "units": tabulate(setpoints, currency, most=MOST_UNITS),
        "reserves": tabulate(result.reserves[_ROOM], currency, totals=True),
        "relaxed": limit_table(pd.DataFrame(result.relaxed_limits)),
        "binding": limit_table(result.binding.drop(columns="value")),
        "brackets": _brackets(result),
        "failed": tabulate(pd.DataFrame(result.search["failed_prices"]), currency),
    }


def limit_table(limits: pd.DataFrame) -> Table:
    """The cut takes from each kind of limit in turn, so that a rare kind is never lost."""
    if limits.empty:
        return tabulate(limits, "")
    limits = limits.reset_index(drop=True)
    turn = limits.groupby("limit").cumcount().sort_values(kind="stable")
    shown, hidden = turn.index[:MOST_ROWS].sort_values(), turn.index[MOST_ROWS:]
    return tabulate(limits.loc[shown.append(hidden)], "")


def _gencos(units: pd.DataFrame) -> pd.DataFrame:
    shifts = units.assign(delta_q_mvar=units["delta_q_mvar"].abs())
    gencos = shifts.groupby("owner", sort=False)[_PAYMENTS].sum()
    gencos["net"] = gencos["payment"] - gencos["revenue_given_up"]
    return gencos.sort_values("payment", ascending=False, kind="stable")


def _brackets(result: ResultRecord) -> Table:
    names = {"price": "Fair", "genco_price": "GenCos' best", "exit_price": "Exit"}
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
