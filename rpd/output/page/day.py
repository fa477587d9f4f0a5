"""The tables in the report of a day. None grows with the number of periods."""

from typing import Any

import pandas as pd

from rpd.output.page.period import MOST_UNITS, limit_table
from rpd.output.page.table import MOST_ROWS, Table, tabulate
from rpd.output.timeline import Timeline
from rpd.result.record import SOLVED
from rpd.store.period_file import FAILED
from rpd.store.stored_day import StoredDay

_MOST_PERIODS = 100  # a day of 25 hours, in quarters
_HEADINGS = {
    "price": "Fair price",
    "period_savings": "TSO's savings",
    "period_payment": "GenCos' income",
    "losses_mw": "Losses after",
    "mvarh": "Σ|ΔQ|",
}


def day_tables(day: StoredDay, timeline: Timeline) -> dict[str, Table]:
    def amounts(frame: pd.DataFrame, **how: Any) -> Table:
        return tabulate(frame, day.settings.currency, per_hour=False, headings=_HEADINGS, **how)

    gencos = day.gencos.assign(net=lambda table: table["payment"] - table["revenue_given_up"])
    failed = day.periods[day.periods["status"] == FAILED]
    units = day.units[["payment", "mvarh", "revenue_given_up", "owner"]]
    return {
        "periods": amounts(_periods(day.periods, timeline), most=_MOST_PERIODS),
        "failed": amounts(said(failed, "message", timeline)),
        "gencos": amounts(_best_paid_first(gencos), totals=True),
        "units": amounts(_best_paid_first(units), most=MOST_UNITS),
        "relaxed": limit_table(_relaxed(day.relaxed_limits, timeline)),
        "binding": limit_table(_binding(day.binding)),
    }


def _periods(periods: pd.DataFrame, timeline: Timeline) -> pd.DataFrame:
    """A row a period; or a row a day, or a month, if those would be too many."""
    fair = periods["price"].where(periods["status"] == SOLVED)
    money = ["period_savings", "period_payment"]
    if len(periods) <= _MOST_PERIODS:
        columns = ["energy_price", "price", *money, "base_losses_mw", "losses_mw"]
        columns += ["status"] * bool(fair.isna().any())
        return periods.assign(price=fair)[columns].set_axis(pd.Index(timeline.names, name="start"))
    key = pd.Series(timeline.dates, name="day")
    if key.nunique() > 62:
        key = key.str[:7].rename("month")
    table = periods.groupby(key)[[*money, "losses_saved_mwh"]].sum(min_count=1)
    return table.assign(
        lowest_fair_price=fair.groupby(key).min(),
        highest_fair_price=fair.groupby(key).max(),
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


def _relaxed(limits: pd.DataFrame, timeline: Timeline) -> pd.DataFrame:
    rows = []
    for (element, limit), group in limits.groupby(["element", "limit"], sort=False):
        worst = group.loc[group["amount"].idxmax(), ["original", "relaxed", "unit"]]
        rows.append((element, limit, len(group), *worst, timeline.when(group["time"])))
    columns = ["element", "limit", "periods", "original", "widest", "unit", "when"]
    return pd.DataFrame(rows, columns=columns).sort_values(
        "periods", ascending=False, kind="stable"
    )


def _binding(limits: pd.DataFrame) -> pd.DataFrame:
    counts = limits.groupby(["element", "limit"], sort=False).size().rename("periods")
    return counts.sort_values(ascending=False, kind="stable").reset_index()
