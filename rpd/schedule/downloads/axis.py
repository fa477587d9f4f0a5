"""The sorted periods that some rows of a table stand for: their offsets, lengths and gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby, pairwise
from statistics import multimode
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from rpd.errors import InputError, name_list
from rpd.files.tables.table import Table
from rpd.schedule.downloads.choices import MOST_MINUTES, Window
from rpd.schedule.downloads.spans import Spans
from rpd.schedule.downloads.times import on_clock, seconds, time_text
from rpd_numba.jit import Flags, Floats, Ints

_ZERO, _MINUTE, _HOUR = timedelta(), timedelta(minutes=1), timedelta(hours=1)
_CLOCK_CHANGE = "if the clocks change here, set timezone (such as Europe/Oslo) or write UTC offsets"


@dataclass(frozen=True, eq=False)
class Axis:
    """Sorted periods. `zone` names their clock, if that is known."""

    times: list[datetime]
    hours: list[float]
    zone: str | None

    @cached_property
    def starts(self) -> Floats:
        """In seconds."""
        return np.array([seconds(moment) for moment in self.times])

    @cached_property
    def ends(self) -> Floats:
        return self.starts + np.round(3600 * np.array(self.hours), 3)

    def rows_at(self, moments: Floats) -> tuple[Ints, Flags]:
        """The period that each moment lies in, and whether there is one."""
        rows = np.searchsorted(self.starts, moments, "right") - 1
        return rows, (rows >= 0) & (moments < self.ends[rows])


class _Period(NamedTuple):
    start: datetime
    minutes: float
    place: str

    @property
    def end(self) -> datetime:
        return self.start + self.minutes * _MINUTE


def make_axis(
    table: Table,
    spans: Spans,
    rows: list[int],
    blank: Flags,
    minutes: Sequence[float] | None,
    window: Window,
    notes: list[str],
) -> tuple[Axis | None, list[int]]:
    """The periods of those rows that meet the window, and the rows in the same order.

    The rows outside still help to tell how long a period is.
    """
    zone, is_given = spans.zone, bool(spans.ends or minutes)
    # Older downloads keep an empty row for the hour that the clocks skip.
    rows = [k for k in rows if not (blank[k] and _jump(spans.starts[k], zone) > _ZERO)] or rows
    rows = [k for k in rows if not _is_at_other_change(spans.starts[k], zone, window)]
    places = {k: table.place(table.rows[k]) for k in rows}
    placed = _in_zone([spans.starts[k] for k in rows], list(places.values()), table.where, zone)
    times = dict(zip(rows, placed, strict=True))
    rows = sorted(rows, key=times.__getitem__)
    starts = [times[k] for k in rows]
    if spans.ends:
        lengths = [_length(spans.starts[k], times[k], spans.ends[k], zone) / _MINUTE for k in rows]
    else:
        lengths = [minutes[k] for k in rows] if minutes else assumed_minutes(starts)
    inside = window.span(starts, lengths)
    if not (rows := rows[inside]):
        return None, []
    periods = list(map(_Period, starts[inside], lengths[inside], map(places.__getitem__, rows)))
    problems = [
        f"{it.place}: the period does not end after it starts; correct the times, or set "
        "timezone if the clocks change here"
        if spans.ends and it.minutes <= 0
        else f"{it.place}: minutes is {it.minutes:g}; give one such as 15 or 60"
        for it in periods
        if is_given and not 0 < it.minutes <= MOST_MINUTES
    ]
    if problems := problems or list(_misfits(periods, gaps_allowed=is_given)):
        raise InputError.listing(table.where, problems)
    notes += _notes(periods, is_given, has_ends=bool(spans.ends))
    return Axis(
        starts[inside], [it.minutes / 60 for it in periods], zone.key if zone else None
    ), rows


def assumed_minutes(times: Sequence[datetime]) -> list[float]:
    """A market may change its resolution, but a step that stands alone is a gap or a slip."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    usual = min(multimode(step for step in steps if step), default=_HOUR)
    lengths: list[timedelta] = []
    for step, run in groupby(steps):
        count = len(list(run))
        is_resolution = count > 1 and _ZERO < step <= _HOUR
        lengths += [step if is_resolution else lengths[-1] if lengths else usual] * count
    return [length / _MINUTE for length in (*lengths, lengths[-1] if lengths else usual)]


def _misfits(periods: Sequence[_Period], gaps_allowed: bool) -> Iterator[str]:
    for it, (following, _, place) in pairwise(periods):
        both = f"{it.place} and {place}"
        hint = f"; {_CLOCK_CHANGE}" if following.tzinfo is None and following.hour <= 4 else ""
        if following == it.start:
            yield f"{both}: {time_text(following)} is repeated; keep one row{hint}"
        elif following < it.end:
            yield (
                f"{both}: {time_text(following)} starts within the {it.minutes:g} minutes from "
                f"{time_text(it.start)}; correct the time, or give each row its length in a "
                "minutes column"
            )
        elif following > it.end and not gaps_allowed:
            yield (
                f"{both}: there is a gap from {time_text(it.end)} to {time_text(following)}; fill "
                f"it, or set minutes to {it.minutes:g} to run without it{hint}"
            )


def _notes(periods: Sequence[_Period], is_given: bool, has_ends: bool) -> Iterator[str]:
    if gaps := [(it.end, then.start) for it, then in pairwise(periods) if then.start > it.end]:
        named = name_list(f"{time_text(start)} to {time_text(end)}" for start, end in gaps)
        yield f"The schedule has gaps, which the totals leave out: {named}."
    changes = [next(run) for _, run in groupby(periods, lambda it: it.minutes)]
    if not is_given and (len(periods) == 1 or len(changes) > 1 or periods[0].minutes > 60):
        named = name_list(f"{it.minutes:g} minutes from {time_text(it.start)}" for it in changes)
        yield f"Periods are taken to last {named}; if not, set minutes."
    if has_ends and periods[0].start.tzinfo is None:
        for long in (75, 90, 120):  # a market period, and the hour that the clocks skip
            if len(odd := [it for it in periods if it.minutes == long]) == 1 < len(periods):
                yield (
                    f"The period in {odd[0].place} lasts {long / 60:g} h; if the clocks change "
                    "there, set timezone."
                )


def _is_at_other_change(start: datetime, zone: ZoneInfo | None, window: Window) -> bool:
    """Whether a row lies at a clock change that the window does not meet."""
    if not (window and zone and _jump(start, zone)):
        return False
    return not window.meets(on_clock(start.replace(minute=0, fold=0), zone), 120)


def _jump(moment: datetime, zone: ZoneInfo | None) -> timedelta:
    """How far the clocks jump, if this local time lies in the hour that they skip or repeat."""
    if zone is None or moment.tzinfo:
        return _ZERO
    before, after = (zone.utcoffset(moment.replace(fold=fold)) or _ZERO for fold in (0, 1))
    return after - before


def _in_zone(
    times: Sequence[datetime], places: Sequence[str], where: str, zone: ZoneInfo | None
) -> list[datetime]:
    """Times with the zone's offsets. Of an hour that occurs twice, summer time comes first."""
    if zone is None:
        for moment, place in zip(times, places, strict=True):
            if (moment.tzinfo is None) != (times[0].tzinfo is None):
                problem = f"only one of {places[0]} and {place} has a UTC offset"
                raise InputError.listing(where, [f"{problem}; give all one, or set timezone"])
        return list(times)
    placed, problems = list[datetime](), list[str]()
    seen, doubled = set[datetime](), ""
    for moment, place in zip(times, places, strict=True):
        if _jump(moment, zone) > _ZERO:
            problems.append(
                f"{place}: the clocks in {zone.key} skip {time_text(moment)}; remove the row or "
                "correct timezone"
            )
        elif moment in seen and not moment.fold and _jump(moment, zone):
            moment, doubled = moment.replace(fold=1), place
        placed.append(on_clock(moment, zone))
        seen.add(moment)
    if doubled and placed != sorted(placed):
        problems.append(
            f"{doubled}: this time occurs twice in {zone.key}, and the rows are not in order; "
            "sort them from early to late, or write UTC offsets"
        )
    if problems:
        raise InputError.listing(where, problems)
    return placed


def _length(start: datetime, placed: datetime, end: datetime, zone: ZoneInfo | None) -> timedelta:
    """`placed` is `start` with its offset. Where the clocks go back, the nearest end is meant."""
    if zone is None or end.tzinfo:
        return (end if end.tzinfo else end.replace(tzinfo=placed.tzinfo)) - placed
    lengths = [on_clock(end.replace(fold=0), zone) - placed]
    if _jump(end, zone) < _ZERO:
        lengths.append(on_clock(end.replace(fold=1), zone) - placed)
    if _jump(start, zone):  # the first 02:00 - 03:00 ends before 03:00 comes
        lengths.append(end - start)
    return min((length for length in lengths if length > _ZERO), default=_ZERO)
