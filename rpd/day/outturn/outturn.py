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

from rpd.case import Case, Unit
from rpd.day.outturn.measured import Actual, stored_flow
from rpd.day.outturn.period import (
    AMOUNTS,
    LIMIT_COLUMNS,
    LOSSES,
    MONEY,
    Settled,
    refuse_other_grid,
    settle,
    with_setpoints_of,
)
from rpd.day.outturn.text import outturn_text
from rpd.errors import InputError, RpdError
from rpd.files.atomic import Batch
from rpd.files.released import adopt_released
from rpd.findings import NOTE, Finding, Tally, as_findings
from rpd.formats.load import load_case
from rpd.grid.topology import BASE_MVA
from rpd.results.day import Day
from rpd.results.disk.csv_frames import frame_to_csv
from rpd.results.period import FAILED
from rpd.results.result import Result
from rpd.schedule.downloads.choices import Choices, Window
from rpd.schedule.downloads.layouts import GENERATION, GENERATION_MVAR
from rpd.schedule.downloads.times import on_clock, seconds, time_text
from rpd.schedule.injections import as_scheduled
from rpd.schedule.period_case import Scaling
from rpd.schedule.snapshots import Snapshots, are_several, grids_and_schedules
from rpd.schedule.targets import Target
from rpd.schedule.timetable import Timetable, make_timetable
from rpd.settings import Settings

SETTLED = "settled"
_SHIFTS = ("ordered_mvar", "delivered_mvar")


class Row(NamedTuple):
    """`outcome` is the reason if the period could not be settled."""

    time: str
    hours: float
    outcome: Settled | str


class Outturn:
    """docs/day.md explains every table and column. A lone result's period lasts an hour."""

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
        names = ["time", "unit", "owner", "measured", "followed", *_SHIFTS, *AMOUNTS]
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
            "not_followed": self.settlement.loc[
                self.settlement["followed"].eq(False), ["time", "unit"]
            ].to_dict("records"),
            "measured": bool(self.settlement["measured"].any()),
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
    came, notes = _of_grid(result, case, actual)
    row = Row("", 1.0, settle(result, case, came, 1.0))
    return Outturn(result.case_name, result.settings, [row], [it.text for it in notes])


def of_day(
    day: Day, grids: Any, source: Any, units: Any, zones: Mapping[str, Any] | None, choices: Choices
) -> Outturn:
    planned = _Planned(day, grids, units, choices.encoding)
    starts = [datetime.fromisoformat(label) for label in day.labels]
    if choices.zone:
        starts = [on_clock(start, choices.zone) for start in starts]
    ends = [at + timedelta(hours=h) for at, h in zip(starts, day.periods["hours"], strict=True)]
    # From the full hour, for an hourly value that holds in the plan's first quarter.
    choices.window = Window(starts[0].replace(minute=0), ends[-1] - timedelta(seconds=1))
    came, schedules = grids_and_schedules(source)
    if came is None:
        timetable = make_timetable(
            planned.every_unit(), schedules, None, choices, zones, Settings()
        )
    else:
        timetable = make_timetable(came, schedules, units, choices, zones, Settings())
    actual = timetable.schedule
    if not (actual.columns or timetable.snapshots):
        raise InputError(f"{actual.where}: holds no load or generation; give those that came")
    if actual.times[0].tzinfo and not starts[0].tzinfo:
        raise InputError(
            f"the plan's times name no zone, so those of {actual.where} cannot be matched with "
            "them; set timezone (such as Europe/Oslo)"
        )
    notes = Tally()
    rows = list(_rows(day, planned, timetable, list(zip(starts, ends, strict=True)), notes))
    if not rows:
        raise InputError(f"{actual.where}: has none of the plan's periods, {choices.window}")
    texts = [*actual.notes, *notes.sentences(NOTE, len(rows), len(rows))]
    if (uncovered := day.periods["hours"].sum() - sum(row.hours for row in rows)) > 1e-6:
        texts.insert(0, f"{uncovered:,g} h of the plan have no actual values, and are not settled.")
    if actual.energy_prices:
        texts.append("The actual schedule's prices are not used: those of the plan hold.")
    return Outturn(day.case_name, day.settings, rows, texts)


class _Planned:
    """The grids that a day was planned on: one for all periods, or a snapshot for each."""

    def __init__(self, day: Day, grids: Any, units: Any, encoding: str | None) -> None:
        self._day, self._snapshots = day, None
        if "file" not in day.periods:
            self._case, self._is_checked = load_case(grids, units=units, encoding=encoding), False
        elif are_several(grids):
            self._snapshots = Snapshots(grids, units, encoding)
        else:
            raise InputError(f"the plan was made on the grid files of {day.case_name}; give those")

    def case(self, number: int, result: Result) -> Case:
        if self._snapshots:
            refuse_other_grid(result, case := self._snapshot(number))
            return case
        if not self._is_checked:
            refuse_other_grid(result, self._case)
            self._is_checked = True
        return self._case

    def every_unit(self) -> Case:
        """A case in which a schedule finds each name that it may hold."""
        if not self._snapshots:
            return self._case
        first, *others = [it.number for it in self._day.answered()] or [0]
        case, known = self._snapshot(first), set(self._day.units.index)
        for number in others:
            running = {it.name for it in case.units if it.in_service}
            if known - running and (known - running) & {*self._day.scheduled_mw(number)}:
                buses = {bus.name for bus in case.buses}
                more = [
                    it for it in self._snapshot(number).units if it.in_service and it.bus in buses
                ]
                case = case.replace(units={it.name: it for it in (*case.units, *more)}.values())
        return case

    def _snapshot(self, number: int) -> Case:
        assert self._snapshots
        name = self._day.periods["file"][number]
        return self._snapshots.all[self._snapshots.number(name)].load()[0]


def _rows(
    day: Day,
    planned: _Planned,
    timetable: Timetable,
    spans: list[tuple[datetime, datetime]],
    notes: Tally,
) -> Iterator[Row]:
    """A row for each stretch of time that a planned period shares with an actual one."""
    actual = timetable.schedule
    begins = np.array([seconds(moment) for moment in actual.times])
    finishes = begins + np.round(3600 * np.array(actual.hours), 3)
    for number, (start, end) in enumerate(spans):
        shared = np.minimum(finishes, seconds(end)) - np.maximum(begins, seconds(start))
        result = None
        if (shared > 0).any() and day.periods["status"][number] != FAILED:
            result = day.result(day.labels[number])
            case = planned.case(number, result)
        for k in np.flatnonzero(shared > 0).tolist():
            time = time_text(start + timedelta(seconds=max(begins[k] - seconds(start), 0)))
            hours = float(shared[k]) / 3600
            outcome: Settled | str = actual.missing.get(k, "the plan has no set points")
            if result and k not in actual.missing:
                try:
                    if snapshot := timetable.snapshot(k):
                        came, doubts = _of_grid(result, case, snapshot.load()[0])
                    else:
                        as_planned = _as_planned(day, number, result, case)
                        came, doubts = _of_values(as_planned, timetable, k)
                    notes.add(time, doubts)
                    outcome = settle(result, case, came, hours)
                except RpdError as error:
                    outcome = str(error)
            yield Row(time, hours, outcome)


def _of_grid(result: Result, case: Case, came: Case) -> tuple[Actual, list[Finding]]:
    """A snapshot may lack a unit that did not run."""
    present = {unit.name for unit in came.units}
    if not present & {unit.name for unit in case.units}:
        raise InputError(f"{came.name} has none of the units of {case.name}; give the same grid")
    gone = [it for it in case.units if it.name not in present]
    notes = [
        f"The actual case lacks the unit {it.label or it.name}, which counts as stopped."
        for it in gone
    ]
    mw, mvar = dict[str, float](), dict[str, float]()
    if solved := stored_flow(came, result.settings):
        names, state = solved.grid.fleet.names, solved.state
        mw, mvar = (
            dict(zip(names, (it * BASE_MVA).tolist(), strict=True)) for it in (state.p, state.q)
        )
    units = [replace(it, p_mw=mw.get(it.name, it.p_mw)) for it in came.units]
    units += [Unit(it.name, came.buses[0].name, in_service=False) for it in gone]
    actual = Actual(with_setpoints_of(case, came.replace(units=units)), mvar, solved)
    return actual, as_findings(notes)


def _of_values(planned: Case, timetable: Timetable, row: int) -> tuple[Actual, list[Finding]]:
    """The targets were found in another case, whose elements may lie in another order."""
    assert timetable.scaling
    old, new = as_scheduled(timetable.case), as_scheduled(planned)
    targets = [_in_case(it, old, new) for it in timetable.scaling.targets]
    values = timetable.schedule.values[row]
    came, notes = Scaling(planned, targets).period_case(values)
    mvar, running = dict[str, float](), {it.name for it in came.units if it.in_service}
    for it in (it for it in targets if it.quantity == GENERATION_MVAR):
        # A bus's meter reads its units together, and the flow tells only their sum.
        units = [new.units[k] for k in it.members if new.units[k].name in running]
        rest = values[it.column] - sum(mvar.get(unit.name, 0.0) for unit in units)
        unread = [unit.name for unit in units if unit.name not in mvar]
        mvar |= {name: rest / len(unread) for name in unread}
    return Actual(came, mvar), notes


def _in_case(target: Target, old: Case, new: Case) -> Target:
    table = "units" if target.quantity in (GENERATION, GENERATION_MVAR) else "loads"
    names = {getattr(old, table)[k].name for k in target.members}
    return target._replace(
        members=[k for k, it in enumerate(getattr(new, table)) if it.name in names]
    )


def _as_planned(day: Day, number: int, result: Result, case: Case) -> Case:
    """The period's loads and scheduled generation, which stand where no actual value is given."""
    outputs, stopped = day.scheduled_mw(number), result.period.stopped if result.period else ()
    units = [
        replace(
            it,
            p_mw=outputs.get(it.name, it.p_mw),
            in_service=it.in_service and it.name not in stopped,
        )
        for it in case.units
    ]
    return case.replace(loads=result.apply(case).loads, units=units)


def _check_case(name: str, value: Any) -> None:
    if not isinstance(value, Case):
        raise InputError(f"{name} must be a Case, not {type(value).__name__}; call rpd.load_case")
