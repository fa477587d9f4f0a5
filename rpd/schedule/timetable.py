"""A run as a list of periods: one case that a schedule scales, or a grid for each period."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from rpd.case import Case
from rpd.errors import InputError
from rpd.findings import Finding
from rpd.formats.load import load_case
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.layouts import FILE
from rpd.schedule.downloads.schedule import Schedule, read_files
from rpd.schedule.downloads.series import Reading
from rpd.schedule.fit import fit_schedule
from rpd.schedule.period_case import Scaling
from rpd.schedule.snapshots import Snapshot, Snapshots, are_several
from rpd.schedule.targets import find_targets
from rpd.settings import Settings
from rpd_numba.jit import Floats

# What a period's case is made from: a row of the schedule, or a grid of its own.
Given = Floats | Snapshot


class PeriodCase(NamedTuple):
    """`absent` are the units of the unit table that the grid lacks.

    `stopped` are those that the schedule has switched off.
    """

    case: Case
    notes: list[Finding]
    absent: list[str]
    stopped: list[str]


@dataclass(frozen=True)
class Timetable:
    """`case` is the one that is scaled, or else the first snapshot that can be read.

    `given` lacks the periods that are `missing` in the schedule.
    """

    case: Case
    schedule: Schedule
    given: dict[int, Given]
    scaling: Scaling | None = None
    snapshots: Snapshots | None = None

    @property
    def name(self) -> str:
        return self.snapshots.name if self.snapshots else self.case.name

    def snapshot(self, number: int) -> Snapshot | None:
        given = self.given.get(number)
        return given if isinstance(given, Snapshot) else None


def make_timetable(
    grids: Any,
    schedule: Any,
    units: Any,
    choices: Choices,
    zones: Mapping[str, Any] | None,
    settings: Settings,
) -> Timetable:
    """`run_day` explains the arguments."""
    sources = list(schedule) if isinstance(schedule, list | tuple) else [schedule]
    sources = [it for it in sources if it is not None]
    if are_several(grids):
        snapshots, choices = Snapshots(grids, units, choices.encoding), copy(choices)
        choices.file_number = snapshots.number
        reading = read_files(sources, choices) if sources else Reading("")
        if any(it.meaning.role == FILE for it in reading.series):
            return _of_snapshots(snapshots, reading, choices, zones, settings)
        if isinstance(grids, Mapping | list | tuple) or not snapshots.is_one_grid():
            columns, notes = snapshots.timed(choices.minutes is not None)
            own = pd.DataFrame(columns)
            own.attrs["name"] = f"the grids of {snapshots.name}"
            reading = read_files([own, *sources], choices)
            reading.notes += notes
            return _of_snapshots(snapshots, reading, choices, zones, settings)
    case = load_case(grids, units=units, encoding=choices.encoding)
    if not sources:
        raise InputError(
            f"{case.name} is one grid; add a schedule, or give a folder with a grid for each period"
        )
    table = fit_schedule(case, read_files(sources, choices), choices, zones, settings)
    rows = {k: row for k, row in enumerate(table.values) if k not in table.missing}
    return Timetable(case, table, dict(rows), Scaling(case, find_targets(case, table)))


def period_case(given: Given, scaling: Scaling | None) -> PeriodCase:
    if isinstance(given, Snapshot):
        case, absent = given.load()
        return PeriodCase(case, [], absent, [])
    assert scaling
    case, notes = scaling.period_case(given)
    units = zip(scaling.case.units, case.units, strict=True)
    return PeriodCase(
        case, notes, [], [it.name for it, now in units if it.in_service > now.in_service]
    )


def _of_snapshots(
    snapshots: Snapshots,
    reading: Reading,
    choices: Choices,
    zones: Mapping[str, Any] | None,
    settings: Settings,
) -> Timetable:
    """One grid is read here, so that a fault of the tables is reported once."""
    case = _first_case(snapshots, reading)
    table = fit_schedule(case, reading, choices, zones, settings)
    numbers = {k: row[0] for k, row in enumerate(table.values) if k not in table.missing}
    given: dict[int, Given] = {k: snapshots.all[int(it)] for k, it in numbers.items()}
    return Timetable(case, replace(table, columns=[]), given, snapshots=snapshots)


def _first_case(snapshots: Snapshots, reading: Reading) -> Case:
    numbers = [k for it in reading.series if it.meaning.role == FILE for k in it.values if k == k]
    faults = list(reading.problems)
    for snapshot in (snapshots.all[int(k)] for k in dict.fromkeys(numbers)):
        try:
            case = load_case(snapshot.grid, encoding=snapshot.encoding)
        except InputError as error:
            faults.append(str(error))
        else:
            return snapshot.with_units(case)[0]
    raise InputError.listing(reading.where, faults[:3] or ["names no grid file"])
