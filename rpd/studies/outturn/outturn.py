"""What the sent set points really gave, over one period or many."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rpd.case import Case
from rpd.errors import InputError, SolveError
from rpd.files.atomic import Batch
from rpd.files.released import adopt_released
from rpd.findings import NOTE, Tally
from rpd.results.day import Day
from rpd.results.disk.csv_frames import frame_to_csv
from rpd.results.period import FAILED
from rpd.results.result import Result
from rpd.schedule.downloads.choices import Choices, Window
from rpd.schedule.downloads.schedule import Schedule
from rpd.schedule.downloads.times import on_clock, seconds, time_text
from rpd.schedule.fit import fit_schedule
from rpd.schedule.period_case import Scaling
from rpd.schedule.targets import find_targets
from rpd.settings import Settings
from rpd.studies.outturn.period import (
    AMOUNTS,
    LIMIT_COLUMNS,
    LOSSES,
    MONEY,
    Settled,
    refuse_other_grid,
    settle,
    with_setpoints_of,
)
from rpd.studies.outturn.text import outturn_text

SETTLED = "settled"
_SHIFTS = ("ordered_mvar", "delivered_mvar")


class Row(NamedTuple):
    """`outcome` is the reason if the period could not be settled."""

    time: str
    hours: float
    outcome: Settled | str


class Outturn:
    """docs/outturn.md explains every table and column. A lone result's period lasts an hour."""

    def __init__(
        self, case_name: str, settings: Settings, rows: Iterable[Row], notes: Sequence[str] = ()
    ) -> None:
        self.case_name, self.settings = case_name, settings
        periods, units, limits = [], [], list[dict[str, Any]]()
        for time, hours, outcome in rows:
            period = {"time": time, "hours": hours}
            if isinstance(outcome, str):
                periods.append(period | {"status": FAILED, "message": outcome})
                continue
            periods.append(period | {"status": SETTLED, "message": ""} | outcome.figures)
            units.append(outcome.units.assign(time=time))
            limits += ({"time": time} | row for row in outcome.limits)
        self.notes = list(notes)
        names = ["time", "hours", "status", "message", *LOSSES, *MONEY]
        self.periods = pd.DataFrame(periods, columns=names)
        names = ["time", "unit", "owner", *_SHIFTS, *AMOUNTS]
        settlement = pd.concat(units, ignore_index=True) if units else pd.DataFrame()
        self.settlement = settlement.reindex(columns=names)
        self.broken_limits = pd.DataFrame(limits, columns=["time", *LIMIT_COLUMNS])

    @property
    def failed(self) -> int:
        """The number of periods that could not be settled."""
        return int((self.periods["status"] == FAILED).sum())

    @property
    def totals(self) -> dict[str, float]:
        """Over the settled periods. `own_cost` is there only if all of them have it."""
        settled = self.periods[self.periods["status"] == SETTLED]
        amounts = {name: settled[name] for name in ("hours", *MONEY) if settled[name].notna().all()}
        amounts |= {name: self.settlement[name] for name in ("ordered_mvarh", "delivered_mvarh")}
        return {name: math.fsum(values) for name, values in amounts.items()}

    @property
    def units(self) -> pd.DataFrame:
        """What each unit was asked for, has delivered and is paid, over all periods."""
        return self.settlement.groupby("unit", sort=False)[list(AMOUNTS)].sum()

    @property
    def gencos(self) -> pd.DataFrame:
        """The same for each GenCo."""
        return self.settlement.groupby("owner")[list(AMOUNTS)].sum()

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the four tables as `outturn-*.csv`. The plan's own folder will do."""
        tables = self.periods, self.settlement, self.gencos, self.broken_limits
        with Batch("outturn", folder) as batch:
            for path, table in zip(prepare_outturn(folder), tables, strict=True):
                batch.write(path, frame_to_csv(table))

    def to_dict(self) -> dict[str, Any]:
        """All but `settlement`, in JSON's types. A failed period's numbers are None."""
        periods = self.periods.astype(object).where(self.periods.notna(), None)
        return {
            "case_name": self.case_name,
            "failed": self.failed,
            "totals": self.totals,
            "units": self.units.reset_index().to_dict("records"),
            "gencos": self.gencos.reset_index().to_dict("records"),
            "broken_limits": self.broken_limits.to_dict("records"),
            "notes": self.notes,
            "periods": periods.to_dict("records"),
        }

    def __repr__(self) -> str:
        return f"<Outturn of {self.case_name!r}: {len(self.periods)} periods, {self.failed} failed>"

    def __str__(self) -> str:
        return outturn_text(self.to_dict(), self.settings)


def prepare_outturn(folder: str | PathLike[str]) -> list[Path]:
    """The files that `save` writes."""
    adopt_released(folder)
    names = "periods", "settlement", "gencos", "limits"
    return [Path(folder, f"outturn-{name}.csv") for name in names]


def of_result(result: Result, case: Case, actual: Case) -> Outturn:
    for name, value in (("case", case), ("actual", actual)):
        _check_case(name, value)
    refuse_other_grid(result, case)
    # A snapshot may lack a unit that did not run.
    present = {unit.name for unit in actual.units}
    gone = [replace(it, in_service=False) for it in case.units if it.name not in present]
    if len(gone) == len(case.units):
        raise InputError(f"{actual.name} has none of the units of {case.name}; give the same grid")
    actual = with_setpoints_of(case, actual.replace(units=[*actual.units, *gone]))
    notes = [f"The actual case lacks the unit {it.name}, which counts as stopped." for it in gone]
    row = Row("", 1.0, settle(result, case, actual, 1.0))
    return Outturn(result.case_name, result.settings, [row], notes)


def of_day(
    day: Day, case: Case, source: Any, zones: Mapping[str, Any] | None, choices: Choices
) -> Outturn:
    _check_case("case", case)
    starts = [datetime.fromisoformat(label) for label in day.labels]
    if choices.zone:
        starts = [on_clock(start, choices.zone) for start in starts]
    ends = [at + timedelta(hours=h) for at, h in zip(starts, day.periods["hours"], strict=True)]
    # From the full hour, for an hourly value that holds in the plan's first quarter.
    choices.window = Window(starts[0].replace(minute=0), ends[-1] - timedelta(seconds=1))
    actual = fit_schedule(case, source, choices, zones, Settings())
    if not actual.columns:
        raise InputError(f"{actual.where}: holds no load or generation; give those that came")
    if actual.times[0].tzinfo and not starts[0].tzinfo:
        raise InputError(
            f"the plan's times name no zone, so those of {actual.where} cannot be matched with "
            "them; set timezone (such as Europe/Oslo)"
        )
    notes = Tally()
    rows = list(_rows(day, case, actual, list(zip(starts, ends, strict=True)), notes))
    if not rows:
        raise InputError(f"{actual.where}: has none of the plan's periods, {choices.window}")
    texts = [*actual.notes, *notes.sentences(NOTE, len(rows), len(rows))]
    if (uncovered := day.periods["hours"].sum() - sum(row.hours for row in rows)) > 1e-6:
        texts.insert(0, f"{uncovered:,g} h of the plan have no actual values, and are not settled.")
    if actual.energy_prices:
        texts.append("The actual schedule's prices are not used: those of the plan hold.")
    return Outturn(day.case_name, day.settings, rows, texts)


def _rows(
    day: Day,
    case: Case,
    actual: Schedule,
    spans: list[tuple[datetime, datetime]],
    notes: Tally,
) -> Iterator[Row]:
    """A row for each stretch of time that a planned period shares with an actual one."""
    targets, is_checked = find_targets(case, actual), False
    begins = np.array([seconds(moment) for moment in actual.times])
    finishes = begins + np.round(3600 * np.array(actual.hours), 3)
    for number, (start, end) in enumerate(spans):
        shared = np.minimum(finishes, seconds(end)) - np.maximum(begins, seconds(start))
        result = scaling = None
        if (shared > 0).any() and day.periods["status"][number] != FAILED:
            result = day.result(day.labels[number])
            if not is_checked:
                refuse_other_grid(result, case)
                is_checked = True
            scaling = Scaling(_as_planned(day, number, result, case), targets)
        for k in np.flatnonzero(shared > 0).tolist():
            time = time_text(start + timedelta(seconds=max(begins[k] - seconds(start), 0)))
            hours = float(shared[k]) / 3600
            outcome: Settled | str = actual.missing.get(k, "the plan has no set points")
            if result and scaling and k not in actual.missing:
                came, doubts = scaling.period_case(actual.values[k])
                notes.add(time, doubts)
                try:
                    outcome = settle(result, case, came, hours)
                except SolveError as error:
                    outcome = str(error)
            yield Row(time, hours, outcome)


def _as_planned(day: Day, number: int, result: Result, case: Case) -> Case:
    """The period's loads and scheduled generation, which stand where no actual value is given."""
    outputs = day.scheduled_mw(number)
    units = [replace(it, p_mw=outputs.get(it.name, it.p_mw)) for it in case.units]
    return case.replace(loads=result.apply(case).loads, units=units)


def _check_case(name: str, value: Any) -> None:
    if not isinstance(value, Case):
        raise InputError(f"{name} must be a Case, not {type(value).__name__}; call rpd.load_case")
