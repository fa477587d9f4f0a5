"""The method for every period of a schedule."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime
from os import PathLike
from typing import Any

from rpd.case import Case
from rpd.day.job import Job, Period
from rpd.day.planning import Planner, solve_planned
from rpd.day.pool import open_pool
from rpd.day.resumption import digests
from rpd.errors import InputError
from rpd.grid.grid import build_grid
from rpd.report.progress import progress_bar
from rpd.report.sheets import write_tables
from rpd.results.day import Day
from rpd.results.disk.day_folder import Folder
from rpd.results.disk.period_file import pack_failure
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.times import time_text
from rpd.schedule.fit import fit_schedule
from rpd.schedule.period_case import Scaling
from rpd.schedule.targets import find_targets
from rpd.settings import Settings


def run_day(
    case: Case,
    schedule: Any,
    *,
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
    _on_times: Callable[[Sequence[datetime], str | None], object] | None = None,
    **settings: Any,
) -> Day:
    """Find the fair price and the set points for each period, and settle them.

    `schedule` is the path of a CSV or xlsx file, a DataFrame, or "example-day"; a list of them is
    joined on time. Each period is kept in the folder `out` as it finishes, and the same call
    resumes an unfinished run. Periods run on `workers` processes (by default, on all cores if that
    is quicker), or on the Dask cluster whose address or client is `scheduler`.

    `first` and `last` keep the periods that start in that range. A bare date is its whole day.

    `encoding`, `timezone`, `day_first` and `minutes` (a period's length) settle what a file leaves
    open. Where several columns could be meant, `use` gives a word of the right one's heading, or
    the zone whose price holds everywhere. `columns` says what a heading means, as in
    {"Last": "load:total"}, and `zones` which areas lie in a zone, as in {"NO1": ["11", "12"]}; None
    leaves either out. `Settings` lists the other keywords; `energy_price` applies where the
    schedule has no price.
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
    table = fit_schedule(case, schedule, choices, zones, given)
    if _on_times:  # the command checks the files that it names by the times
        _on_times(table.times, table.timezone)
    targets = find_targets(case, table)
    chosen = replace(given, currency=table.currency or given.currency)
    prices = table.energy_prices or [_own_price(given)] * len(table.times)
    # A fault of the case is reported once, not for every period.
    grid = build_grid(case, replace(chosen, energy_price=next(filter(None, prices), 0.0)))
    job = Job(Scaling(case, targets), chosen)
    manifest = {
        "fingerprint": digests(case, table, targets, chosen),
        "case_name": case.name,
        "settings": chosen.to_dict(),
        "notes": table.notes,
        "timezone": table.timezone,
        "times": [time_text(moment) for moment in table.times],
        "hours": table.hours,
        "energy_prices": prices,
    }
    folder = Folder(out)
    with open_pool(workers, scheduler) as pool_for, folder.claimed(manifest):
        periods = [
            Period(number, price, table.values[number], table.times[number].date().isoformat())
            for number, price in enumerate(prices)
            if number not in table.missing
        ]
        left = [period for period in periods if not folder.is_answered(period.number)]
        for number, reason in table.missing.items():
            folder.write_period(number, pack_failure(reason, []))
        with (
            progress_bar(progress, "periods", len(prices), len(prices) - len(left)) as advance,
            closing(pool_for(job, len(left))) as pool,
        ):
            if chosen.across_periods:
                solve_planned(Planner(pool, folder, grid, chosen, table.hours), periods, advance)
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


def _own_price(settings: Settings) -> Any:
    """An assumed price keeps its type, by which each period knows to warn of it."""
    price = settings.energy_price
    return float(price) if isinstance(price, int) else price


def _common_fault(day: Day) -> str | None:
    """An input error that every period meets lies in the case or the settings, not in a period."""
    messages = day.periods["message"].unique()
    if (
        len(messages) == 1
        and day.failed
        and all(summary.get("bad_input") for summary in day.summaries())
    ):
        return messages[0]
    return None
