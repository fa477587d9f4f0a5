"""The method for every period of a schedule."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from numbers import Integral
from os import PathLike
from typing import Any

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.schedules.schedule import read_schedule
from rpd.files.schedules.times import time_text
from rpd.grid.grid import build_grid
from rpd.model.ipopt_library import load_ipopt
from rpd.output.progress import progress_bar
from rpd.output.sheets.day import write_tables
from rpd.periods.cluster import connected, solve_on_cluster
from rpd.periods.fingerprint import fingerprint
from rpd.periods.job import Finished, Job, Period
from rpd.periods.local import solve_locally
from rpd.public.day import Day
from rpd.scaling.period_case import Scaling
from rpd.scaling.targets import find_targets
from rpd.settings import Settings
from rpd.store.day_folder import Folder

MAX_WORKERS = 512
_Solver = Callable[[Job, Sequence[Period]], Generator[Finished, None, None]]


def run_day(
    case: Case,
    schedule: Any,
    *,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    encoding: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    minutes: float | None = None,
    progress: bool = False,
    **settings: Any,
) -> Day:
    """Find the fair price and the set points for each period, and settle them.

    `schedule` is the path of a CSV or xlsx file, a DataFrame, or "example-day". Each period is
    kept in the folder `out` as it finishes, and the same call resumes an unfinished run. Periods
    run on `workers` processes (by default, on all cores if that is quicker), or on the Dask
    cluster whose address or client is `scheduler`. `encoding`, `timezone`, `day_first` and
    `minutes` (a period's length) settle what a file leaves open. `Settings` lists the other
    keywords; `energy_price` applies if the schedule has no such column.
    """
    chosen = Settings.from_keywords(**settings)
    _check_workers(workers, scheduler)
    build_grid(case, chosen)  # a fault of the case is reported once, not for every period
    table = read_schedule(
        schedule, encoding=encoding, timezone=timezone, day_first=day_first, minutes=minutes
    )
    targets = find_targets(case, table)
    job = Job(Scaling(case, targets), chosen)
    prices = table.energy_prices or [float(chosen.energy_price)] * len(table.times)
    manifest = {
        "fingerprint": fingerprint(case, table, targets, chosen),
        "case_name": case.name,
        "settings": chosen.to_dict(),
        "notes": table.notes,
        "timezone": table.timezone,
        "times": [time_text(moment) for moment in table.times],
        "hours": table.hours,
        "energy_prices": prices,
    }
    folder = Folder(out)
    with _solver(workers, scheduler) as solve, folder.claimed(manifest):
        periods = [
            Period(number, price, table.values[number])
            for number, price in enumerate(prices)
            if not folder.is_answered(number)
        ]
        with (
            progress_bar(progress, "periods", len(prices), len(prices) - len(periods)) as advance,
            closing(solve(job, periods)) as finished,
        ):
            for number, content in finished:
                folder.write_period(number, content)
                advance()
        day = Day(folder, chosen)
        if fault := _common_fault(day):
            folder.discard()
            raise InputError(fault)
        if out is not None:
            write_tables(day, folder.path)
    return day


def _common_fault(day: Day) -> str | None:
    """An input error that every period meets lies in the case or the settings, not in a period."""
    messages = day.periods["message"].unique()
    if len(messages) == 1 and all(summary.get("bad_input") for summary in day.summaries()):
        return messages[0]
    return None


def _check_workers(workers: Any, scheduler: Any) -> None:
    if workers is None:
        return
    if scheduler is not None:
        raise InputError("workers counts local processes and scheduler names a cluster; give one")
    is_whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if not (is_whole and 1 <= int(workers) <= MAX_WORKERS):
        raise InputError(f"workers is {workers!r}; give a whole number from 1 to {MAX_WORKERS}")


@contextmanager
def _solver(workers: int | None, scheduler: Any) -> Iterator[_Solver]:
    if scheduler is None:
        load_ipopt()  # if it is missing, that is said once, not for every period
        yield partial(solve_locally, workers=workers)
    else:
        with connected(scheduler) as client:
            yield partial(solve_on_cluster, client=client)
