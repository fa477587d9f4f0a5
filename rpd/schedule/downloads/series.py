"""From a table, wide or long, to a series of values for each quantity and zone."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rpd.errors import InputError
from rpd.files.tables.money import currency_name, distinct_currencies, split_amount
from rpd.files.tables.rows import Row
from rpd.files.tables.table import Fault, cell_text, fold
from rpd.schedule.downloads import layouts as h
from rpd.schedule.downloads.axis import Axis, make_axis
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.columns import Columns, is_missing, read_columns
from rpd.schedule.downloads.layouts import Meaning
from rpd.schedule.downloads.spans import Spans, row_spans
from rpd.schedule.downloads.times import UnreadTimes, on_clock, time_text
from rpd_numba.jit import Flags, Floats

_LARGEST = 1e9


@dataclass(frozen=True, eq=False)
class Series:
    """In MW, MVAr or money per MWh, with NaN for a missing value. No `axis` if the times failed."""

    file: str
    heading: str
    meaning: Meaning
    currencies: frozenset[str]
    axis: Axis | None
    values: Floats
    unexpected: Flags  # where a type of plant has no value because none is expected
    is_labelled: bool  # the file says that the name is a zone's
    areas: tuple[str, ...] = ()  # those of the case that the zone stands for
    beyond: str = ""  # the time that it covers, if all of that lies outside the window

    @property
    def has_values(self) -> bool:
        return not np.isnan(self.values).all()

    def on(self, axis: Axis) -> "Series":
        """On other periods, which lie within its own or beside them."""
        assert self.axis, "a file whose times failed is refused before it is joined"
        if np.array_equal(self.axis.starts, axis.starts):
            return self
        rows, inside = self.axis.rows_at(axis.starts)
        values = np.where(inside, self.values[rows], np.nan)
        return replace(self, axis=axis, values=values, unexpected=inside & self.unexpected[rows])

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

    @property
    def currencies(self) -> list[str]:
        return distinct_currencies(name for it in self.series for name in it.currencies)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += error.problems


def read_series(source: Any, choices: Choices) -> Reading:
    columns, spans, time_faults = _timed(read_columns(source, choices), choices)
    table, window, wanted = columns.table, choices.window, columns.having(*h.QUANTITIES, h.FILE)
    name = getattr(source, "attrs", {}).get("name")
    where = name if isinstance(name, str) else table.where
    reading = Reading(where, headings=[*table.columns], notes=columns.notes)
    numbers, currencies = _numbers(columns)
    for k in columns.having(h.FILE):
        assert choices.file_number
        cells = table.cells(k)
        numbers[:, k] = [
            np.nan if it is None else choices.file_number(cell_text(it)) for it in cells
        ]
    minutes = _minutes(columns, numbers, choices)
    columns.faults.extend(time_faults)
    reading.notes += spans.notes if spans else []
    used, covers = set[int](), ""
    if spans and window:
        with reading.collecting():
            starts = (on_clock(it, spans.zone) if spans.zone else it for it in spans.starts)
            used = {k for k, start in enumerate(starts) if window.meets(start)}
        covers = " to ".join(time_text(end(spans.starts, key=str)) for end in (min, max))
    blank = np.asarray(np.isnan(numbers[:, wanted]).all(axis=1)) & bool(wanted)
    for (zone, plant, sequence), rows in _groups(columns).items():
        axis = None
        if spans:
            with reading.collecting():
                axis, rows = make_axis(table, spans, rows, blank, minutes, window, reading.notes)
                used.update(rows)
        if axis:
            reading.axes.append(axis)
            if choices.minutes and not np.allclose(axis.hours, choices.minutes / 60):
                name = Path(table.where).name
                reading.notes.append(f"{name} gives each period's end, which overrides minutes.")
        for k in wanted:
            meaning, heading = columns.meanings[k], table.columns[k]
            is_labelled = not meaning.name or "|" in heading
            if not meaning.name and meaning.role != h.FILE:
                meaning = meaning._replace(name=zone or columns.zone)
                heading += f" {zone}" * bool(zone)
            if plant and meaning.role == h.GENERATION:
                meaning, heading = meaning._replace(part=plant), f"{heading} {plant}"
            heading += f" {sequence}" * bool(sequence)
            values = numbers[rows, k] * meaning.factor + 0.0  # nothing consumed is 0, not -0
            if meaning.role != h.PRICE and meaning.unit.endswith("h") and axis:
                values /= axis.hours
            money = frozenset[str]()
            if meaning.role == h.PRICE:
                money = frozenset([meaning.currency, *(currencies[k][row] for row in rows)])
            gaps = _unexpected(meaning, values, [table.rows[row].cells[k] for row in rows])
            series = Series(where, heading, meaning, money, axis, values, gaps, is_labelled)
            reading.series.append(series if rows else replace(series, beyond=covers))
    faults = _concerning(columns, used) if spans and window else columns.faults
    reading.problems[:0] = [fault.text for fault in faults]
    return reading


def _timed(columns: Columns, choices: Choices) -> tuple[Columns, Spans | None, list[Fault]]:
    """The rows' times, and their faults. A window sets aside the rows with no readable time."""
    table = columns.table
    try:
        return columns, row_spans(columns, choices), []
    except UnreadTimes as error:
        faults = [Fault(text, table.rows[k % len(table.rows)].line) for k, text in error.cells]
    except InputError as error:
        return columns, None, [Fault(text) for text in error.problems]
    unread = {fault.line for fault in faults}
    if choices.window and (rows := [row for row in table.rows if row.line not in unread]):
        rest = columns._replace(table=replace(table, rows=rows))
        with suppress(InputError):
            return rest, row_spans(rest, choices), faults
    return columns, None, faults


def _concerning(columns: Columns, rows: Collection[int]) -> list[Fault]:
    """The faults of the whole table, of these rows, and of those set aside next to them."""
    lines, wanted = [0, *(row.line for row in columns.table.rows)], {0}
    for k in rows:
        wanted.update(range(lines[k] + 1, lines[k + 2] if k + 2 < len(lines) else lines[-1] + 2))
    return [fault for fault in columns.faults if fault.line in wanted]


def _numbers(columns: Columns) -> tuple[Floats, dict[int, list[str]]]:
    """The table as an array, with infinity for a cell at fault, and each price's currency."""
    rows = [(line, list(cells)) for line, cells in columns.table.rows]
    beside, currencies = columns.having(h.CURRENCY)[:1], defaultdict(list)
    for k in columns.having(h.PRICE):
        for _, cells in rows:
            cells[k], money = split_amount(cells[k])
            if not money and beside and not is_missing(cells[beside[0]]):
                money = currency_name(cell_text(cells[beside[0]]))
            currencies[k].append(money)
    table = replace(columns.table, rows=[Row(*it) for it in rows])
    wanted = columns.having(*h.QUANTITIES, h.MINUTES)
    numbers = np.full((len(rows), len(table.columns)), np.nan)
    for row, filled in zip(table.rows, numbers, strict=True):
        for k in wanted:
            try:
                number = None if is_missing(row.cells[k]) else table.number(row.cells[k])
                if number is not None and abs(number) > _LARGEST:
                    raise ValueError(f"{number:g} is too large; give MW, MVAr or a price per MWh")
                filled[k] = np.nan if number is None else number
            except ValueError as error:
                filled[k] = np.inf
                columns.faults.append(Fault(f"{table.place(row, k)}: {error}", row.line))
    return numbers, currencies


def _minutes(columns: Columns, numbers: Floats, choices: Choices) -> list[float] | None:
    if not (found := columns.having(h.MINUTES)):
        return None if choices.minutes is None else [choices.minutes] * len(numbers)
    if choices.minutes is not None:
        columns.faults.append(Fault("has a minutes column, and minutes is set too; keep one"))
    return np.nan_to_num(numbers[:, found[0]]).tolist()


def _groups(columns: Columns) -> dict[tuple[str, ...], list[int]]:
    """A long table's rows by zone, type of plant and auction."""
    table, when = columns.table, columns.having(h.TIME, h.END)
    is_long = len({tuple(row.cells[k] for k in when) for row in table.rows}) < len(table.rows)
    # In a table of rpd's own columns, with one row for each time, a zone is only a remark.
    is_long |= not all(
        columns.meanings[k].is_exact or fold(table.columns[k]).startswith(fold(h.PRICE))
        for k in columns.having(*h.QUANTITIES)
    )
    keys = []
    for role in (h.ZONE, h.PLANT_TYPE, h.SEQUENCE):
        found = columns.having(role)
        texts = list(map(cell_text, table.cells(found[0]))) if found else [""] * len(table.rows)
        names = {text: h.zone_name(text) for text in dict.fromkeys(texts) if text}
        spelt = {name.casefold(): name for name in reversed(names.values())}  # 'no1' is 'NO1'
        names = {text: spelt[name.casefold()] for text, name in names.items()}
        if len(spelt) > 1 and is_long:
            columns.faults.extend(
                Fault(f"{table.place(row, found[0])}: the cell is empty; fill it", row.line)
                for row, text in zip(table.rows, texts, strict=True)
                if not text
            )
            keys.append([names.get(text, "") for text in texts])
            continue
        if len(spelt) > 1:
            columns.notes.append(f"The schedule's {role} changes from row to row, and is ignored.")
        only = spelt.popitem()[1] if len(spelt) == 1 and role != h.SEQUENCE else ""
        keys.append([only] * len(texts))
    groups = defaultdict(list)
    for number, key in enumerate(zip(*keys, strict=True)):
        groups[key].append(number)
    return groups


def _unexpected(meaning: Meaning, values: Floats, cells: list[Any]) -> Flags:
    """For a type of plant n/e means 'not expected', and pumps that stand still have no entry.

    SMARD goes from zeros to dashes once the last plant of a type has closed.
    """
    gaps = np.isnan(values) & bool(meaning.part)
    if gaps.any() and not meaning.is_consumed:
        has_closed = not np.nan_to_num(values).any()
        for k in np.flatnonzero(gaps):
            gaps[k] = fold(cell_text(cells[k])) == "ne" or (has_closed and cells[k] == "-")
    return gaps
