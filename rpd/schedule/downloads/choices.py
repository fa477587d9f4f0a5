"""The user's answers to what a schedule's files leave open, and the part of it to run."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import Any

from rpd.errors import InputError
from rpd.files.tables.table import fold
from rpd.rules import is_number
from rpd.schedule.downloads.layouts import read_heading
from rpd.schedule.downloads.times import find_zone, on_clock, read_times, time_text

MOST_MINUTES = 366 * 24 * 60
MEANINGS = "time, end, minutes, energy_price, load:NAME, load_mvar:NAME or generation:NAME"
_SECOND = timedelta(seconds=1)
_HAS_CLOCK = re.compile(r".{6,}[T ]\d\d?[:.]\d\d.*|\d{8}T\d+.*", re.IGNORECASE)


class Choices:
    """`run_day` explains the keywords."""

    # In a day of grid files: the number that stands for a file's name in the schedule's values.
    file_number: Callable[[str], int] | None = None

    def __init__(
        self,
        *,
        encoding: str | None = None,
        timezone: str | None = None,
        day_first: bool | None = None,
        minutes: float | None = None,
        use: str | Sequence[str] | None = None,
        columns: Mapping[str, str | None] | None = None,
        first: Any = None,
        last: Any = None,
    ) -> None:
        if minutes is not None and not (is_number(minutes) and 0 < minutes <= MOST_MINUTES):
            raise InputError(f"minutes is {minutes!r}; give a period's length, such as 15 or 60")
        if day_first not in (None, True, False):
            raise InputError(f"day_first is {day_first!r}; give True or False")
        self.encoding, self.day_first = encoding, day_first
        self.minutes = None if minutes is None else float(minutes)
        self.zone = None if timezone is None else find_zone(timezone)
        self.window = Window.of(first, last, day_first, self.zone)
        self.use: list[Any] = (
            list(use) if isinstance(use, list | tuple | set) else [use] * (use is not None)
        )
        if not all(isinstance(text, str) and fold(text) for text in self.use):
            raise InputError(f"use is {use!r}; give a part of a heading, or a zone")
        if not isinstance(columns or {}, Mapping):
            raise InputError(f"columns is {columns!r}; give a dict from headings to meanings")
        self.columns = {str(key).strip(): it or "" for key, it in (columns or {}).items()}
        for heading, meaning in self.columns.items():
            if meaning and not (isinstance(meaning, str) and read_heading(meaning).role):
                raise InputError(f"column {heading!r} cannot be {meaning!r}; give {MEANINGS}")


@dataclass(frozen=True)
class Window:
    """The periods that start from `first` to `last`.

    A bound with no offset is read on the clock of `zone`, or else as the times are written.
    """

    first: datetime | None = None
    last: datetime | None = None
    zone: tzinfo | None = None

    @classmethod
    def of(cls, first: Any, last: Any, day_first: bool | None, zone: tzinfo | None) -> "Window":
        start, end = _bound("first", first, day_first), _bound("last", last, day_first)
        if end and not (isinstance(last, datetime) or _HAS_CLOCK.fullmatch(str(last).strip())):
            end += timedelta(days=1) - _SECOND
        elif end and re.search("[T ]24[:.]00", str(last)):
            end -= _SECOND
        if start and end and (start.tzinfo is None) == (end.tzinfo is None) and start > end:
            raise InputError(f"first, {first}, lies after last, {last}; swap them")
        return cls(start, end, zone)

    def __bool__(self) -> bool:
        return bool(self.first or self.last)

    def __str__(self) -> str:
        bounds = (("from", self.first), ("to", self.last))
        return " ".join(f"{word} {time_text(it.replace(second=0))}" for word, it in bounds if it)

    def meets(self, start: datetime, minutes: float = 0.0) -> bool:
        """Whether a period starts inside, or reaches in by its length."""
        if self.last and self._after(start, self.last) > 0:
            return False
        late = self._after(start, self.first) if self.first else 0
        return late >= 0 or late + 60 * minutes > 0

    def span(self, starts: Sequence[datetime], minutes: Sequence[float] | None = None) -> slice:
        """Of sorted periods. It has no hole, also where the clocks go back."""
        lengths = minutes or [0.0] * len(starts)
        inside = [k for k, met in enumerate(map(self.meets, starts, lengths)) if met]
        return slice(inside[0], inside[-1] + 1) if inside else slice(0, 0)

    def shortfall(self, times: Sequence[datetime], hours: Sequence[float]) -> list[str]:
        """A note if the periods begin or end inside the window."""
        end = times[-1] + timedelta(hours=hours[-1])
        is_late = self.first and self._after(times[0], self.first) >= 3600 * hours[0]
        is_early = self.last and self._after(end, self.last) <= 0
        if not (is_late or is_early):
            return []
        return [
            f"Of the time {self}, the schedule covers {time_text(times[0])} to {time_text(end)}."
        ]

    def _after(self, moment: datetime, bound: datetime) -> float:
        """In seconds."""
        if bound.tzinfo is None:
            local = on_clock(moment, self.zone) if self.zone and moment.tzinfo else moment
            return (local.replace(tzinfo=None) - bound).total_seconds()
        if moment.tzinfo is None:
            raise InputError(
                f"{time_text(bound)} has a UTC offset, but the schedule's times name no zone; "
                "leave the offset out, or set timezone"
            )
        return (moment - bound).total_seconds()


def _bound(keyword: str, value: Any, day_first: bool | None) -> datetime | None:
    if value is None:
        return None
    if not isinstance(value, str | date) or value != value:
        raise InputError(f"{keyword} is {value!r}; give a date or a time, such as '2025-01-15'")
    place = f"{keyword} ({'--from' if keyword == 'first' else '--to'})"
    try:
        return read_times([value], [place], day_first)[0][0]
    except InputError as error:
        raise InputError.listing("the range", error.problems) from None
