"""The result of one market period, as plain numbers and tables."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import pandas as pd

from rpd.options.study import EqualByValue, Study
from rpd.result.instructions import no_instructions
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
            replace(self, period=None), replace(other, period=None)
        )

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
