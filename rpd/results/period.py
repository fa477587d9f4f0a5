"""A period's result as plain columns, which are many times quicker than DataFrames."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rpd.results.instructions import NUMBERS, TEXTS, Columns

SOLVED, NOTHING_TO_BUY, FAILED = "solved", "nothing to buy", "failed"
_MONEY = ("payment", "revenue_given_up", "offers", "margin")
AMOUNTS = ("mvarh", *_MONEY)


class Layout(NamedTuple):
    """A day's table: its columns after `time`, and which of them hold numbers or flags."""

    names: tuple[str, ...]
    numbers: tuple[str, ...]
    flags: tuple[str, ...] = ()

    def kind(self, name: str) -> type:
        return float if name in self.numbers else bool if name in self.flags else object


_SETPOINTS = ("p0_mw", "q0_mvar", "p_mw", "q_mvar", "v_set_pu", "delta_q_mvar")
_RELAXED, _BINDING = ("original", "relaxed", "amount"), ("value", "bound")
LAYOUTS = {
    "setpoints": Layout(("unit", "bus", *_SETPOINTS), _SETPOINTS),
    "settlement": Layout(("unit", "owner", *AMOUNTS, "label"), AMOUNTS),
    "genco_settlement": Layout(("owner", *AMOUNTS, "label"), AMOUNTS),
    "relaxed_limits": Layout(("element", "limit", *_RELAXED, "unit"), _RELAXED),
    "binding": Layout(
        ("element", "limit", *_BINDING, "unit", "shadow_price", "shadow_price_unique"),
        (*_BINDING, "shadow_price"),
        ("shadow_price_unique",),
    ),
    "instructions": Layout(("element", *TEXTS, *NUMBERS), NUMBERS),
    "studies": Layout(("study", "summary"), ()),
}


class Period:
    """`summary` is as `Result.to_dict` gives it, and `read` gives a result's table by name.

    A result by itself is a period of one hour.
    """

    def __init__(
        self,
        summary: Mapping[str, Any],
        read: Callable[[str], Columns],
        number: int = 0,
        hours: float = 1.0,
    ) -> None:
        self.summary, self._read, self.number, self.hours = summary, cache(read), number, hours

    def table(self, name: str) -> Columns:
        """One of the result's own tables, or one that a day makes from them."""
        match name:
            case "settlement":
                return self._settlement()
            case "genco_settlement":
                return self._genco_settlement()
            case "relaxed_limits":
                return {
                    key: [row[key] for row in self.summary[name]] for key in LAYOUTS[name].names
                }
            case "studies":
                studies = self.summary[name]
                return {"study": [*studies], "summary": [it["summary"] for it in studies.values()]}
        return self._read(name)

    def _settlement(self) -> Columns:
        """A result's values are per hour; these are the period's amounts."""
        units = self._read("setpoints")
        return {
            **{name: units[name] for name in ("unit", "owner", "label")},
            "mvarh": np.abs(units["delta_q_mvar"]) * units["sells"] * self.hours,
            **{name: units[name] * self.hours for name in _MONEY},
        }

    def _genco_settlement(self) -> Columns:
        units = self._settlement()
        owners, owner_of_unit = np.unique(units["owner"], return_inverse=True)
        sums = {name: np.bincount(owner_of_unit, units[name]) for name in AMOUNTS}
        labels = dict(zip(units["unit"], units["label"], strict=True))
        return {"owner": owners.tolist(), **sums, "label": [labels.get(it, "") for it in owners]}
