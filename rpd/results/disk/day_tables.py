"""The rows that one period adds to each of a day's tables."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rpd.results.disk.period_file import Columns, Record
from rpd.results.disk.upgrade import with_offers
from rpd.results.instructions import NUMBERS, TEXTS

_MONEY = ("payment", "revenue_given_up", "offers", "margin")
AMOUNTS = ("mvarh", *_MONEY)
_SETPOINTS = ("p0_mw", "q0_mvar", "p_mw", "q_mvar", "v_set_pu", "delta_q_mvar")


class PeriodTables:
    """Reads only what is asked for. A method named for a table gives its columns."""

    def __init__(self, record: Record, hours: float) -> None:
        self._record, self._hours = record, hours

    @cached_property
    def _units(self) -> Columns:
        return self._record.columns("setpoints")

    @cached_property
    def _summary(self) -> dict[str, Any]:
        return self._record.summary()

    def places_of(self, units: Iterable[str]) -> list[int]:
        """All periods have the same units, but two releases may read them in different orders."""
        places = {name: k for k, name in enumerate(self._units["unit"])}
        return [places[name] for name in units]

    def setpoints(self) -> Columns:
        return self._units

    def settlement(self) -> Columns:
        """A Result's values are per hour; these are the period's amounts."""
        units, hours = with_offers(self._units), self._hours
        return {
            "unit": units["unit"],
            "owner": units["owner"],
            "mvarh": np.abs(units["delta_q_mvar"]) * units["sells"] * hours,
            **{name: units[name] * hours for name in _MONEY},
            "label": units.get("label", [""] * len(units["unit"])),
        }

    def genco_settlement(self) -> Columns:
        units = self.settlement()
        owners, owner_of_unit = np.unique(units["owner"], return_inverse=True)
        sums = {name: np.bincount(owner_of_unit, units[name]) for name in AMOUNTS}
        labels = dict(zip(units["unit"], units["label"], strict=True))
        return {"owner": owners.tolist(), **sums, "label": [labels.get(it, "") for it in owners]}

    def relaxed_limits(self) -> Columns:
        records = self._summary["relaxed_limits"]
        return {name: [row[name] for row in records] for name in LAYOUTS["relaxed_limits"].names}

    def binding(self) -> Columns:
        columns = self._record.columns("binding")
        rows = len(columns["limit"])
        in_version_1 = {"shadow_price": [np.nan] * rows, "shadow_price_unique": [False] * rows}
        return in_version_1 | columns

    def instructions(self) -> Columns:
        return self._record.instructions()

    def buses(self) -> Columns:
        return self._record.columns("buses")

    def branches(self) -> Columns:
        return self._record.columns("branches")

    def studies(self) -> Columns:
        studies = self._summary["studies"]
        return {"study": list(studies), "summary": [study["summary"] for study in studies.values()]}

    def study(self, name: str) -> Columns:
        """An option's own table, which has no columns if the option did not run in this period."""
        return self._record.columns(f"study-{name}") if name in self._summary["studies"] else {}


class Layout(NamedTuple):
    """A table's columns after `time`, and which of them hold numbers or flags."""

    read: Callable[[PeriodTables], Columns]
    names: tuple[str, ...]
    numbers: tuple[str, ...]
    flags: tuple[str, ...] = ()

    def kind(self, name: str) -> type:
        return float if name in self.numbers else bool if name in self.flags else object


_RELAXED, _BINDING = ("original", "relaxed", "amount"), ("value", "bound")
LAYOUTS = {
    "setpoints": Layout(PeriodTables.setpoints, ("unit", "bus", *_SETPOINTS), _SETPOINTS),
    "settlement": Layout(PeriodTables.settlement, ("unit", "owner", *AMOUNTS, "label"), AMOUNTS),
    "genco_settlement": Layout(
        PeriodTables.genco_settlement, ("owner", *AMOUNTS, "label"), AMOUNTS
    ),
    "relaxed_limits": Layout(
        PeriodTables.relaxed_limits, ("element", "limit", *_RELAXED, "unit"), _RELAXED
    ),
    "binding": Layout(
        PeriodTables.binding,
        ("element", "limit", *_BINDING, "unit", "shadow_price", "shadow_price_unique"),
        (*_BINDING, "shadow_price"),
        ("shadow_price_unique",),
    ),
    "instructions": Layout(PeriodTables.instructions, ("element", *TEXTS, *NUMBERS), NUMBERS),
    "studies": Layout(PeriodTables.studies, ("study", "summary"), ()),
}
