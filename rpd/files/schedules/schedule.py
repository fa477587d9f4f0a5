"""A schedule: a row for each market period, with its loads, generation and energy price."""

import os
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpd.case.validation import is_number
from rpd.errors import InputError, suggestion
from rpd.files.grids.load import EMBEDDED
from rpd.files.schedules.intervals import find_zone, in_zone, interval_hours
from rpd.files.schedules.times import read_times
from rpd.files.tables.table import Table, fold, read_table

LOAD, LOAD_MVAR, GENERATION = "load", "load_mvar", "generation"
_QUANTITIES = {fold(name): name for name in (LOAD, LOAD_MVAR, GENERATION)}
_PLAIN = {fold(name): name for name in ("time", "energy_price", "minutes")}
_PER_MWH = re.compile(r"[(\[][^/]*/ ?MWh[)\]]$", re.IGNORECASE)
_HEADINGS = "time, energy_price, minutes, load:NAME, load_mvar:NAME or generation:NAME"
_LARGEST = 1e9
_MOST_MINUTES = 366 * 24 * 60


class Column(NamedTuple):
    heading: str
    quantity: str
    name: str


@dataclass(frozen=True)
class Schedule:
    """Sorted by time. `values` has a row for each period and a column for each of `columns`."""

    where: str
    times: list[datetime]
    timezone: str | None
    hours: list[float]
    energy_prices: list[float] | None
    columns: list[Column]
    values: NDArray[np.float64]
    notes: list[str]


def embedded_schedules() -> list[str]:
    return sorted(path.stem for path in EMBEDDED.glob("*.csv"))


def read_schedule(
    source: Any,
    *,
    encoding: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    minutes: float | None = None,
) -> Schedule:
    """Read an embedded name, the path of a CSV or xlsx file, or a DataFrame."""
    if minutes is not None and not (is_number(minutes) and 0 < minutes <= _MOST_MINUTES):
        raise InputError(f"minutes is {minutes!r}; give the length of a period, such as 15 or 60")
    if day_first not in (None, True, False):
        raise InputError(f"day_first is {day_first!r}; give True or False")
    zone = None if timezone is None else find_zone(timezone)
    table, notes = _open(source, encoding)
    where = table.where
    plain, columns = _sort_headings(table, notes)
    places = [table.place(row) for row in table.rows]
    cells = [row.cells[plain["time"]] for row in table.rows]
    times, inferred = read_times(cells, places, where, day_first)
    times = in_zone(times, places, where, zone)
    numbers = _numbers(table, [k for k in (*plain.values(), *columns) if k != plain["time"]])
    order = sorted(range(len(times)), key=times.__getitem__)
    times, places, numbers = [times[k] for k in order], [places[k] for k in order], numbers[order]
    lengths = None if minutes is None else [float(minutes)] * len(times)
    if "minutes" in plain:
        lengths = _minutes_column(numbers[:, plain["minutes"]].tolist(), places, where, minutes)
    hours, about_lengths = interval_hours(times, places, where, lengths)
    prices = numbers[:, plain["energy_price"]].tolist() if "energy_price" in plain else None
    return Schedule(
        where=where,
        times=times,
        timezone=timezone or _zone_name(cells[0]),
        hours=hours,
        energy_prices=prices,
        columns=list(columns.values()),
        values=numbers[:, list(columns)],
        notes=[*notes, *table.notes, *inferred, *about_lengths],
    )


def _open(source: Any, encoding: str | None) -> tuple[Table, list[str]]:
    names, notes = embedded_schedules(), []
    if isinstance(source, str) and source in names:
        notes = [f"The schedule {source} is synthetic: its numbers are made up, not market data."]
        source, encoding = EMBEDDED / f"{source}.csv", None
    elif isinstance(source, str | os.PathLike) and not os.path.exists(source):
        raise InputError(
            f"{source}: no such file{suggestion(source, names)}; give the path of a CSV or xlsx "
            f"file, or an embedded schedule: {', '.join(names)}"
        )
    table = read_table(source, ["time"], encoding=encoding)
    if not table.rows:
        raise InputError(f"{table.where}: there are no periods; add a row for each")
    return table, notes


def _sort_headings(table: Table, notes: list[str]) -> tuple[dict[str, int], dict[int, Column]]:
    """Where the plain columns are, and the columns of power by their position."""
    plain, columns, problems = dict[str, int](), dict[int, Column](), list[str]()
    for k, heading in enumerate(table.columns):
        start, colon, name = heading.partition(":")
        word = _PLAIN.get(fold(_PER_MWH.sub("", heading)))
        if fold(start) in _QUANTITIES and name.strip():
            columns[k] = Column(heading, _QUANTITIES[fold(start)], name.strip())
        elif word in plain:
            problems.append(f"two columns give {word}; keep one")
        elif word:
            plain[word] = k
        elif colon or any(_is_figure(row.cells[k]) for row in table.rows):
            known = [*_PLAIN.values(), *(f"{q}:{name or 'total'}" for q in _QUANTITIES.values())]
            problems.append(
                f"column {heading!r} is unknown{suggestion(heading.lower(), known)}; remove it, "
                f"or head it {_HEADINGS}"
            )
        else:
            notes.append(f"The schedule's column {heading!r} holds no numbers and is ignored.")
    if problems:
        raise InputError.listing(table.where, problems)
    return plain, columns


def _is_figure(cell: Any) -> bool:
    return is_number(cell) or (isinstance(cell, str) and bool(re.match(r"\W*\d", cell)))


def _numbers(table: Table, wanted: list[int]) -> NDArray[np.float64]:
    """The whole table as an array, with only the `wanted` columns filled in."""
    numbers, problems = np.zeros((len(table.rows), len(table.columns))), []
    for row, filled in zip(table.rows, numbers, strict=True):
        for k in wanted:
            try:
                number = table.number(row.cells[k])
                if number is None:
                    raise ValueError("the cell is empty; give a number")
                if abs(number) > _LARGEST:
                    raise ValueError(f"{number:g} is too large; give MW, MVAr or a price per MWh")
                filled[k] = number + 0.0
            except ValueError as error:
                problems.append(f"{table.place(row, k)}: {error}")
    if problems:
        raise InputError.listing(table.where, problems)
    return numbers


def _minutes_column(
    lengths: list[float], places: list[str], where: str, minutes: float | None
) -> list[float]:
    if minutes is not None:
        raise InputError(f"{where}: has a minutes column, and minutes is set too; keep one")
    for length, place in zip(lengths, places, strict=True):
        if not 0 < length <= _MOST_MINUTES:
            raise InputError(f"{where}: {place}: minutes is {length:g}; give one such as 15 or 60")
    return lengths


def _zone_name(cell: Any) -> str | None:
    """The named zone that a DataFrame's times carry, from zoneinfo or pytz."""
    zone = getattr(cell, "tzinfo", None)
    return getattr(zone, "key", None) or getattr(zone, "zone", None)
