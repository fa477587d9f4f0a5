"""The method for every period of a schedule."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime
from os import PathLike
from typing import Any, Unpack

from rpd.day.job import Job, Period
from rpd.day.planning import Planner
from rpd.day.pool import open_pool
from rpd.day.resumption import digests, grid_digest
from rpd.errors import InputError
from rpd.grid.grid import build_grid
from rpd.keywords import DayKeywords
from rpd.report.progress import progress_bar
from rpd.report.sheets import write_tables
from rpd.results.day import Day
from rpd.results.disk.day_folder import PREVIOUS, Folder
from rpd.results.disk.period_file import pack_failure
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.layouts import GENERATION_MVAR
from rpd.schedule.downloads.times import time_text
from rpd.schedule.timetable import Timetable, make_timetable
from rpd.settings import Scope, Settings, takes_settings


@takes_settings(Scope.DAY)
def run_day(
    case: Any,
    schedule: Any = None,
    *,
    units: Any = None,
    previous: Day | str | PathLike[str] | None = None,
    first: str | date | None = None,
    last: str | date | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    encoding: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    minutes: float | None = None,
    use: str | Sequence[str] | None = None,
    columns: Mapping[str, str | None] | None = None,
    zones: Mapping[str, str | Sequence[str] | None] | None = None,
    progress: bool = False,
    **settings: Unpack[DayKeywords],
) -> Day:
    """Find the fair price and the set points for each period, and settle them.

    `case` is one case, which the schedule scales. Or it is a grid for each period: a folder, a list
    of files, or a dict from times to files or cases. Then the schedule is needed only for prices,
    or for a column `file` if the files have no times. `units` is a unit table for every grid.

    `schedule` is the path of a CSV or xlsx file, a DataFrame, or "example-day"; a list of them is
    joined on time. Each period is kept in the folder `out` as it finishes, and the same call
    resumes an unfinished run. Periods run on `workers` processes (by default, on all cores if that
    is quicker), or on the Dask cluster whose address or client is `scheduler`.

    `first` and `last` keep the periods that start in that range. A bare date is its whole day.
    `previous` is the day before, or its folder. Limits across periods then count from its last.

    `encoding`, `timezone`, `day_first` and `minutes` (a period's length) settle what a file leaves
    open. Where several columns could be meant, `use` gives a word of the right one's heading, or
    the zone whose price holds everywhere. `columns` says what a heading means, as in
    {"Last": "load:total"}, and `zones` which areas lie in a zone, as in {"NO1": ["11", "12"]}; None
    leaves either out. `energy_price` applies where the schedule has no price.
    """
    given = Settings.from_keywords(**settings)
    choices = Choices(
        encoding=encoding,
        timezone=timezone,
        day_first=day_first,
        minutes=minutes,
        use=use,
        columns=columns,
        first=first,
        last=last,
    )
    timetable = make_timetable(case, schedule, units, choices, zones, given)
    return solve_day(timetable, given, previous, out, workers, scheduler, progress)


def solve_day(
    timetable: Timetable,
    given: Settings,
    previous: Day | str | PathLike[str] | None,
    out: str | PathLike[str] | None,
    workers: int | None,
    scheduler: Any,
    progress: bool,
) -> Day:
    table = timetable.schedule
    chosen = replace(given, currency=table.currency or given.currency)
    prices = table.energy_prices or [_own_price(given)] * len(table.times)
    # A fault of the case is reported once, not for every period.
    if timetable.scaling:
        build_grid(timetable.case, replace(chosen, energy_price=next(filter(None, prices), 0.0)))
    if metered := [it.heading for it in table.columns if it.quantity == GENERATION_MVAR]:
        raise InputError(
            f"{table.where}: {metered[0]!r} is a meter's reading, which only a settlement takes; "
            f"leave it out, as with --column '{metered[0]}='"
        )
    before = b"" if previous is None else _last_period(previous, timetable)
    job = Job(timetable.scaling, chosen, len(timetable.case.buses))
    manifest: dict[str, Any] = {
        "fingerprint": digests(timetable, chosen, before),
        "case_name": timetable.name,
        "settings": chosen.to_dict(),
        "notes": table.notes,
        "timezone": table.timezone,
        "times": [time_text(moment) for moment in table.times],
        "hours": table.hours,
        "energy_prices": prices,
    }
    if timetable.snapshots:
        snapshots = [timetable.snapshot(number) for number in range(len(prices))]
        manifest["files"] = [it.name if it else "" for it in snapshots]
        manifest["grids"] = list(map(grid_digest, snapshots))
    folder = Folder(out)
    with open_pool(workers, scheduler) as pool_for, folder.claimed(manifest):
        if before:
            folder.write_period(PREVIOUS, before)
        periods = [
            Period(number, prices[number], it, table.times[number].date().isoformat())
            for number, it in timetable.given.items()
        ]
        left = [period for period in periods if not folder.is_answered(period.number)]
        for number, reason in table.missing.items():
            folder.write_period(number, pack_failure(reason, []))
        with (
            progress_bar(progress, "periods", len(prices), len(prices) - len(left)) as advance,
            closing(pool_for(job, len(left))) as pool,
        ):
            if chosen.across_periods:
                Planner(pool, folder, chosen, table.hours, advance).solve(periods)
            else:
                for number, content in pool.solve(left):
                    folder.write_period(number, content)
                    advance()
        day = Day(folder, with_sums=out is not None)
        if fault := _common_fault(day):
            folder.discard()
            raise InputError(fault)
        if out is not None:
            write_tables(day, folder.path)
    if kept := len(periods) - len(left):
        resumed = f"The run was resumed: {kept:,} of {len(prices):,} periods were already done."
        day.run_notes.insert(0, resumed)
    return day


def _last_period(previous: Any, timetable: Timetable) -> bytes:
    """The file of the last answer before the run's first period, whose set points then stand."""
    if not isinstance(previous, Day | str | PathLike):
        raise InputError(f"previous is {previous!r}; give a Day, or the folder of one")
    day = previous if isinstance(previous, Day) else Day.load(previous)
    starts, first = list(map(datetime.fromisoformat, day.labels)), timetable.schedule.times[0]
    if (starts[0].tzinfo is None) != (first.tzinfo is None):
        starts, first = [it.replace(tzinfo=None) for it in starts], first.replace(tzinfo=None)
    earlier = reversed([PREVIOUS, *(k for k, start in enumerate(starts) if start < first)])
    last = next(filter(day.folder.is_answered, earlier), None)
    if last is None or starts[0] >= first:
        raise InputError(
            f"previous has no answer before {time_text(first)}: it runs from {day.labels[0]} to "
            f"{day.labels[-1]}; give the day before"
        )
    units = day.folder.period(last).table("setpoints")["unit"]
    if not {*units} & {unit.name for unit in timetable.case.units}:
        raise InputError(
            f"previous has none of the units of {timetable.name}; give the same grid's"
        )
    return day.folder.period_file(last).read_bytes()


def _own_price(settings: Settings) -> Any:
    """An assumed price keeps its type, by which each period knows to warn of it."""
    price = settings.energy_price
    return float(price) if isinstance(price, int) else price


def _common_fault(day: Day) -> str | None:
    """An input error that every period meets lies in the case or the settings, not in a period."""
    if day.failed == len(day.labels) and all(it.get("bad_input") for it in day.summaries()):
        return day.periods["message"][0]
    return None
