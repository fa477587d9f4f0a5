"""The tables in the report of a day. None grows with the number of periods."""

from typing import Any

import pandas as pd

from rpd.report.page.limits import day_binding_table, day_relaxed_table
from rpd.report.page.period import MOST_UNITS, with_parts
from rpd.report.page.table import MOST_ROWS, Table, tabulate
from rpd.report.timeline import Timeline
from rpd.report.wording import price_name
from rpd.results.disk.period_file import FAILED
from rpd.results.disk.stored_day import StoredDay
from rpd.results.record import SOLVED
from rpd.results.tables import labelled

_MOST_PERIODS = 100  # a day of 25 hours, in quarters
_HEADINGS = {
    "period_gain": "TSO's gain",
    "period_savings": "Of it, the purchase",
    "period_margin": "GenCos' income",
    "period_offers": "Offers paid",
    "losses_mw": "Losses after",
    "mvarh": "Σ|ΔQ|",
}


def day_tables(day: StoredDay, timeline: Timeline) -> dict[str, Table]:
    price = price_name(day.settings)
    headings = _HEADINGS | {"price": price}
    headings |= {
        f"{end}_price": f"{end.capitalize()} {price.lower()}" for end in ("lowest", "highest")
    }

    def amounts(frame: pd.DataFrame, **how: Any) -> Table:
        return tabulate(frame, day.settings.currency, per_hour=False, headings=headings, **how)

    gencos = with_parts(day.gencos[["mvarh", "offers", "margin", "payment", "revenue_given_up"]])
    gencos = gencos.assign(net=gencos["payment"] - gencos["revenue_given_up"])
    failed = day.periods[day.periods["status"] == FAILED]
    units, labels = (
        day.units[["payment", "mvarh", "revenue_given_up", "owner"]],
        day.units.get("label", {}),
    )
    gencos, units = labelled(gencos, labels), labelled(units, labels)
    return {
        "periods": amounts(_periods(day, timeline), most=_MOST_PERIODS),
        "failed": amounts(said(failed, "message", timeline)),
        "gencos": amounts(_best_paid_first(gencos), totals=True),
        "units": amounts(_best_paid_first(units), most=MOST_UNITS),
        "relaxed": day_relaxed_table(day, timeline),
        "binding": day_binding_table(day),
    }


def _periods(day: StoredDay, timeline: Timeline) -> pd.DataFrame:
    """A row a period; or a row a day, or a month, if those would be too many."""
    periods = day.periods.join(day.extremes.drop(columns="time"))
    worst = {"lowest_voltage_pu": "min", "largest_move_pu": "max", "highest_loading_pct": "max"}
    worst = {name: how for name, how in worst.items() if periods[name].notna().any()}
    fair = periods["price"].where(periods["status"] == SOLVED)
    money = ["period_gain", "period_savings", "period_margin"]
    money += ["period_offers"] * bool(day.totals["offers"])
    if len(periods) <= _MOST_PERIODS:
        columns = ["energy_price", "price", *money, "base_losses_mw", "losses_mw"]
        columns += ["own_losses_mw"] * bool(periods["own_losses_mw"].notna().any()) + [*worst]
        columns += ["status"] * bool(fair.isna().any())
        return periods.assign(price=fair)[columns].set_axis(pd.Index(timeline.names, name="start"))
    key = pd.Series(timeline.dates, name="day")
    if key.nunique() > 62:
        key = key.str[:7].rename("month")
    table = periods.groupby(key)[[*money, "losses_saved_mwh"]].sum(min_count=1)
    return table.assign(
        lowest_price=fair.groupby(key).min(),
        highest_price=fair.groupby(key).max(),
        **{name: periods[name].groupby(key).agg(how) for name, how in worst.items()},
        periods=fair.groupby(key).size(),
        failed=(periods["status"] == FAILED).groupby(key).sum(),
    )


def said(rows: pd.DataFrame, column: str, timeline: Timeline) -> pd.DataFrame:
    """Each different text once, with its periods. Only the rows that will show get those."""
    times, texts = rows["time"], rows[column].drop_duplicates().reset_index(drop=True)
    when = [timeline.when(times[rows[column] == text], 8) for text in texts[:MOST_ROWS]]
    return pd.DataFrame({"when": pd.Series(when, dtype=object), column: texts})


def _best_paid_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("payment", ascending=False, kind="stable", key=lambda x: x.round(4))
