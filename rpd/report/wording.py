"""The phrases that the terminal, the figures, the reports and the cards share.

They keep to ASCII, which any terminal or log file can take.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rpd.report.numbers import fixed
from rpd.results.disk.stored_day import StoredDay
from rpd.results.instructions import follows_unpaid
from rpd.results.loading import true_loading_pct
from rpd.results.record import SOLVED, ResultRecord
from rpd.settings import Settings

_CENT = 0.005


def price_name(settings: Settings) -> str:
    """Only a compromise between the two parties is called fair."""
    if settings.price is not None:
        return "Given price"
    return "Fair price" if settings.leader in ("tchebycheff", "nash") else "Chosen price"


def energy_price_text(settings: Settings) -> str:
    price, unit = settings.energy_price, f"{settings.currency}/MWh"
    if not isinstance(price, Mapping):
        return f"{price:zg} {unit}"
    ends = dict.fromkeys(f"{end(price.values()):zg}" for end in (min, max))
    return f"{' to '.join(ends)} {unit} by area"


def day_price_text(day: StoredDay) -> str:
    """The range of the energy prices at which a day was solved."""
    by_area = day.periods.filter(like="energy_price:")
    prices = by_area if by_area.shape[1] else day.periods[["energy_price"]]
    ends = dict.fromkeys(f"{end:zg}" for end in (prices.min().min(), prices.max().max()))
    return f"{' to '.join(ends)} {day.settings.currency}/MWh{' by area' * (prices is by_area)}"


def optimum_text(result: ResultRecord) -> str:
    return "set points proved best" if result.search.get("proved_global") else "local optimum"


def costs_compared(money: Mapping[str, float], unit: str) -> str:
    """The two sums whose difference is the gain; nothing if the first is not known."""
    if "own_cost" not in money:
        return ""
    items = {
        "payment": "the payments",
        "switching_cost": "switching",
        "added_cost": "your own terms",
    }
    *first, last = ["the losses", *(name for key, name in items.items() if money.get(key))]
    return (
        f"Doing nothing would cost {money['own_cost']:z,.2f} {unit} in losses. With the new set "
        f"points, {', '.join(first)}{' and ' * bool(first)}{last} cost "
        f"{money['total_cost']:z,.2f} {unit}."
    )


def offers_text(money: Mapping[str, float], unit: str) -> str:
    """What is paid beside the income; nothing if that is all."""
    if not money["offers"]:
        return ""
    return f"{money['offers']:,.2f} {unit} on top of the income: {money['payment']:,.2f} in all"


def genco_balance(money: Mapping[str, float], unit: str) -> str:
    """Eqs. 1–3: lower losses are energy that the GenCos no longer sell."""
    given_up, paid = money["revenue_given_up"], money["payment"]
    if given_up - paid < _CENT:
        return ""
    return (
        f"The GenCos give up more energy revenue ({given_up:,.2f} {unit}) than they are paid "
        f"({paid:,.2f} {unit}), because lower losses mean less energy sold."
    )


def unpaid_followers(instructions: Any, most: str = "") -> str:
    """Nothing if every unit with a new target is paid."""
    if not (unpaid := int(follows_unpaid(instructions).sum())):
        return ""
    units = int((np.asarray(instructions["kind"]) == "unit").sum())
    return (
        f"Unpaid units must follow too: {most}{unpaid:,} of {units:,} get a new voltage target but "
        "no pay, as their Q does not move. The savings depend on them."
    )


def day_unpaid_followers(day: StoredDay) -> str:
    """For the period with the most of them, among those in which anything is bought."""
    buys = day.periods["status"] == SOLVED
    tables = (period.instructions() for number, period in day.answered() if buys[number])
    worst = max(tables, key=lambda table: follows_unpaid(table).sum(), default=None)
    return unpaid_followers(worst, "in a period, up to ") if worst else ""


def result_extremes(result: ResultRecord) -> list[tuple[str, str, str, str]]:
    """Each with its name, value, unit and element."""
    voltage, names = result.buses["vm_pu"], result.branches.index
    found = [
        ("Lowest voltage", fixed(voltage.min(), 3), "p.u.", f"bus {voltage.idxmin()}"),
        ("Highest voltage", fixed(voltage.max(), 3), "p.u.", f"bus {voltage.idxmax()}"),
    ]
    loading = pd.Series(true_loading_pct(names, result.branches, result.relaxed_limits), names)
    if loading.notna().any():
        found.append(("Highest loading", fixed(loading.max(), 1), "%", loading.idxmax()))
    return found


class Extreme(NamedTuple):
    name: str
    value: str
    unit: str
    element: str
    period: int


def day_extremes(day: StoredDay) -> list[Extreme]:
    """The worst of each figure in `day.extremes`, with where and when."""
    table, found = day.extremes, []
    for name, column, element, unit, decimals, side in (
        ("Lowest voltage", "lowest_voltage_pu", "lowest_bus", "p.u.", 3, -1),
        ("Highest voltage", "highest_voltage_pu", "highest_bus", "p.u.", 3, 1),
        ("Largest move", "largest_move_pu", "moved_unit", "p.u.", 3, 1),
        ("Highest loading", "highest_loading_pct", "loaded_branch", "%", 1, 1),
    ):
        if table[column].notna().any():
            k = int((side * table[column]).round(6).idxmax())
            where = f"{'bus ' * element.endswith('bus')}{table[element][k]}"
            found.append(Extreme(name, fixed(table[column][k], decimals), unit, where, k))
    return found
