"""The result of one market period."""

from dataclasses import dataclass, field, fields, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from rpd.case import Case
from rpd.errors import InputError, name_list
from rpd.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SOLVED, NOTHING_TO_BUY = "solved", "nothing to buy"
TABLES = ("curve", "setpoints", "buses", "branches", "binding")


class _EqualByValue:
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _same(value, vars(other)[name]) for name, value in vars(self).items()
        )


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Settings):
        return replace(a, constraints=None) == replace(b, constraints=None)
    return a.equals(b) if isinstance(a, pd.DataFrame) else a == b


@dataclass(frozen=True, eq=False)
class Study(_EqualByValue):
    """What an option found: a few sentences, the numbers behind them, and a table."""

    summary: str
    numbers: dict[str, Any]
    table: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(_EqualByValue):
    """The fair price and its set points, confirmed by a power flow. Money is per hour.

    docs/results.md explains every field and column.
    """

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
    genco_price: float
    exit_price: float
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
    studies: dict[str, Study] = field(default_factory=dict)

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
        return {name: value for name, value in values.items() if name not in TABLES}

    def apply(self, case: Case) -> Case:
        """A copy of `case` at the new set points, ready for `save_case` or `power_flow`."""
        known = {unit.name for unit in case.units}
        if strangers := [name for name in self.setpoints.index if name not in known]:
            raise InputError(
                f"{case.name} has no units {name_list(strangers)}; "
                f"give the case that was solved, {self.case_name}"
            )
        points, voltages = self.setpoints.to_dict("index"), self.buses.to_dict("index")
        units = [_at_setpoint(unit, points.get(unit.name)) for unit in case.units]
        buses = [_at_voltage(bus, voltages.get(bus.name)) for bus in case.buses]
        case = case.replace(units=units, buses=buses)
        if "devices" in self.studies:
            for name, device in self.studies["devices"].table.iterrows():
                if device["kind"] == "tap":
                    case = case.with_branch(name, ratio=float(device["setting"]))
                else:
                    case = case.with_shunt(name, b_mvar=float(device["setting"]))
        return case

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `result.json` and one CSV file a table."""
        from rpd.result.store import save_result

        save_result(self, folder)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Result":
        """Read a folder that `save` wrote."""
        from rpd.result.store import load_result

        return load_result(folder)

    def figures(self) -> dict[str, "Figure"]:
        """The paper's Figures 5–8 for this result, by name."""
        from rpd.output.figures import result_figures

        return result_figures(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write a self-contained HTML report."""
        from rpd.output.report import write_result_report

        write_result_report(self, path)

    def __repr__(self) -> str:
        return f"<Result of {self.case_name!r}: {self.status}, price {self.price:.4f}>"

    def __str__(self) -> str:
        from rpd.output.text import result_text

        return result_text(self)

    def _repr_html_(self) -> str:
        from rpd.output.report import result_card

        return result_card(self)


def _at_setpoint(unit: Any, point: dict[str, Any] | None) -> Any:
    if point is None:
        return unit
    regulates = unit.v_set_pu is not None or point["sells"]
    v_set = point["v_set_pu"] if regulates else None
    return replace(unit, p_mw=point["p_mw"], q_mvar=point["q_mvar"], v_set_pu=v_set)


def _at_voltage(bus: Any, row: dict[str, Any] | None) -> Any:
    return bus if row is None else replace(bus, vm_pu=row["vm_pu"], va_deg=row["va_deg"])
