"""The tables in a report. None grows with the number of periods, and the worst rows come first."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rpd.case.labels import Names
from rpd.report.page.table import MOST_ROWS, Column, Table, describe, is_price, tabulate
from rpd.report.summary import losses_before_mw
from rpd.report.timeline import Timeline
from rpd.report.wording import decimals_for, fixed, price_name, price_text
from rpd.results.day import Day
from rpd.results.period import FAILED, SOLVED
from rpd.results.result import Result
from rpd.results.sums import Sums, worth_of_easing

_MOST_BUSES, _MOST_UNITS = 10, 50
_MOST_PERIODS = 100  # a day of 25 hours, in quarters
_HEADINGS = {
    "easing_savings": "Worth of easing",
    "shadow_price_unique": "Unique",
    "q_price": "Worth of a MVAr",
    "q_price_unique": "Unique",
    "vm_pu": "Voltage",
    "period_gain": "TSO's gain",
    "period_savings": "Of it, the purchase",
    "period_margin": "GenCos' income",
    "period_offers": "Offers paid",
    "losses_mw": "Losses after",
    **dict.fromkeys(("mvarh", "shift_mvar"), "Σ|ΔQ|"),
}
_RANGES = ("Figure", "Unit", "Lowest", "Mean", "Highest", "Lowest at", "Highest at")
_SETPOINTS = ["q_mvar", "v_set_pu", "p_mw", "bus"]
_ROOM = ["room_up_before_mvar", "room_up_mvar", "room_down_before_mvar", "room_down_mvar"]
# The columns that hold ids.
_ELEMENTS = ("unit", "owner", "element", "bus", "branch", "device", "outage", "weakest_bus")
_INSTRUCTIONS = {
    "bus": "Watches",
    "q0_mvar": "Old Q",
    "q_mvar": "New Q",
    "tap0": "Old tap",
    "tap": "New tap",
}
_INSTRUCTIONS |= {"flow0_mvar": "Old flow", "flow_mvar": "New flow"}
_INSTRUCTIONS |= {f"target0_{unit}": "Old target" for unit in ("kv", "pu")}
_INSTRUCTIONS |= {f"target_{unit}": "New target" for unit in ("kv", "pu")}
# What goes first in a study's table: the rows with the largest of these columns, times the sign.
_WORST_FIRST = {"excess_pct": 1, "binds": 1, "steps_moved": 1, "savings": -1}


class StudyTables(NamedTuple):
    ranges: Table
    summaries: Table


def result_tables(result: Result, sums: Sums) -> dict[str, Table]:
    currency, units = result.settings.currency, _best_paid_first(result.setpoints)
    offers = ["offer_per_mvarh"] * bool(units["offer_per_mvarh"].any())
    owners = ["owner"] * bool((units["owner"] != units.index).any())
    start = ["q0_mvar"] * (not np.allclose(units["q0_mvar"], units["q_before_mvar"]))
    columns = [*offers, "payment", "delta_q_mvar", "q_before_mvar", *start, *_SETPOINTS, *owners]
    names = sums.names
    gencos = _gencos(sums).rename(columns={"mvarh": "shift_mvar"})
    return {
        "gencos": tabulate(gencos, currency, totals=True, headings=_HEADINGS),
        "units": tabulate(named(units[columns], names), currency, most=_MOST_UNITS),
        "instructions": _instructions(named(result.instructions, names), currency),
        "reserves": tabulate(_least_room_first(result.reserves[_ROOM]), currency, totals=True),
        "relaxed": limit_table(named(pd.DataFrame([it.worst for it in sums.relaxed]), names)),
        "binding": limit_table(_binding(named(result.binding, names)), currency),
        "q_prices": _q_prices(named(result.buses, names), currency),
        "brackets": _brackets(result),
        "failed": tabulate(pd.DataFrame(result.search["failed_prices"]), currency),
    }


def day_tables(day: Day, timeline: Timeline) -> dict[str, Table]:
    sums, currency, price = day.sums, day.settings.currency, price_name(day.settings)
    headings = _HEADINGS | {"price": price}
    headings |= {
        f"{end}_price": f"{end.capitalize()} {price.lower()}" for end in ("lowest", "highest")
    }

    def amounts(frame: pd.DataFrame, **how: Any) -> Table:
        return tabulate(frame, currency, per_hour=False, headings=headings, **how)

    names = sums.names
    units = named(sums.units[["payment", "mvarh", "revenue_given_up", "owner"]], sums.payees)
    relaxed = pd.DataFrame(
        [
            it.worst | {"periods": len(it.periods), "when": timeline.when(it.periods)}
            for it in sums.relaxed
        ],
        columns=["element", "limit", "periods", "original", "relaxed", "unit", "when"],
    )
    binding = named(sums.binding, names).sort_values("periods", ascending=False, kind="stable")
    return {
        "periods": amounts(_periods(day, timeline), most=_MOST_PERIODS),
        "failed": _by_text(day.periods["message"][day.periods["status"] == FAILED], timeline),
        "gencos": amounts(_gencos(sums), totals=True),
        "units": amounts(_best_paid_first(units), most=_MOST_UNITS),
        "relaxed": limit_table(named(relaxed, names).rename(columns={"relaxed": "widest"})),
        "binding": limit_table(binding.dropna(axis="columns", how="all"), currency, per_hour=False),
    }


def study_tables(day: Day, timeline: Timeline) -> dict[str, StudyTables]:
    """What the options found over a day."""
    worded = day.sums.names.within
    return {
        name: StudyTables(
            _ranges(_figures(studies), day, timeline),
            _by_text({number: worded(it["summary"]) for number, it in studies.items()}, timeline),
        )
        for name, studies in day.sums.studies.items()
    }


def named(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    """With people's names in place of ids. A column `unit` holds units of measure."""
    table = table.drop(columns=["label", "bus_label", "element_label"], errors="ignore")
    if table.index.name in _ELEMENTS:
        table = table.rename(index=names)
    columns = [it for it in _ELEMENTS if it in table and it != "unit"]
    return table.assign(**{it: table[it].map(names) for it in columns})


def study_table(table: pd.DataFrame, currency: str, names: Names) -> Table:
    """A table that is cut shows its worst rows. A short one keeps the option's order."""
    if len(table) > MOST_ROWS and (columns := [name for name in _WORST_FIRST if name in table]):
        table = table.sort_values(
            columns, key=lambda x: -_WORST_FIRST[x.name] * x.astype(float), na_position="first"
        )
    return tabulate(named(table, names), currency)


def limit_table(limits: pd.DataFrame, currency: str = "", per_hour: bool = True) -> Table:
    """The cut takes from each kind of limit in turn, so that a rare kind is never lost."""
    if limits.empty:
        return tabulate(limits, "")
    if "easing_savings" in limits:
        limits = limits.sort_values("easing_savings", key=lambda x: -x.round(4), kind="stable")
    limits = limits.reset_index(drop=True)
    turn = limits.groupby("limit").cumcount().sort_values(kind="stable")
    shown, hidden = turn.index[:MOST_ROWS].sort_values(), turn.index[MOST_ROWS:]
    return tabulate(
        limits.loc[shown.append(hidden)], currency, per_hour=per_hour, headings=_HEADINGS
    )


def _binding(limits: pd.DataFrame) -> pd.DataFrame:
    shown, worth = limits[["element", "limit", "bound", "unit"]], worth_of_easing(limits)
    if np.isnan(worth).all():
        return shown
    return shown.assign(easing_savings=worth).join(_doubts(limits, "shadow_price_unique"))


def _q_prices(buses: pd.DataFrame, currency: str) -> Table:
    """Empty where no optimum stands behind the set points."""
    buses = buses.dropna(subset="q_price")
    buses = buses.sort_values("q_price", key=lambda x: -x.abs().round(9), kind="stable")
    shown = buses[["q_price", "vm_pu"]].join(_doubts(buses, "q_price_unique"))
    return tabulate(shown, currency, most=_MOST_BUSES, headings=_HEADINGS)


def _doubts(table: pd.DataFrame, flag: str) -> pd.DataFrame:
    """The column that says which values are unique, unless all are."""
    return table[[] if table[flag].all() else [flag]]


def _gencos(sums: Sums) -> pd.DataFrame:
    """The payment's parts are shown only if it has two."""
    gencos = sums.gencos
    parts = ["offers", "margin"] * bool(gencos["offers"].any())
    shown = gencos[["mvarh", *parts, "payment", "revenue_given_up"]]
    shown = shown.assign(net=gencos["payment"] - gencos["revenue_given_up"])
    return named(_best_paid_first(shown), sums.payees)


def _best_paid_first(table: pd.DataFrame) -> pd.DataFrame:
    """Rounded, so that a solver's noise does not order those that are paid the same."""
    return table.sort_values("payment", ascending=False, kind="stable", key=lambda x: x.round(4))


def _instructions(table: pd.DataFrame, currency: str) -> Table:
    """In kV where the case gives them, and with no column that says nothing."""
    change = (table["target_pu"] - table["target0_pu"]).abs().fillna(0).round(4)
    table = table.iloc[np.argsort(-change.to_numpy(), kind="stable")]
    has_kv = table["target_kv"].notna().sum() == table["target_pu"].notna().sum()
    table = table.drop(columns=["owner", *["target0_pu", "target_pu"] * int(has_kv)])
    says_something = [name for name in table if (table[name].notna() & (table[name] != "")).any()]
    return tabulate(table[says_something], currency, most=_MOST_UNITS, headings=_INSTRUCTIONS)


def _least_room_first(areas: pd.DataFrame) -> pd.DataFrame:
    least = areas[["room_up_mvar", "room_down_mvar"]].min(axis="columns")
    return areas.loc[least.round(2).sort_values(kind="stable").index]


def _brackets(result: Result) -> Table:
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


def _periods(day: Day, timeline: Timeline) -> pd.DataFrame:
    """A row a period; or a row a day, or a month, if those would be too many."""
    periods = day.periods.join(day.extremes.drop(columns="time"))
    periods["losses_before_mw"] = before = losses_before_mw(periods)
    periods["losses_saved_mwh"] = (before - periods["losses_mw"]) * periods["hours"]
    worst = {"lowest_voltage_pu": "min", "largest_move_pu": "max", "highest_loading_pct": "max"}
    worst = {name: how for name, how in worst.items() if periods[name].notna().any()}
    fair = periods["price"].where(periods["status"] == SOLVED)
    money = ["period_gain", "period_savings", "period_margin"]
    money += ["period_offers"] * bool(day.totals["offers"])
    if len(periods) <= _MOST_PERIODS:
        columns = ["energy_price", "price", *money, "losses_before_mw", "losses_mw", *worst]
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


def _by_text(texts: Mapping[int, str], timeline: Timeline) -> Table:
    """Each different text once, with its periods. Only the rows that will show get those."""
    periods = defaultdict(list)
    for number, text in texts.items():
        periods[text].append(number)
    when = [timeline.when(numbers, 8) for numbers in list(periods.values())[:MOST_ROWS]]
    return tabulate(pd.DataFrame({"when": pd.Series(when), "text": pd.Series([*periods])}), "")


def _figures(studies: Mapping[int, dict[str, Any]]) -> dict[str, dict[int, float]]:
    """A list counts by its length. What is no finite number is left to the study's sentences."""
    found: dict[str, dict[int, float]] = defaultdict(dict)
    for number, study in studies.items():
        for name, given in study["numbers"].items():
            value = len(given) if isinstance(given, list) else given
            if type(value) in (int, float) and math.isfinite(value):
                found[name][number] = value
    return found


def _ranges(figures: dict[str, dict[int, float]], day: Day, timeline: Timeline) -> Table:
    """A row for each figure. The mean is weighted by the periods' lengths."""
    hours, rows = day.periods["hours"].to_numpy(), []
    for name, by_period in figures.items():
        heading, unit, decimals = describe(name, day.settings.currency, per_hour=True)
        numbers, values = list(by_period), np.array(list(by_period.values()))
        mean = np.average(values, weights=hours[numbers])
        is_count = values.dtype.kind == "i"
        if decimals is None:
            decimals = 1 if is_count else min(decimals_for(np.abs(values).max()), 6)
        low, middle, high = (
            price_text(x) if is_price(unit) else fixed(x, 0 if is_whole else decimals)
            for x, is_whole in ((values.min(), is_count), (mean, False), (values.max(), is_count))
        )
        ends = (values.argmin(), values.argmax())
        when = [timeline.names[numbers[k]] if low != high else "" for k in ends]
        rows.append((heading, unit, low, middle, high, *when))
    columns = [
        Column(heading, "", list(cells), is_number=heading in ("Lowest", "Mean", "Highest"))
        for heading, cells in zip(_RANGES, zip(*rows, strict=True), strict=False)
    ]
    return Table(columns, len(rows))
