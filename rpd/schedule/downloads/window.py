"""The part of a schedule that is run: the periods that start from `first` to `last`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import Any

from rpd.errors import InputError
from rpd.schedule.downloads.clocks import on_clock
from rpd.schedule.downloads.times import read_times, time_text

_SECOND = timedelta(seconds=1)
_HAS_CLOCK = re.compile(r".{6,}[T ]\d\d?[:.]\d\d.*|\d{8}T\d+.*", re.IGNORECASE)


@dataclass(frozen=True)
class Window:
    """A bound with no offset is read on the clock of `zone`, or else as the times are written."""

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
    flag = "--from" if keyword == "first" else "--to"
    return read_times([value], [f"{keyword} ({flag})"], "the range", day_first)[0][0]
