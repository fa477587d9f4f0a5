"""The result of one market period, as plain numbers and tables."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import pandas as pd

from rpd.case import Case
from rpd.errors import InputError, name_list
from rpd.market.study import EqualByValue, Study
from rpd.results.applied import applied
from rpd.results.instructions import no_instructions
from rpd.results.settings import StoredSettings
from rpd.settings import Settings

SOLVED, NOTHING_TO_BUY = "solved", "nothing to buy"
TABLES = ("curve", "setpoints", "buses", "branches", "binding", "instructions")


class DayPeriod(NamedTuple):
    """Which period of a day a result is for, and its loads. Version 1 of a day kept no loads."""

    time: str
    loads: pd.DataFrame | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultRecord(EqualByValue):
    """docs/results.md explains every field and column. Money is per hour."""

    case_name: str
    status: str
    message: str
    price: float
    savings: float
    income: float
    base_losses_mw: float
    losses_mw: float
    delta_q_mvar: float
    delta_f_hz: float
    genco_price: float | None
    exit_price: float | None
    relaxed_limits: list[dict[str, Any]]
    money: dict[str, float]
    search: dict[str, Any]
    replay: dict[str, float]
    notes: list[str]
    settings: Settings
    curve: pd.DataFrame
    setpoints: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    binding: pd.DataFrame
    instructions: pd.DataFrame = field(default_factory=no_instructions)
    studies: dict[str, Study] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    warning_sizes: dict[str, float] = field(default_factory=dict)
    own_losses_mw: float | None = None
    period: DayPeriod | None = None

    def __eq__(self, other: object) -> bool:
        """A period of a day equals the same case solved by itself."""
        return isinstance(other, ResultRecord) and EqualByValue.__eq__(
            *(replace(it, period=None, settings=it._stored_settings()) for it in (self, other))
        )

    def _stored_settings(self) -> Settings:
        return StoredSettings(**self.settings.to_dict())

    @property
    def reserves(self) -> pd.DataFrame:
        """Each area's reactive room, up and down, before and after."""
        return self.setpoints.filter(regex="^(area|room_)").groupby("area").sum()

    def to_dict(self) -> dict[str, Any]:
        """Everything but the tables, in JSON's types."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values["settings"] = self.settings.to_dict()
        values["studies"] = {
            name: {"summary": study.summary, "numbers": study.numbers}
            for name, study in self.studies.items()
        }
        return {name: value for name, value in values.items() if name not in (*TABLES, "period")}

    def apply(self, case: Case) -> Case:
        """A copy of `case` at the new set points, ready for `save_case` or `power_flow`.

        The result of a day's period also gives the case that period's loads and time.
        """
        self._refuse_strangers(case, "units", self.setpoints.index)
        case = self._with_loads(case)
        told = self.instructions[self.instructions["kind"] == "unit"]
        devices = self.studies["devices"].table if "devices" in self.studies else None
        return applied(case, self.setpoints, self.buses, self.branches, devices, told)

    def _with_loads(self, case: Case) -> Case:
        if (period := self.period) is None:
            return case
        if period.loads is None:
            raise InputError(
                f"{period.time} was stored by an earlier release, without its loads, so its grid "
                "cannot be rebuilt; run the day into a new folder"
            )
        self._refuse_strangers(case, "loads", period.loads.index)
        powers = period.loads.to_dict("index")
        loads = [replace(it, **powers.get(it.name, {})) for it in case.loads]
        return case.replace(loads=loads, time=period.time)

    def _refuse_strangers(self, case: Case, table: str, names: Iterable[str]) -> None:
        known = {element.name for element in getattr(case, table)}
        if strangers := [name for name in names if name not in known]:
            raise InputError(
                f"{case.name} has no {table} {name_list(strangers)}; "
                f"give the case that was solved, {self.case_name}"
            )
