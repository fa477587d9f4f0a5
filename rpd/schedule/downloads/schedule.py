"""A schedule: a row for each market period, with its loads, generation and energy prices."""

import os
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpd.errors import InputError, name_list, suggestion
from rpd.files.tables.table import fold
from rpd.formats.load import EMBEDDED
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.join import common_axis, common_clock, total_on
from rpd.schedule.downloads.layouts import LOAD, PRICE
from rpd.schedule.downloads.rivals import settle_rivals
from rpd.schedule.downloads.series import Reading, Series, read_series
from rpd_numba.jit import Floats

MAX_FILES = 1000
# One price, or one for each area. None if it is missing.
Price = float | dict[str, float] | None


class Column(NamedTuple):
    """`areas` are those of the case that `name` stands for, if it is a zone.

    A load in a heading of free words is consumption, as markets publish it: it has no exchanges.
    """

    heading: str
    quantity: str
    name: str
    areas: tuple[str, ...] = ()
    is_consumption: bool = False


@dataclass(frozen=True)
class Schedule:
    """Sorted by time. `values` has a row for each period and a column for each of `columns`.

    `missing` says, by a period's number, which value it lacks.
    """

    where: str
    times: list[datetime]
    timezone: str | None
    hours: list[float]
    energy_prices: list[Price] | None
    currency: str | None
    columns: list[Column]
    values: Floats
    missing: dict[int, str]
    notes: list[str]


def embedded_schedules() -> list[str]:
    return sorted(path.stem for path in EMBEDDED.glob("*.csv"))


def read_schedule(source: Any, **choices: Any) -> Schedule:
    """A schedule by itself, with its zones as the files name them."""
    chosen = Choices(**choices)
    return make_schedule(read_files(source, chosen), chosen)


def read_files(source: Any, choices: Choices) -> Reading:
    """Read an embedded name, the path of a CSV or xlsx file, a DataFrame, or a list of them."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not 0 < len(sources) <= MAX_FILES:
        raise InputError(f"the schedule has {len(sources):,} files; give from 1 to {MAX_FILES:,}")
    whole = _read_file(sources[0], choices) if len(sources) == 1 else _read_all(sources, choices)
    # A date in the window must mean the same hours in every file.
    is_open = choices.window and len(sources) > 1 and not choices.zone
    if is_open and (clock := common_clock(whole.axes)):
        choices = copy(choices)
        choices.window = replace(choices.window, zone=clock)
        whole = _read_all(sources, choices)
    whole.zones = [it.meaning.name for it in whole.series]
    names = {*whole.headings, *whole.zones, *(it.heading for it in whole.series)}
    names |= {Path(it.file).name for it in whole.series}
    for text in choices.use:
        if not any(fold(text) in fold(it) for it in names):
            whole.problems.append(f"use is {text!r}, but no heading or zone holds that; correct it")
    for heading in sorted(choices.columns.keys() - whole.headings):
        hint = suggestion(heading, whole.headings)
        whole.problems.append(f"columns names {heading!r}, but no column is headed so{hint}")
    _drop_beyond(whole, choices)
    settle_rivals(whole, choices)
    return whole


def grouped(series: Sequence[Series]) -> dict[Column, list[Series]]:
    """The series that make up each of the schedule's columns."""
    groups = defaultdict(list)
    for it in series:
        groups[it.meaning.role, it.areas or it.meaning.name or "total"].append(it)
    return {_column(group): group for group in groups.values()}


def make_schedule(reading: Reading, choices: Choices) -> Schedule:
    """Join the series on time, or raise one error for all the problems."""
    groups = grouped(reading.series)
    currencies = reading.currencies
    problems = [
        f"column {column.heading!r} has no values; fill it, or leave it out"
        for column, group in groups.items()
        if not any(it.has_values for it in group)
    ]
    if len(currencies) > 1:
        problems.append(f"the prices are in {' and '.join(currencies)}; give all in one currency")
    if problems := [*reading.problems, *problems]:
        raise InputError.listing(reading.where, dict.fromkeys(problems))
    axis, missing = common_axis(reading, choices), dict[int, str]()
    totals = {column: total_on(axis, group, missing) for column, group in groups.items()}
    prices = {column: totals.pop(column) for column in groups if column.quantity == PRICE}
    return Schedule(
        where=reading.where,
        times=axis.times,
        timezone=axis.zone,
        hours=axis.hours,
        energy_prices=_price_list(prices) if prices else None,
        currency=currencies[0] if currencies else None,
        columns=list(totals),
        values=np.column_stack([np.empty((len(axis.times), 0)), *totals.values()]),
        missing=missing,
        notes=list(dict.fromkeys(reading.notes)),
    )


def _read_file(source: Any, choices: Choices) -> Reading:
    names = embedded_schedules()
    if isinstance(source, str) and source in names:
        reading = read_series(EMBEDDED / f"{source}.csv", choices)
        note = f"The schedule {source} is synthetic: its numbers are made up, not market data."
        return replace(reading, notes=[note, *reading.notes])
    if isinstance(source, str | os.PathLike) and not os.path.exists(source):
        raise InputError(
            f"{source}: no such file{suggestion(source, names)}; give the path of a CSV or xlsx "
            f"file, or an embedded schedule: {', '.join(names)}"
        )
    return read_series(source, choices)


def _read_all(sources: Sequence[Any], choices: Choices) -> Reading:
    whole, unread = Reading("the schedule"), list[str]()
    for number, source in enumerate(sources, 1):
        try:
            one = _read_file(source, choices)
        except InputError as error:
            unread.append(str(error))
            continue
        where = f"DataFrame {number}" if one.where == "the DataFrame" else one.where
        if where in {it.file for it in whole.series}:
            one = Reading(where, problems=["is given twice; name it once"])
        elif not one.series and not one.problems:
            one.problems.append("holds no price, load or generation; leave it out")
        whole.series += [replace(it, file=where) for it in one.series]
        whole.headings += one.headings
        whole.axes += one.axes
        whole.problems += [f"{where}: {problem}" for problem in one.problems]
        whole.notes += one.notes
    if unread:  # what the other files lack may well be in these
        raise InputError.listing(whole.where, [*unread, *whole.problems])
    return whole


def _drop_beyond(reading: Reading, choices: Choices) -> None:
    """A file for other days is not needed. A zone with no rows in the window has no values."""
    beyond = [it for it in reading.series if it.beyond]
    reading.series = inside = [it for it in reading.series if not it.beyond]
    covered = {(it.meaning.role, fold(it.meaning.name)) for it in inside}
    like = {it.file: it for it in inside}
    lacks = f"has no period {choices.window}"
    for it in (it for it in beyond if (it.meaning.role, fold(it.meaning.name)) not in covered):
        if other := like.get(it.file):
            empty, gaps = np.nan * other.values, np.zeros_like(other.unexpected)
            inside.append(replace(it, axis=other.axis, values=empty, unexpected=gaps, beyond=""))
        else:
            where = "" if it.file == reading.where else f"{it.file}: "
            reading.problems.append(f"{where}{lacks}; its periods start from {it.beyond}")
    if not (reading.axes or reading.problems):
        reading.problems.append(lacks)
    if not reading.axes and beyond:  # any other problem would follow from that
        raise InputError.listing(reading.where, dict.fromkeys(reading.problems))


def _column(group: Sequence[Series]) -> Column:
    """A sum gets a heading that says what it is."""
    first, names = group[0], list(dict.fromkeys(it.meaning.name or "total" for it in group))
    quantity, is_sum = first.meaning.role, len(names) > 1 or first.meaning.part
    heading = f"{quantity}:{name_list(names)}" if is_sum else first.heading
    is_consumption = quantity == LOAD and not first.meaning.is_exact
    return Column(heading, quantity, names[0], first.areas, is_consumption)


def _price_list(prices: dict[Column, Floats]) -> list[Price]:
    by_area = {
        area: values for column, values in prices.items() for area in column.areas or [column.name]
    }
    by_area = dict(sorted(by_area.items()))
    is_single = all((column.name, column.areas) == ("total", ()) for column in prices)
    return [
        None
        if np.isnan(row).any()
        else row[0]
        if is_single
        else dict(zip(by_area, row, strict=True))
        for row in np.column_stack(list(by_area.values())).tolist()
    ]
