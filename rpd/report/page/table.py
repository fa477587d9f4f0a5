"""Any DataFrame as the text of a table: headings with units, rounded numbers, a bounded length."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rpd.report.wording import MISSING, decimals_for, fixed, price_text

MOST_ROWS = 25

# A column's name ends in its unit. Each unit has its spelling and its decimals.
_UNITS = {
    "mw": ("MW", 2),
    "mwh": ("MWh", 2),
    "mvar": ("MVAr", 1),
    "mvarh": ("MVArh", 1),
    "mva": ("MVA", 1),
    "pu": ("p.u.", 4),
    "kv": ("kV", 2),
    "hz": ("Hz", 4),
    "deg": ("°", 2),
    "pct": ("%", 2),
}
_PLAIN_DECIMALS = {"setting": 4, "chance": 3, "probability": 3}  # by a name's first word
_MONEY = re.compile(
    r"(^|_)(savings|gain|gap|income|payment|offers|margin|nodal|worth|cost|net"
    r"|revenue_given_up)(_|$)"
)
_HEADINGS = {
    "genco": "GenCo",
    "owner": "GenCo",
    "genco_price": "GenCos' best price",
    "base_losses": "Losses at the start",
    "losses_before": "Losses before",
    "delta_q": "ΔQ",
    "nodal": "At nodal prices",
    "nodal_unique": "Nodal prices unique",
    "p": "P",
    "q0": "Q0",
    "q": "Q",
    "v_set": "Voltage set point",
    "q_before": "Q before",
    "room_up_before": "Up, before",
    "room_down_before": "Down, before",
    "room_up0": "Up, at the start",
    "room_up": "Up, after",
    "room_down0": "Down, at the start",
    "room_down": "Down, after",
    "required_up": "Up, required",
    "required_down": "Down, required",
    "setting0": "Setting before",
    "setting": "Setting after",
    "savings_std": "Savings, standard deviation",
    "income_std": "Income, standard deviation",
}


@dataclass(frozen=True)
class Column:
    heading: str
    unit: str
    cells: list[str]
    is_number: bool
    total: str = ""


@dataclass(frozen=True)
class Table:
    """`length` counts the rows before the cut, and the totals cover all of them."""

    columns: list[Column]
    length: int

    @property
    def shown(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    @property
    def has_totals(self) -> bool:
        return self.length > 1 and any(column.total for column in self.columns)


def tabulate(
    frame: pd.DataFrame,
    currency: str,
    *,
    per_hour: bool = True,
    most: int = MOST_ROWS,
    totals: bool = False,
    headings: Mapping[str, str] | None = None,
) -> Table:
    """A named index becomes the first column. `headings` overrides those made from the names."""
    is_named = any(name is not None and name not in frame for name in frame.index.names)
    by_row = _decimals_by_row(frame.iloc[:most])
    columns = []
    for name, values in frame.reset_index(drop=not is_named).items():
        heading, unit, decimals = describe(str(name), currency, per_hour)
        is_number = values.dtype.kind in "iuf"
        if values.dtype.kind != "f":
            decimals = 0 if is_number else None
        elif decimals is None and not by_row:
            decimals = _fitting_decimals(values.iloc[:most])
        places = by_row if decimals is None and by_row else [decimals] * most
        cells = list(map(_cell, values.iloc[:most], places))
        if is_number and is_price(unit):
            cells = list(map(price_text, values.iloc[:most]))
        total = _cell(values.sum(), decimals) if totals and is_number else ""
        columns.append(Column((headings or {}).get(name, heading), unit, cells, is_number, total))
    return Table(columns, len(frame))


def describe(name: str, currency: str, per_hour: bool) -> tuple[str, str, int | None]:
    """A column's heading, unit and decimals. A name that is not in snake case is a user's."""
    if not re.fullmatch(r"[a-z0-9_]+", name):
        return name, "", None
    if name.endswith("_per_mvarh"):
        return _heading(name.removesuffix("_per_mvarh")), f"{currency}/MVArh", 4
    stem, _, suffix = name.rpartition("_")
    if suffix in _UNITS:
        return _heading(stem), *_UNITS[suffix]
    if name == "energy_price":
        return _heading(name), f"{currency}/MWh", 2
    if "price" in name.split("_"):
        return _heading(name), f"{currency}/MVArh", 4
    if _MONEY.search(name) and not name.endswith("_unique"):
        return _heading(name), f"{currency}/h" if per_hour else currency, 2
    return _heading(name), "", _PLAIN_DECIMALS.get(name.split("_")[0].removesuffix("0"))


def is_price(unit: str) -> bool:
    return unit.endswith("/MVArh")


def _heading(stem: str) -> str:
    return _HEADINGS.get(stem, stem.replace("_", " ").capitalize())


def _decimals_by_row(frame: pd.DataFrame) -> list[int | None]:
    """For a table of limits, whose `unit` column gives each row a unit of its own."""
    decimals = {"p.u.": 4, "MW": 2, "MVAr": 2, "MVA": 2}
    units = list(frame.get("unit", []))
    return [decimals.get(unit) for unit in units] if decimals.keys() & set(units) else []


def _fitting_decimals(values: pd.Series) -> int | None:
    """Decimals for the whole column, or None if its sizes differ too much to share any."""
    sizes = values.abs()[np.isfinite(values) & (values.abs() >= 1e-6)]
    if (sizes == sizes.round()).all():
        return 0
    return decimals_for(sizes.max(), 5) if sizes.max() < 20 * sizes.min() else None


def _cell(value: Any, decimals: int | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        own = decimals_for(round(float(value), 6), 5)
        return fixed(float(value), min(own, 6) if decimals is None else decimals)
    return MISSING if pd.isna(value) is True else str(value)
