"""The results of many market periods, read from a run's folder."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rpd.errors import InputError, SolveError
from rpd.results.disk.day_extremes import extremes
from rpd.results.disk.day_folder import MANIFEST, Folder
from rpd.results.disk.day_summary import LATER_MONEY, MONEY, summarise
from rpd.results.disk.day_tables import AMOUNTS, LAYOUTS, PeriodTables
from rpd.results.disk.day_warnings import day_warnings
from rpd.results.disk.period_file import FAILED, failure, is_from_version_1, open_record
from rpd.results.disk.upgrade import (
    had_one_slack,
    one_slack_warning,
    stored_settings,
    version_1_warning,
)
from rpd.results.record import ResultRecord
from rpd.results.tables import labelled
from rpd.settings import PAPER_ENERGY_PRICE, Settings


class StoredDay:
    """Only `periods` is held in memory. The long tables are read from the folder on each use."""

    def __init__(self, folder: Folder, settings: Settings | None = None) -> None:
        self._folder, manifest = folder, folder.manifest()
        try:
            self.case_name: str = manifest["case_name"]
            self._settings = settings or stored_settings(manifest["settings"])
            self._energy_prices = manifest["energy_prices"]
            self.labels: list[str] = manifest["times"]
            self.periods, self.notes = summarise(manifest, self.summaries())
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{folder.path / MANIFEST}: is damaged ({error}); run again into another folder"
            ) from None

    @cached_property
    def settings(self) -> Settings:
        """The energy price counts as assumed only if the periods had no other."""
        if any(summary.get("assumes_energy_price") for summary in self.summaries()):
            return replace(self._settings, energy_price=PAPER_ENERGY_PRICE)
        if self._settings.assumes_energy_price:
            return replace(self._settings, energy_price=self._settings.reference_price)
        return self._settings

    @cached_property
    def warnings(self) -> list[str]:
        """What an operator must read, worst first."""
        warnings = day_warnings(self.labels, self.summaries())
        if old := sum(map(is_from_version_1, self.summaries())):
            # First, because the others say little of those periods.
            warnings.insert(0, version_1_warning(old, len(self.labels) - self.failed))
        if old := sum(map(had_one_slack, self.summaries())):
            warnings.insert(0, one_slack_warning(old, len(self.labels) - self.failed))
        return warnings

    @cached_property
    def extremes(self) -> pd.DataFrame:
        """Each period's voltage range, largest move of a set point and highest loading."""
        return extremes(self.answered(), self.periods["time"])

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
        columns = {"hours": "hours", **{name: f"period_{name}" for name in (*MONEY, *LATER_MONEY)}}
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

    @cached_property
    def units(self) -> pd.DataFrame:
        """Each unit's owner and its settlement over all periods."""
        owners, labels = dict[str, str](), dict[str, str]()
        sums = np.zeros((len(AMOUNTS), 0))
        for _, period in self.answered():
            amounts = period.settlement()
            own = np.array([amounts[name] for name in AMOUNTS])
            sums = sums + own[:, period.places_of(owners)] if owners else own
            owners = owners or dict(zip(amounts["unit"], amounts["owner"], strict=True))
            labels |= zip(amounts["unit"], amounts["label"], strict=True)
        table = pd.DataFrame(sums.T, pd.Index(list(owners), name="unit"), list(AMOUNTS))
        table.insert(0, "owner", list(owners.values()))
        return labelled(table, labels)

    @property
    def gencos(self) -> pd.DataFrame:
        """Each GenCo's settlement over all periods."""
        return labelled(
            self.units.groupby("owner")[list(AMOUNTS)].sum(), self.units.get("label", {})
        )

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

    def record(self, time: Any) -> ResultRecord:
        """The whole result of the period that starts at `time`: a timestamp, or its text."""
        number = self._find(time)
        period = self.periods.iloc[number]
        if period["status"] == FAILED:
            raise SolveError(f"{self.labels[number]} has no result: {period['message']}")
        settings = stored_settings(
            vars(self._settings) | {"energy_price": self._energy_prices[number]}
        )
        with open_record(self._folder.period_file(number)) as record:
            return record.result(self.labels[number], settings)

    def scheduled_mw(self, number: int) -> dict[str, float]:
        with open_record(self._folder.period_file(number)) as record:
            return record.scheduled_mw()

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

    def summaries(self) -> Iterator[dict[str, Any]]:
        for number in range(len(self.labels)):
            if not (file := self._folder.period_file(number)).exists():
                yield failure("the run stopped before this period; repeat it to resume")
                continue
            with open_record(file) as record:
                summary = record.summary()
            yield summary

    def answered(self) -> Iterator[tuple[int, PeriodTables]]:
        hours = self.periods["hours"].to_numpy()
        for number in np.flatnonzero(self.periods["status"] != FAILED).tolist():
            with open_record(self._folder.period_file(number)) as record:
                yield number, PeriodTables(record, hours[number])

    def _table(self, name: str) -> pd.DataFrame:
        layout, numbers = LAYOUTS[name], list[int]()
        parts: dict[str, list[Any]] = defaultdict(list)
        for number, period in self.answered():
            columns = layout.read(period)
            numbers += [number] * len(columns[layout.names[0]])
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
