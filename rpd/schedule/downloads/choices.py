"""The user's answers to what a schedule's files leave open."""

from collections.abc import Mapping, Sequence
from typing import Any

from rpd.errors import InputError
from rpd.files.tables.table import fold
from rpd.rules import is_number
from rpd.schedule.downloads.clocks import find_zone
from rpd.schedule.downloads.headings import read_heading
from rpd.schedule.downloads.window import Window

MOST_MINUTES = 366 * 24 * 60
MEANINGS = "time, end, minutes, energy_price, load:NAME, load_mvar:NAME or generation:NAME"


class Choices:
    """`run_day` explains the keywords."""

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
        self.use = texts([] if use is None else use, "use", "a part of a heading, or a zone")
        if not isinstance(columns or {}, Mapping):
            raise InputError(f"columns is {columns!r}; give a dict from headings to meanings")
        self.columns = {str(key).strip(): it or "" for key, it in (columns or {}).items()}
        for heading, meaning in self.columns.items():
            if meaning and not (isinstance(meaning, str) and read_heading(meaning).role):
                raise InputError(f"column {heading!r} cannot be {meaning!r}; give {MEANINGS}")

    def picks(self, text: str) -> bool:
        return any(fold(wanted) in fold(text) for wanted in self.use)


def texts(value: Any, keyword: str, wanted: str) -> list[str]:
    """One text, or several."""
    listed = list(value) if isinstance(value, list | tuple | set) else [value]
    if not all(isinstance(text, str) and fold(text) for text in listed):
        raise InputError(f"{keyword} is {value!r}; give {wanted}")
    return listed
