"""From a table, wide or long, to a series of values for each quantity and zone."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpd.errors import InputError
from rpd.files.tables.rows import Row
from rpd.files.tables.table import Table, cell_text, fold
from rpd.schedule.downloads import headings as h
from rpd.schedule.downloads.axis import Axis, make_axis
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.excerpt import concerning, starting_inside, timed
from rpd.schedule.downloads.headings import Meaning
from rpd.schedule.downloads.layout import Layout, is_missing, read_layout
from rpd.schedule.downloads.money import currency_name, split_amount
from rpd.schedule.downloads.times import time_text

_LARGEST = 1e9


@dataclass(frozen=True, eq=False)
class Series:
    """In MW, MVAr or money per MWh, with NaN for a missing value. No `axis` if the times failed."""

    file: str
    heading: str
    meaning: Meaning
    currencies: frozenset[str]
    axis: Axis | None
    values: NDArray[np.float64]
    is_labelled: bool  # the file says that the name is a zone's
    areas: tuple[str, ...] = ()  # those of the case that the zone stands for
    beyond: str = ""  # the time that it covers, if all of that lies outside the window

    @property
    def has_values(self) -> bool:
        return not np.isnan(self.values).all()

    def with_meaning(self, **changes: Any) -> "Series":
        return replace(self, meaning=self.meaning._replace(**changes))


@dataclass
class Reading:
    """What the files hold, and all that is wrong with them."""

    where: str
    series: list[Series] = field(default_factory=list)
    axes: list[Axis] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)
    zones: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += error.problems


def read_series(source: Any, choices: Choices) -> Reading:
    layout, spans, time_problems = timed(read_layout(source, choices), choices)
    table, meanings = layout.table, layout.meanings
    reading = Reading(
        table.where, headings=[*table.columns], problems=layout.problems, notes=layout.notes
    )
    wanted = [k for k, it in enumerate(meanings) if it.role in h.QUANTITIES]
    table, currencies = _without_currencies(table, meanings)
    numbers = _numbers(table, meanings, reading.problems)
    minutes, window = _minutes(layout, numbers, choices, reading.problems), choices.window
    reading.problems += time_problems
    reading.notes += spans.notes if spans else []
    used, covers = set[int](), ""
    if spans and window:
        with reading.collecting():
            used = starting_inside(spans, window)
        covers = " to ".join(time_text(end(spans.starts, key=str)) for end in (min, max))
    blank = [all(is_missing(row.cells[k]) for k in wanted) and bool(wanted) for row in table.rows]
    for (zone, plant, sequence), rows in _groups(layout).items():
        axis = None
        if spans:
            with reading.collecting():
                axis, rows, notes = make_axis(table, spans, rows, blank, minutes, window)
                reading.axes += filter(None, [axis])
                reading.notes += notes
                used.update(rows)
                if axis and choices.minutes and not np.allclose(axis.hours, choices.minutes / 60):
                    name = Path(table.where).name
                    reading.notes.append(
                        f"{name} gives each period's end, which overrides minutes."
                    )
        for k in wanted:
            meaning, heading = meanings[k], table.columns[k]
            is_labelled = not meaning.name or "|" in heading
            if not meaning.is_exact and not meaning.name:
                meaning = meaning._replace(name=zone or layout.zone)
                heading += f" {zone}" * bool(zone)
            if plant and meaning.role == h.GENERATION:
                meaning, heading = meaning._replace(part=plant), f"{heading} {plant}"
            heading += f" {sequence}" * bool(sequence)
            values = _values(table, numbers[rows, k], rows, k, meaning, axis)
            money = (
                frozenset(currencies[k][row] for row in rows) if k in currencies else frozenset()
            )
            money |= {meaning.currency} if meaning.role == h.PRICE else set()
            series = Series(table.where, heading, meaning, money, axis, values, is_labelled)
            reading.series.append(series if rows else replace(series, beyond=covers))
    if spans and window:
        reading.problems = concerning(reading.problems, table, used)
    return reading


def _column(meanings: list[Meaning], role: str) -> int | None:
    return next((k for k, it in enumerate(meanings) if it.role == role), None)


def _without_currencies(
    table: Table, meanings: list[Meaning]
) -> tuple[Table, dict[int, list[str]]]:
    """The table with plain numbers for prices, and each price's currency, if its row names one."""
    beside = _column(meanings, h.CURRENCY)
    rows = [list(row.cells) for row in table.rows]
    currencies = dict[int, list[str]]()
    for k in (k for k, it in enumerate(meanings) if it.role == h.PRICE):
        currencies[k] = []
        for cells in rows:
            cells[k], money = split_amount(cells[k])
            if not money and beside is not None and not is_missing(cells[beside]):
                money = currency_name(cell_text(cells[beside]))
            currencies[k].append(money)
    body = [Row(row.line, cells) for row, cells in zip(table.rows, rows, strict=True)]
    return replace(table, rows=body), currencies


def _numbers(table: Table, meanings: list[Meaning], problems: list[str]) -> NDArray[np.float64]:
    """The whole table as an array. A cell at fault holds infinity, so that it is not missing."""
    numbers = np.full((len(table.rows), len(meanings)), np.nan)
    wanted = [k for k, it in enumerate(meanings) if it.role in (*h.QUANTITIES, h.MINUTES)]
    for row, filled in zip(table.rows, numbers, strict=True):
        for k in wanted:
            try:
                number = None if is_missing(row.cells[k]) else table.number(row.cells[k])
                if number is not None and abs(number) > _LARGEST:
                    raise ValueError(f"{number:g} is too large; give MW, MVAr or a price per MWh")
                filled[k] = math.nan if number is None else number
            except ValueError as error:
                filled[k] = math.inf
                problems.append(f"{table.place(row, k)}: {error}")
    return numbers


def _minutes(
    layout: Layout, numbers: NDArray[np.float64], choices: Choices, problems: list[str]
) -> list[float] | None:
    column = _column(layout.meanings, h.MINUTES)
    if column is None:
        return None if choices.minutes is None else [choices.minutes] * len(numbers)
    if choices.minutes is not None:
        problems.append("has a minutes column, and minutes is set too; keep one")
    return np.nan_to_num(numbers[:, column]).tolist()


def _groups(layout: Layout) -> dict[tuple[str, ...], list[int]]:
    """A long table's rows by zone, type of plant and auction."""
    table, meanings = layout.table, layout.meanings
    when = [k for k, it in enumerate(meanings) if it.role in (h.TIME, h.END)]
    is_long = len({tuple(row.cells[k] for k in when) for row in table.rows}) < len(table.rows)
    # In a table of rpd's own columns, with one row for each time, a zone is only a remark.
    is_long |= any(
        it.role in h.QUANTITIES and not it.is_exact and not fold(heading).startswith(fold(h.PRICE))
        for it, heading in zip(meanings, table.columns, strict=True)
    )
    keys = []
    for role in (h.ZONE, h.PLANT_TYPE, h.SEQUENCE):
        k = _column(meanings, role)
        texts = ["" if k is None else cell_text(row.cells[k]) for row in table.rows]
        names = {text: h.zone_name(text) for text in set(texts) if text}
        if len(names) > 1 and is_long:
            rows = (row for row, text in zip(table.rows, texts, strict=True) if not text)
            layout.problems.extend(
                f"{table.place(it, k)}: the cell is empty; fill it" for it in rows
            )
            keys.append([names.get(text, "") for text in texts])
        else:
            if len(names) > 1:
                layout.notes.append(
                    f"The schedule's {role} changes from row to row, and is ignored."
                )
            only = names.popitem()[1] if len(names) == 1 and role != h.SEQUENCE else ""
            keys.append([only] * len(texts))
    groups = defaultdict(list)
    for number, key in enumerate(zip(*keys, strict=True)):
        groups[key].append(number)
    return groups


def _values(
    table: Table,
    cells: NDArray[np.float64],
    rows: list[int],
    k: int,
    meaning: Meaning,
    axis: Axis | None,
) -> NDArray[np.float64]:
    values = cells * meaning.factor + 0.0
    if meaning.role != h.PRICE and meaning.unit.endswith("h") and axis:
        values /= axis.hours
    if meaning.part and not np.isnan(values).all():
        # For a type of plant n/e means 'not expected', and pumps that stand still have no entry.
        # SMARD goes from zeros to dashes once the last plant of a type has closed.
        # The sign tells these zeros from reported ones: a period needs one that is reported.
        is_idle = not np.nan_to_num(values).any()
        for gap in np.flatnonzero(np.isnan(values)):
            cell = cell_text(table.rows[rows[gap]].cells[k])
            if meaning.factor < 0 or fold(cell) == "ne" or (is_idle and cell == "-"):
                values[gap] = -0.0
    return values
