"""The result of one market period. What shows or settles it is imported on first use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from rpd.case import Case
from rpd.errors import InputError, name_list
from rpd.findings import NOTE, WARNING, Finding
from rpd.market.study import EqualByValue, Study
from rpd.results.applied import applied
from rpd.results.instructions import columns_of
from rpd.results.machines import with_machine_data
from rpd.results.period import Period
from rpd.results.settings import StoredSettings
from rpd.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rpd.day.outturn.outturn import Outturn

TABLES = ("curve", "setpoints", "buses", "branches", "binding", "instructions")
_STUDIES = (
    "reserves outages devices scenarios line_error load_response bound payments loading_margin"
)
STUDY_TABLES = [f"study-{name}" for name in _STUDIES.split()]


class DayPeriod(NamedTuple):
    """Which period of a day a result is for, and its loads. Those may not have been stored.

    `stopped` are the units that its schedule has switched off.
    """

    time: str
    loads: pd.DataFrame | None
    stopped: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(EqualByValue):
    """The fair price and its set points, confirmed by a power flow. Money is per hour.

    docs/results.md explains every field and column. A field that is given as a function is made
    when it is first read.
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
    genco_price: float | None
    exit_price: float | None
    relaxed_limits: list[dict[str, Any]]
    money: dict[str, float]
    search: dict[str, Any]
    replay: dict[str, float]
    settings: Settings
    curve: pd.DataFrame
    setpoints: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    binding: pd.DataFrame
    instructions: pd.DataFrame
    studies: dict[str, Study]
    own_losses_mw: float | None
    findings: list[Finding] = field(default_factory=list)
    period: DayPeriod | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        if later := [name for name, value in values.items() if callable(value)]:
            values["_later"] = {name: values.pop(name) for name in later}

    if not TYPE_CHECKING:  # or a type checker would let any name pass

        def __getattr__(self, name: str) -> Any:
            if make := vars(self).get("_later", {}).get(name):
                vars(self).setdefault(name, make())
                self._later.pop(name, None)
            return object.__getattribute__(self, name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(it.name for it in fields(self))})

    def __getstate__(self) -> dict[str, Any]:
        return {it.name: getattr(self, it.name) for it in fields(self)}

    @property
    def warnings(self) -> list[str]:
        """What an operator must read, worst first."""
        return [it.text for it in self.findings if it.severity == WARNING]

    @property
    def warning_sizes(self) -> dict[str, float]:
        """For each warning, its kind and a number for how bad it is."""
        return {it.kind: it.size for it in self.findings if it.severity == WARNING}

    @property
    def notes(self) -> list[str]:
        """What was approximated, left out or spread."""
        return [it.text for it in self.findings if it.severity == NOTE]

    @property
    def reserves(self) -> pd.DataFrame:
        """Each area's reactive room, up and down, before and after."""
        return self.setpoints.filter(regex="^(area|room_)").groupby("area").sum()

    def apply(self, case: Case) -> Case:
        """A copy of `case` at the new set points, ready for `save_case` or `power_flow`.

        The result of a day's period also gives the case that period's loads and time.
        """
        self._refuse_strangers(case, "units", self.setpoints.index)
        case = self._with_loads(case)
        devices = self.studies["devices"].table if "devices" in self.studies else None
        case = with_machine_data(case, self.settings)
        return applied(case, self.setpoints, self.buses, self.branches, devices, self.instructions)

    def outturn(self, case: Case, actual: Case) -> "Outturn":
        """What the set points gave on `actual`: `case` with the load and generation that came."""
        from rpd.day.outturn.outturn import of_result

        return of_result(self, case, actual)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the tables, in JSON's types."""
        names = (*_PLAIN, "warnings", "warning_sizes", "notes")
        return {
            **{name: getattr(self, name) for name in names},
            "findings": [it._asdict() for it in self.findings],
            "settings": self.settings.to_dict(),
            "studies": {
                name: {"summary": study.summary, "numbers": study.numbers}
                for name, study in self.studies.items()
            },
        }

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `result.json` and one CSV file a table."""
        from rpd.results.disk.result_folder import save_result

        save_result(self, folder)

    @staticmethod
    def load(folder: str | PathLike[str]) -> "Result":
        """Read a folder that `save` wrote."""
        from rpd.results.disk.result_folder import load_result

        return load_result(folder)

    def write_sheets(self, folder: str | PathLike[str]) -> list[Path]:
        """Write each GenCo's instructions as a CSV file of its own, and the TSO's devices' too."""
        from rpd.report.sheets import write_sheets

        return write_sheets(folder, lambda: [dict(self.instructions.reset_index().items())])

    def figures(self) -> dict[str, "Figure"]:
        """The paper's Figures 5–8 for this result, by name."""
        from rpd.report.figures import result_figures

        return result_figures(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write a self-contained HTML report."""
        from rpd.report.page.render import write_result_report

        write_result_report(self, path)

    def __eq__(self, other: object) -> bool:
        """A period of a day equals the same case solved by itself, and code counts by its name."""
        return isinstance(other, Result) and EqualByValue.__eq__(
            *(
                replace(it, period=None, settings=StoredSettings(**it.settings.to_dict()))
                for it in (self, other)
            )
        )

    def __repr__(self) -> str:
        from rpd.report.wording import price_text

        return f"<Result of {self.case_name!r}: {self.status}, price {price_text(self.price)}>"

    def __str__(self) -> str:
        from rpd.report.text.run import run_text

        return run_text(self)

    def _repr_html_(self) -> str:
        from rpd.report.page.render import card

        return card(self)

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
        # An edited file cannot take a unit out of service, so it gives nothing instead.
        idle = dict.fromkeys(("v_set_pu", "target_pu", "target_mvar")) | {"p_mw": 0, "q_mvar": 0}
        case = case.with_unit(period.stopped, **idle) if period.stopped else case
        return case.replace(loads=loads, time=period.time)

    def _refuse_strangers(self, case: Case, table: str, names: Iterable[str]) -> None:
        known = {element.name for element in getattr(case, table)}
        if strangers := [name for name in names if name not in known]:
            raise InputError(
                f"{case.name} has no {table} {name_list(strangers)}; "
                f"give the case that was solved, {self.case_name}"
            )


# The fields that JSON holds as they are.
_PLAIN = [
    it.name
    for it in fields(Result)
    if it.name not in (*TABLES, "settings", "studies", "findings", "period")
]


def taken_apart(result: Result) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """A summary in JSON's types, and the tables by name. Every stored result is these two."""
    tables = {name: getattr(result, name) for name in TABLES}
    tables |= {f"study-{name}": study.table for name, study in result.studies.items()}
    return result.to_dict() | {"assumes_energy_price": result.settings.assumes_energy_price}, tables


def put_together(
    summary: dict[str, Any], table: Callable[[str], pd.DataFrame], period: DayPeriod | None
) -> Result:
    """The inverse of `taken_apart`."""
    is_assumed = summary["assumes_energy_price"]
    return Result(
        **{name: summary[name] for name in _PLAIN},
        **{name: table(name) for name in TABLES},
        settings=StoredSettings(**summary["settings"], assumes_energy_price=is_assumed),
        studies={
            name: Study(**study, table=table(f"study-{name}"))
            for name, study in summary["studies"].items()
        },
        findings=[Finding(**it) for it in summary["findings"]],
        period=period,
    )


def as_period(result: Result) -> Period:
    summary, tables = taken_apart(result)
    return Period(summary, lambda name: columns_of(tables[name]))
