"""The results of many periods, read from a run's folder.

What shows or settles them is imported on first use.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rpd.errors import InputError, SolveError, name_list
from rpd.findings import NOTE, WARNING, Finding, Item, Tally, finding
from rpd.results.disk.day_folder import MANIFEST, PREVIOUS, Folder
from rpd.results.disk.period_file import Record, failure
from rpd.results.period import FAILED, LAYOUTS, Period
from rpd.results.result import Result
from rpd.results.settings import StoredSettings
from rpd.results.sums import Sums
from rpd.schedule.downloads.choices import Choices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rpd.day.outturn.outturn import Outturn

_RATES = (
    *("price", "savings", "income", "base_losses_mw", "losses_mw", "delta_q_mvar"),
    *("genco_price", "exit_price"),
)
_MONEY = (
    *("base_cost", "loss_cost", "payment", "switching_cost", "total_cost", "savings_alone"),
    *("savings", "revenue_given_up", "genco_net"),
)
_MORE_MONEY = ("added_cost", "offers", "margin", "savings_start", "gain", "plan_cost")


class Day:
    """What `run_day` found, for a day or a year. docs/day.md explains every table and column.

    The long tables are not held in memory, but read from the folder on each use.
    """

    def __init__(self, folder: Folder, *, with_sums: bool = False) -> None:
        """`with_sums` gathers `sums` at once, which saves reading every period again."""
        self.folder, self._manifest = folder, folder.manifest()
        try:
            self.case_name: str = self._manifest["case_name"]
            self.labels: list[str] = self._manifest["times"]
            self.run_notes: list[str] = list(self._manifest["notes"])
            self._tally, rows, is_assumed = Tally(), [], False
            absent: list[list[str]] = []
            if with_sums:
                self.sums = Sums(len(self.labels), (), self._previous())
            for label, period in zip(self.labels, self._periods(), strict=True):
                summary = period.summary
                rows.append(_row(summary))
                found = [Finding(**it) for it in summary["findings"]]
                self._tally.add(label, [*found, *summary.get("caveats", ())])
                is_assumed |= summary.get("assumes_energy_price", False)
                if summary["status"] != FAILED:
                    absent.append(summary.get("absent_units", []))
                    if with_sums:
                        self.sums.add(period)
            self._absent = sorted(set(absent[0]).intersection(*absent)) if absent else []
            self.periods = _period_table(self._manifest, rows)
            self.settings = StoredSettings(
                **self._manifest["settings"], assumes_energy_price=is_assumed
            )
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{folder.path / MANIFEST}: is damaged ({error}); run again into another folder"
            ) from None

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Day":
        """Read a folder that `run_day` wrote. Periods that it has yet to reach count as failed."""
        return cls(Folder(folder))

    @cached_property
    def sums(self) -> Sums:
        return Sums(len(self.labels), self.answered(), self._previous())

    @property
    def warnings(self) -> list[str]:
        """What an operator must read, worst first."""
        return self.sentences(WARNING)

    @property
    def notes(self) -> list[str]:
        """What was approximated, left out or spread. Each kind is given once."""
        return self.sentences(NOTE)

    def sentences(self, severity: str, name: Callable[[str], str] = str) -> list[str]:
        """The warnings or the notes. `name` gives what to call a period, from its label."""
        count = len(self.labels)
        texts = list(self._tally.sentences(severity, count - self.failed, count, name))
        if severity == NOTE:
            return [*self.run_notes, *texts]
        if self._absent:
            texts.insert(0, finding("absent units", items=[*map(Item, self._absent)]).text)
        if failed := np.flatnonzero(self.periods["status"] == FAILED).tolist():
            times = name_list((name(self.labels[k]) for k in failed), 3)
            texts.insert(0, finding("failed", len(failed), periods=count, times=times).text)
        return texts

    @cached_property
    def extremes(self) -> pd.DataFrame:
        """Each period's voltage range, largest move of a set point and highest loading."""
        return self.periods[["time"]].join(self.sums.extremes)

    @property
    def failed(self) -> int:
        """The number of periods with no answer."""
        return int((self.periods["status"] == FAILED).sum())

    @property
    def totals(self) -> dict[str, float]:
        """Hours, money, MWh of losses saved and MVArh, over the periods that have an answer.

        `own_cost` and `own_losses_mwh` are there only if all those periods have them.
        """
        answered = self.periods[self.periods["status"] != FAILED]
        columns = {"hours": "hours", **{name: f"period_{name}" for name in (*_MONEY, *_MORE_MONEY)}}
        columns |= {name: name for name in ("losses_saved_mwh", "mvarh")}
        amounts = {name: answered[column] for name, column in columns.items()}
        amounts["losses_mwh"] = answered["losses_mw"] * answered["hours"]
        if len(answered) and answered["period_own_cost"].notna().all():
            amounts["own_losses_mwh"] = answered["own_losses_mw"] * answered["hours"]
            amounts["own_cost"] = answered["period_own_cost"]
        return {name: math.fsum(values) for name, values in amounts.items()}

    @property
    def setpoints(self) -> pd.DataFrame:
        """A row for each period and unit."""
        return self._table("setpoints")

    @property
    def instructions(self) -> pd.DataFrame:
        """What each regulator is told: a row for each period and unit or device."""
        return self._table("instructions")

    @property
    def settlement(self) -> pd.DataFrame:
        """MVArh, the payment with its parts, and active revenue given up, by period and unit."""
        return self._table("settlement")

    @property
    def genco_settlement(self) -> pd.DataFrame:
        """The same amounts, with a row for each period and GenCo."""
        return self._table("genco_settlement")

    @property
    def units(self) -> pd.DataFrame:
        """Each unit's owner and its settlement over all periods."""
        return self.sums.units

    @property
    def gencos(self) -> pd.DataFrame:
        """Each GenCo's settlement over all periods."""
        return self.sums.gencos

    @property
    def relaxed_limits(self) -> pd.DataFrame:
        """The limits that could not be met and were widened, period by period."""
        return self._table("relaxed_limits")

    @property
    def binding(self) -> pd.DataFrame:
        """The limits that the set points rest on, period by period."""
        return self._table("binding")

    @property
    def studies(self) -> pd.DataFrame:
        """What each option found, period by period; `result` has the details."""
        return self._table("studies")

    def result(self, time: Any) -> Result:
        """The whole result of the period that starts at `time`: a timestamp, or its text."""
        number = self._find(time)
        period = self.periods.iloc[number]
        if period["status"] == FAILED:
            raise SolveError(f"{self.labels[number]} has no result: {period['message']}")
        price = {"energy_price": self._manifest["energy_prices"][number]}
        record = Record(self.folder.period_file(number))
        return record.result(self.labels[number], self._manifest["settings"] | price)

    def scheduled_mw(self, number: int) -> dict[str, float]:
        """By unit, before any imbalance was shared."""
        units = Record(self.folder.period_file(number)).columns("scheduled")
        return dict(zip(units["unit"], units["p_mw"].tolist(), strict=True))

    def outturn(
        self,
        case: Any,
        actual_schedule: Any,
        *,
        units: Any = None,
        encoding: str | None = None,
        timezone: str | None = None,
        day_first: bool | None = None,
        minutes: float | None = None,
        use: str | Sequence[str] | None = None,
        columns: Mapping[str, str | None] | None = None,
        zones: Mapping[str, str | Sequence[str] | None] | None = None,
    ) -> "Outturn":
        """What the set points gave in the conditions that came: a schedule, or grids by period.

        `case` is what was planned on, as `run_day` took it, and so are the keywords.
        """
        from rpd.day.outturn.outturn import of_day

        choices = Choices(
            encoding=encoding,
            timezone=timezone or self._manifest["timezone"],
            day_first=day_first,
            minutes=minutes,
            use=use,
            columns=columns,
        )
        return of_day(self, case, actual_schedule, units, zones, choices)

    def to_dict(self) -> dict[str, Any]:
        """The periods and the totals in JSON's types. A failed period's numbers are None."""
        table = self.periods.join(self.extremes.drop(columns="time"))
        periods = [
            {name: None if pd.isna(value) else value for name, value in row.items()}
            | {"time": label, "relaxed_limits": summary["relaxed_limits"]}
            | {"studies": summary["studies"], "warnings": summary.get("warnings", [])}
            for row, label, summary in zip(
                table.to_dict("records"), self.labels, self.summaries(), strict=True
            )
        ]
        return {
            "case_name": self.case_name,
            "failed": self.failed,
            "warnings": self.warnings,
            "totals": self.totals,
            "gencos": self.gencos.reset_index().to_dict("records"),
            "notes": self.notes,
            "settings": self.settings.to_dict(),
            "periods": periods,
        }

    def export(self, path: str | PathLike[str]) -> None:
        """Write the set points as .csv, or as .xlsx together with the settlement."""
        from rpd.report.sheets import export

        export(self, path)

    def write_sheets(self, folder: str | PathLike[str]) -> list[Path]:
        """Write each GenCo's instructions as a CSV file of its own, and the TSO's devices' too."""
        from rpd.report.sheets import write_day_sheets

        return write_day_sheets(folder, self, self._previous())

    def figures(self) -> dict[str, "Figure"]:
        """The day's figures, by name."""
        from rpd.report.figures import day_figures

        return day_figures(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write a self-contained HTML report."""
        from rpd.report.page.render import write_day_report

        write_day_report(self, path)

    def __repr__(self) -> str:
        return f"<Day of {self.case_name!r}: {len(self.periods)} periods, {self.failed} failed>"

    def __str__(self) -> str:
        from rpd.report.text.run import run_text

        return run_text(self)

    def _repr_html_(self) -> str:
        from rpd.report.page.render import card

        return card(self)

    def summaries(self) -> Iterator[Mapping[str, Any]]:
        return (period.summary for period in self._periods())

    def answered(self) -> Iterator[Period]:
        return (period for period in self._periods() if period.summary["status"] != FAILED)

    def _periods(self) -> Iterator[Period]:
        for number, hours in enumerate(self._manifest["hours"]):
            if self.folder.period_file(number).exists():
                yield self.folder.period(number, hours)
            else:
                stopped = failure("the run stopped before this period; repeat it to resume")
                yield Period(stopped, lambda _: {}, number, hours)

    def _previous(self) -> Period | None:
        return self.folder.period(PREVIOUS) if self.folder.period_file(PREVIOUS).exists() else None

    def _table(self, name: str) -> pd.DataFrame:
        layout, numbers = LAYOUTS[name], list[int]()
        parts: dict[str, list[Any]] = defaultdict(list)
        for period in self.answered():
            columns = period.table(name)
            numbers += [period.number] * len(columns[layout.names[0]])
            for column in layout.names:
                parts[column].append(np.array(columns[column], layout.kind(column)))
        table = {"time": self.periods["time"].array.take(numbers)}
        for column in layout.names:
            table[column] = np.concatenate(parts.pop(column, [np.empty(0, layout.kind(column))]))
        return pd.DataFrame(table)

    def _find(self, time: Any) -> int:
        """A time with no offset is taken as the schedule's clock shows it.

        A run within one date needs no date, as its text and its report give none.
        """
        dates = {label.partition("T")[0] for label in self.labels[:1] + self.labels[-1:]}
        is_clock = isinstance(time, str) and re.fullmatch(r"\d?\d:\d\d([+-]\d\d:\d\d)?", time)
        try:
            wanted = pd.Timestamp(f"{min(dates)} {time}" if is_clock and len(dates) == 1 else time)
        except (ValueError, TypeError):
            wanted = pd.NaT
        times = self.periods["time"]
        if wanted.tzinfo is None and times.dt.tz is not None:
            times = pd.to_datetime(
                [label[: -len("+01:00")] for label in self.labels], format="ISO8601"
            )
        found = np.flatnonzero(times == wanted)
        if len(found) > 1:
            spellings = " or ".join(self.labels[k] for k in found)
            raise InputError(f"{time} occurs twice as the clocks change; ask for {spellings}")
        if not len(found):
            raise InputError(
                f"no period starts at {time!r}; give a time from {self.labels[0]} to "
                f"{self.labels[-1]}"
            )
        return int(found[0])


def _row(summary: Mapping[str, Any]) -> tuple[Any, ...]:
    """What a period lacks is None, and a failed one lacks every number."""
    money = {"plan_cost": 0.0} | summary["money"] if "money" in summary else {}
    return (
        *map(summary.get, ("status", "message", *_RATES, "own_losses_mw")),
        *map(money.get, (*_MONEY, "own_cost", *_MORE_MONEY)),
    )


def _period_table(manifest: Mapping[str, Any], rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    money = [f"period_{name}" for name in (*_MONEY, "own_cost", *_MORE_MONEY)]
    numbers = [*_RATES, "own_losses_mw", *money]
    table = pd.DataFrame(rows, columns=["status", "message", *numbers])
    table = table.astype(dict.fromkeys(numbers, float))
    hours, prices = np.array(manifest["hours"], float), manifest["energy_prices"]
    table[money] = table[money].mul(hours, axis="index")
    by_area = pd.DataFrame([it if isinstance(it, dict) else {} for it in prices], dtype=float)
    single = pd.Series([None if isinstance(it, dict) else it for it in prices], dtype=float)
    columns = {
        "time": _time_column(manifest["times"], manifest["timezone"]),
        "hours": hours,
        **table[["status", "message"]],
        "energy_price": single.fillna(by_area.mean(axis="columns")),
        **table[[*_RATES, *money[: len(_MONEY)]]],
        "mvarh": table["delta_q_mvar"] * hours,
        "losses_saved_mwh": (table["base_losses_mw"] - table["losses_mw"]) * hours,
        **table[["own_losses_mw", *money[len(_MONEY) :]]],
        **by_area.add_prefix("energy_price:"),
        **({"file": manifest["files"]} if "files" in manifest else {}),
    }
    return pd.DataFrame(columns)


def _time_column(labels: Sequence[str], zone: str | None) -> pd.DatetimeIndex:
    """A column holds one zone, so offsets that change are shown in UTC unless a zone is named."""
    times = [datetime.fromisoformat(label) for label in labels]
    if zone is None and len({moment.utcoffset() for moment in times}) == 1:
        return pd.DatetimeIndex(times)
    return pd.to_datetime(times, utc=True).tz_convert(zone or "UTC")
