"""When each row starts and ends: from a range in one cell, or from columns of dates and hours."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from statistics import multimode
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from rpd.errors import InputError
from rpd.files.tables.table import cell_text, fold
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.columns import Columns
from rpd.schedule.downloads.layouts import END, TIME, Meaning
from rpd.schedule.downloads.times import (
    SUMMER,
    WINTER,
    UnreadTimes,
    find_zone,
    named_zone,
    on_clock,
    read_times,
    split_clock_name,
)

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_CLOCK = r"\d\d?(?::\d\d:\d\d|[:.]\d\d)?(?: ?[AaPp][Mm])?"
_CLOCKS = re.compile(rf"{_CLOCK}(?: ?(?:[-–—]|to) ?{_CLOCK})?")
_WITH_CLOCK = re.compile(rf"(?P<date>\d{{8}}|\w+\W{{1,2}}\w+\W{{1,2}}\d{{1,4}})(?:T|,? ){_CLOCK}")
_RANGE = re.compile(r" - | ?[–—] ?| to |(?<=:\d\d)/(?=\d{4}-)|(?<=Z)/")
_TIGHT_RANGE = re.compile(
    rf"(.{{6,}}?[T ]\d\d?[:.]\d\d(?::\d\d)?) ?-(\d\d?[:.]\d\d(?::\d\d)?|.{{6,}}[T ]{_CLOCK})"
    r"|(.{6,}? \d\d?)-(\d\d?)"
)
_OR_OFFSET = re.compile(r".{6,}?([T ])(\d\d?):(\d\d)(:\d\d)? ?-(\d\d?):(\d\d)")
_HALF_HOUR_OFFSETS = (150, 210, 270, 570)


class Spans(NamedTuple):
    """`zone` is the one that the cells name, if any."""

    starts: list[datetime]
    ends: list[datetime] | None
    zone: ZoneInfo | None
    notes: list[str]


class _Column(NamedTuple):
    heading: str
    meaning: Meaning
    cells: list[Any]


def row_spans(columns: Columns, choices: Choices) -> Spans:
    """Each row's start and perhaps its end, with the zone in which to read them."""
    day, (heading, meaning, cells), end = _time_columns(columns, choices.use)
    clock = meaning.name or (day and day.meaning.name)
    zone = named_zone(clock) if clock else choices.zone or _own_zone(cells[0])
    day_first = choices.day_first
    if day_first is None and fold(heading).startswith("mtu") and " - " in cell_text(cells[0]):
        day_first = True  # as ENTSO-E writes them
    places = [columns.table.place(row) for row in columns.table.rows]
    if day and not end and all(_clock_text(cell).isdecimal() for cell in cells):
        hours = [int(_clock_text(cell)) for cell in cells]
        if meaning.role == END or _count_from_one(heading, hours, zone, choices):
            days = _read_spans([_dated(cell, "") for cell in day.cells], None, places, day_first)
            days.notes.append(f"Hour 1 in {heading!r} is taken to start at midnight.")
            return days._replace(starts=_numbered_hours(days.starts, hours, zone), zone=zone)
    if day:
        pairs = zip(day.cells, cells, strict=True)
        cells = [None if time is None else _dated(date, time) for date, time in pairs]
    spans = _read_spans(cells, end.cells if end else None, places, day_first)
    if meaning.role == END:
        spans = _as_ends(spans, choices.minutes)
    elif not spans.ends and heading not in choices.columns and _run_to_24(cells, spans):
        spans = _as_ends(spans, choices.minutes)
        spans.notes.append(f"{heading!r} runs to 24:00, so each time is the end of its period.")
    return spans._replace(zone=zone if clock else spans.zone or zone)


def _time_columns(
    columns: Columns, use: Sequence[str]
) -> tuple[_Column | None, _Column, _Column | None]:
    """The dates if they stand apart, the starts or failing those the ends, and the ends."""
    ends, clocks, moments, days = (list[_Column]() for _ in range(4))
    for k in columns.having(TIME, END):
        column = _Column(columns.table.columns[k], columns.meanings[k], columns.table.cells(k))
        if column.meaning.role == END:
            ends.append(column)
        elif any(map(_is_clock, column.cells[:10])):
            clocks.append(column)
        else:
            (moments if any(map(_has_clock, column.cells)) else days).append(column)
    end = _one(ends, use) if ends else None
    if days and clocks and not moments:
        return _one(days, use), _one(clocks, use), end
    if days and end and not moments and any(map(_is_clock, end.cells[:10])):
        return _one(days, use), end, None
    if starts := moments or days or clocks:
        return None, _one(starts, use), end
    if end is None:
        raise InputError("no column holds times; head one 'time'")
    return None, end, None


def _one(found: Sequence[_Column], use: Sequence[str]) -> _Column:
    """Of several columns of times, the one that is asked for or that leaves no doubt."""
    for kept in (
        found,
        [it for it in found if any(fold(word) in fold(it.heading) for word in use)],
        [it for it in found if fold(it.heading) == TIME],
        [it for it in found if it.meaning.name],
    ):
        if len(kept) == 1:
            return kept[0]
    names = " and ".join(repr(it.heading) for it in found)
    raise InputError(f"{names} could each give the time; choose with --use {found[0].heading!r}")


def _count_from_one(
    heading: str, hours: Sequence[int], zone: ZoneInfo | None, choices: Choices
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
    raise InputError(f"column {heading!r} {problem}")


def _run_to_24(cells: Sequence[Any], spans: Spans) -> bool:
    """01:00 to 24:00 is one whole day, which it would not be if those were starts."""
    if not any(isinstance(cell, str) and re.search(r"[ T]24[:.]00", cell) for cell in cells):
        return False
    first = min(_as_ends(spans, None).starts, key=str)
    return len(cells) > 1 and (first.hour, first.minute) == (0, 0)


def _own_zone(cell: Any) -> ZoneInfo | None:
    """The named zone that a DataFrame's times carry, from zoneinfo or pytz."""
    zone = getattr(cell, "tzinfo", None)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return find_zone(name) if name else None


def _read_spans(
    cells: list[Any], end_cells: list[Any] | None, places: list[str], day_first: bool | None
) -> Spans:
    texts = {cell for cell in cells if isinstance(cell, str)}
    may_be_tight = not _are_offsets(texts)
    halves = {text: _halves(text, may_be_tight) for text in texts}
    pairs = [halves[cell] if isinstance(cell, str) else (cell, None) for cell in cells]
    firsts, lasts = [first for first, _ in pairs], end_cells or [last for _, last in pairs]
    has_ends = end_cells is not None or any(last is not None for last in lasts)
    if has_ends and None in lasts and None not in firsts:
        lacking = (k for k, last in enumerate(lasts) if last is None)
        raise UnreadTimes([(k, f"{places[k]} has no end; give it one") for k in lacking])
    both = [*firsts, *lasts] if has_ends else firsts
    bare = {text: _without_clock_name(text) for text in set(both) if isinstance(text, str)}
    both, names = map(list, zip(*(bare.get(cell, (cell, "")) for cell in both), strict=True))
    count, undated = len(cells), set[int]()
    clocks = {cell for cell in set(both[count:]) if _is_clock(cell)}
    for k in range(count, len(both)):
        if both[k] in clocks and not _is_clock(both[k - count]):
            both[k] = _without_clock_name(_dated(both[k - count], both[k]))[0]
            undated.add(k)
    times, notes = read_times(both, places * (1 + has_ends), day_first)
    zones = {named_zone(name) for name in set(names) if name}
    if len(zones) > 1:
        raise InputError("its times name several time zones; write UTC offsets")
    if SUMMER & set(names):  # only then does CET mean the second of two equal hours
        times = [it.replace(fold=name in WINTER) for it, name in zip(times, names, strict=True)]
    ends = [_end(times[k - count], times[k], k in undated) for k in range(count, len(times))]
    for k, end in enumerate(ends):  # a zone at the end of a range holds for all of it
        times[k] = times[k].replace(tzinfo=times[k].tzinfo or end.tzinfo)
    return Spans(times[:count], ends or None, next(iter(zones), None), notes)


def _as_ends(spans: Spans, minutes: float | None) -> Spans:
    """Times that mark the end of their periods."""
    clock_times = sorted({moment.replace(tzinfo=None) for moment in spans.starts})
    steps = [later - earlier for earlier, later in pairwise(clock_times)]
    step = timedelta(minutes=minutes) if minutes else min(multimode(steps), default=_HOUR)
    return spans._replace(starts=[moment - step for moment in spans.starts])


def _numbered_hours(
    days: Sequence[datetime], hours: Sequence[int], zone: ZoneInfo | None
) -> list[datetime]:
    """Hours 1 to 24. Some markets count 1 to 23 and 1 to 25 when the clocks change."""
    of_day = defaultdict(set)
    for day, hour in zip(days, hours, strict=True):
        of_day[day].add(hour)
    starts = []
    for day, hour in zip(days, hours, strict=True):
        start = day + (hour - 1) * _HOUR
        if zone and max(of_day[day]) * _HOUR == on_clock(day + _DAY, zone) - on_clock(day, zone):
            start = on_clock(day, zone) + (hour - 1) * _HOUR
        starts.append(start)
    return starts


def _halves(text: str, may_be_tight: bool) -> tuple[str, str | None]:
    text = " ".join(text.split())
    first, *rest = _RANGE.split(text)
    if len(rest) == 1 and (_WITH_CLOCK.match(first) or not _is_clock(rest[0])):
        return first, rest[0]
    bare, name = split_clock_name(text)
    if may_be_tight and (found := _TIGHT_RANGE.fullmatch(bare)):
        return f"{found[1] or found[3]} {name}".strip(), found[2] or found[4]
    return text, None


def _are_offsets(texts: set[str]) -> bool:
    """In 00:00-01:00, an offset stays put from row to row, and the end of a range moves on."""
    found = [it for text in texts if (it := _OR_OFFSET.fullmatch(" ".join(text.split())))]
    pairs = {(60 * int(it[2]) + int(it[3]), 60 * int(it[5]) + int(it[6])) for it in found}
    tails = {tail for _, tail in pairs}
    if not tails or max(tails) - min(tails) not in (0, 60) or max(tails) > 12 * 60:
        return False
    if any(tail % 60 and tail not in _HALF_HOUR_OFFSETS for tail in tails):
        return False
    if len(pairs) == 1 and all(it[1] == "T" or it[4] for it in found):
        return True
    lengths = {(tail - start) % (24 * 60) for start, tail in pairs}
    return not (len(lengths) == 1 and 0 < min(lengths) <= 60)


def _without_clock_name(text: str) -> tuple[str, str]:
    """A bare hour also gets its minutes. A plain UTC stays: it is read as an offset."""
    bare, name = split_clock_name(text)
    if name.upper()[:3] in ("UTC", "GMT") and "/" not in name:
        return text.replace("(", "").replace(")", ""), ""
    return re.sub(r"((?:\d{4}|[-/.]\d\d) \d\d?)$", r"\1:00", bare), name.upper()


def _end(start: datetime, end: datetime, is_undated: bool) -> datetime:
    if end.minute % 15 == 14:  # 00:00 - 00:59 names its last minute
        end = end.replace(second=0) + timedelta(minutes=1)
    behind = start.replace(tzinfo=None) - end.replace(tzinfo=None)
    clocks_go_back = behind < _HOUR and 1 <= start.hour <= 3
    return end + _DAY if is_undated and behind >= timedelta() and not clocks_go_back else end


def _is_clock(cell: Any) -> bool:
    """A time of day, an hour's number or a range of them, with no date."""
    return bool(_CLOCKS.fullmatch(split_clock_name(_clock_text(cell))[0]))


def _has_clock(cell: Any) -> bool:
    """A date that comes with a time other than midnight."""
    if isinstance(cell, datetime):
        return cell.time() != time()
    found = _WITH_CLOCK.match(cell_text(cell))
    return bool(found and re.search("[1-9]", found[0][found.end("date") :]))


def _clock_text(cell: Any) -> str:
    if isinstance(cell, datetime) and cell.date() == date(1900, 1, 1):  # a spreadsheet's 24:00
        cell = cell - datetime(1899, 12, 31)
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        return "{:02d}:{:02d}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return re.sub(r"^(\d\d?)[.,]0$", r"\1", " ".join(cell_text(cell).split()))


def _dated(day: Any, clock: Any) -> str:
    """A date's cell and a clock's as one text."""
    text = f"{day:%Y-%m-%d}" if isinstance(day, date) else cell_text(day)
    found = _WITH_CLOCK.match(text)
    return f"{found['date'] if found else text} {_clock_text(clock)}".strip()
