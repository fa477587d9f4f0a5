"""Which of a table's columns give the time, and how they are read together."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from rpd.errors import InputError
from rpd.files.tables.table import Table, cell_text, fold
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.clocks import find_zone, named_zone
from rpd.schedule.downloads.headings import END, TIME, Meaning
from rpd.schedule.downloads.spans import (
    Spans,
    as_ends,
    clock_text,
    dated,
    has_clock,
    is_clock,
    numbered_hours,
    read_spans,
)


class _Column(NamedTuple):
    heading: str
    meaning: Meaning
    cells: list[Any]


def row_spans(table: Table, meanings: Sequence[Meaning], choices: Choices) -> Spans:
    """Each row's start and perhaps its end, with the zone in which to read them."""
    day, (heading, meaning, cells), end = _time_columns(table, meanings, choices)
    clock = meaning.name or (day and day.meaning.name)
    zone = named_zone(clock) if clock else choices.zone or _own_zone(cells[0])
    day_first = choices.day_first
    if day_first is None and fold(heading).startswith("mtu") and " - " in cell_text(cells[0]):
        day_first = True  # as ENTSO-E writes them

    def read(starts: Sequence[Any]) -> Spans:
        places = [table.place(row) for row in table.rows]
        return read_spans(starts, end.cells if end else None, places, table.where, day_first)

    if day and not end and all(clock_text(cell).isdecimal() for cell in cells):
        hours = [int(clock_text(cell)) for cell in cells]
        if meaning.role == END or _count_from_one(table, heading, hours, zone, choices):
            days = read([dated(cell, "") for cell in day.cells])
            days.notes.append(f"Hour 1 in {heading!r} is taken to start at midnight.")
            return days._replace(starts=numbered_hours(days.starts, hours, zone), zone=zone)
    if day:
        pairs = zip(day.cells, cells, strict=True)
        cells = [None if time is None else dated(date, time) for date, time in pairs]
    spans = read(cells)
    if meaning.role == END:
        spans = as_ends(spans, choices.minutes)
    elif not spans.ends and heading not in choices.columns and _run_to_24(cells, spans):
        spans = as_ends(spans, choices.minutes)
        spans.notes.append(f"{heading!r} runs to 24:00, so each time is the end of its period.")
    return spans._replace(zone=zone if clock else spans.zone or zone)


def _time_columns(
    table: Table, meanings: Sequence[Meaning], choices: Choices
) -> tuple[_Column | None, _Column, _Column | None]:
    """The dates if they stand apart, the starts or failing those the ends, and the ends."""
    ends, clocks, moments, days = (list[_Column]() for _ in range(4))
    for k, meaning in enumerate(meanings):
        if meaning.role in (TIME, END):
            column = _Column(table.columns[k], meaning, [row.cells[k] for row in table.rows])
            if meaning.role == END:
                ends.append(column)
            elif _holds_clocks(column):
                clocks.append(column)
            else:
                (moments if any(map(has_clock, column.cells)) else days).append(column)

    def one(found: Sequence[_Column]) -> _Column:
        return _one(table, found, choices)

    end = one(ends) if ends else None
    if moments:
        return None, one(moments), end
    if days and clocks:
        return one(days), one(clocks), end
    if days and end and _holds_clocks(end):
        return one(days), end, None
    if days or clocks:
        return None, one(days or clocks), end
    if end is None:
        raise InputError.listing(table.where, ["no column holds times; head one 'time'"])
    return None, end, None


def _holds_clocks(column: _Column) -> bool:
    return any(map(is_clock, column.cells[:10]))


def _one(table: Table, found: Sequence[_Column], choices: Choices) -> _Column:
    """Of several columns of times, the one that is asked for or that leaves no doubt."""
    for kept in (
        found,
        [it for it in found if choices.picks(it.heading)],
        [it for it in found if fold(it.heading) == TIME],
        [it for it in found if it.meaning.name],
    ):
        if len(kept) == 1:
            return kept[0]
    names = " and ".join(repr(it.heading) for it in found)
    problem = f"{names} could each give the time; choose with --use {found[0].heading!r}"
    raise InputError.listing(table.where, [problem])


def _count_from_one(
    table: Table, heading: str, hours: Sequence[int], zone: ZoneInfo | None, choices: Choices
) -> bool:
    if 0 in hours or heading in choices.columns or re.search("start|begin|from", heading.lower()):
        return False
    if max(hours) > 25:
        problem = f"counts to {max(hours)}, so it holds no hours; write times such as 00:15"
    elif max(hours) == 25 and zone is None:
        problem = "has an hour 25; set timezone (such as Europe/Oslo)"
    elif max(hours) < 24:
        problem = (
            f"has neither 0 nor 24, so hour {hours[0]} may start or end at {hours[0]:02d}:00; "
            f"say which with --column '{heading}=time' or --column '{heading}=end'"
        )
    else:
        return True
    raise InputError.listing(table.where, [f"column {heading!r} {problem}"])


def _run_to_24(cells: Sequence[Any], spans: Spans) -> bool:
    """01:00 to 24:00 is one whole day, which it would not be if those were starts."""
    if not any(isinstance(cell, str) and re.search(r"[ T]24[:.]00", cell) for cell in cells):
        return False
    first = min(as_ends(spans, None).starts, key=str)
    return len(cells) > 1 and (first.hour, first.minute) == (0, 0)


def _own_zone(cell: Any) -> ZoneInfo | None:
    """The named zone that a DataFrame's times carry, from zoneinfo or pytz."""
    zone = getattr(cell, "tzinfo", None)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return find_zone(name) if name else None
