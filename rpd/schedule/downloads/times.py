"""Dates, times and time zones, as they are typed in different countries."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from rpd.errors import InputError
from rpd.files.tables.table import cell_text

_DATE_AND_CLOCK = re.compile(
    r"(?P<date>.{6,}?)(?:T|,? )(?P<hour>\d\d?)(?P<mark>[:.])(?P<minute>\d\d)"
    r"(?:(?P=mark)(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[AP])\.?M\.?)? ?"
    r"(?P<zone>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<ahead>\d\d?)(?::?(?P<minutes_ahead>[0-5]\d))?)?",
    re.IGNORECASE,
)
_PLAIN_DATES = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"]
_PLAIN_DATES += [
    order.format(month=month, year=year)
    for order in ("%d {month} {year}", "%d-{month}-{year}", "{month} %d {year}")
    for month in ("%b", "%B")
    for year in ("%Y", "%y")
]
_DAY_OR_MONTH = re.compile(r"\s*\d\d?([./-])")
_YEARS = range(1900, 2200)
# Markets write CET all the year round, and mean the clock that changes in summer.
_ZONES = {
    "CET": "Europe/Brussels",
    "CEST": "Europe/Brussels",
    "EET": "Europe/Helsinki",
    "EEST": "Europe/Helsinki",
    "WET": "Europe/Lisbon",
    "WEST": "Europe/Lisbon",
    "BST": "Europe/London",
    "GMT": "UTC",
    "UTC": "UTC",
}
SUMMER = frozenset({"CEST", "EEST", "WEST", "BST"})
WINTER = frozenset({"CET", "EET", "WET"})
_SHORT = "|".join(_ZONES)
_CLOCK_NAME = re.compile(
    rf"[(\[]?(?<![a-z])((?:UTC|GMT) ?[+-]\d\d?(?::00)?|(?:{_SHORT})(?:/(?:{_SHORT}))?"
    r"|(?:Europe|America|Asia|Africa|Atlantic|Australia|Pacific)/[\w/-]+)(?![a-z\d:+])[)\]]?",
    re.IGNORECASE,
)


class UnreadTimes(InputError):
    """`cells` pairs each problem with the position of its cell."""

    def __init__(self, cells: Sequence[tuple[int, str]]) -> None:
        super().__init__(cells[0][1], (text for _, text in cells))
        self.cells = cells


def time_text(moment: datetime) -> str:
    """ISO 8601, such as 2025-03-30T03:00+02:00."""
    return moment.isoformat(timespec="seconds" if moment.second else "minutes")


def seconds(moment: datetime) -> float:
    """Since 1970. A time with no offset counts as UTC, which has no clock changes."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"timezone is {name!r}; give a name such as Europe/Oslo or UTC") from None


def split_clock_name(text: str) -> tuple[str, str]:
    """'MTU (CET/CEST)' gives 'MTU' and 'CET/CEST'."""
    found = _CLOCK_NAME.search(text)
    return (text.replace(found[0], " ").strip(), found[1]) if found else (text, "")


def named_zone(clock: str) -> ZoneInfo:
    if ahead := re.search(r"[+-]\d+", clock):
        return find_zone(f"Etc/GMT{-int(ahead[0]):+d}")  # these names count westwards
    return find_zone(_ZONES.get(clock.upper().rpartition("/")[2], clock))


def on_clock(moment: datetime, zone: tzinfo) -> datetime:
    """With a fixed offset: Python subtracts two times of one named zone by the wall clock."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    local = aware.astimezone(UTC).astimezone(zone)
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0)


def read_times(
    cells: Sequence[Any], places: Sequence[str], day_first: bool | None
) -> tuple[list[datetime], list[str]]:
    """A column of times, and a note if the order of day and month had to be inferred."""
    readings, faults, distinct = {}, {}, {_key(cell): cell for cell in cells}
    # Only slashes and dashes leave the order open: no country writes 12.31.2025.
    marks = {found[1] for key in distinct if (found := _DAY_OR_MONTH.match(str(key)))}
    orders = (True, False) if marks and "." not in marks else (True,)
    for order in orders if day_first is None else (day_first,):
        known = {key: _moment(cell, order) for key, cell in distinct.items()}
        times = [known[_key(cell)] for cell in cells]
        if None in times:
            faults[order] = [
                (k, f"{places[k]}: {cell_text(cell)!r} is not a date and time; {_remedy(cell)}")
                for k, cell in enumerate(cells)
                if times[k] is None
            ]
        else:
            readings[order] = [moment for moment in times if moment]
    if not readings:
        raise UnreadTimes(min(faults.values(), key=len))
    first, *others = readings.values()
    if not others or others[0] == first:
        return first, []
    k = next(k for k, moment in enumerate(first) if moment != others[0][k])
    unbroken = [times for times in readings.values() if _skips_no_day(times)]
    if len(unbroken) != 1:
        doubt = f"{places[k]}: {cells[k]!r} may be {first[k]:%d %B} or {others[0][k]:%d %B}"
        remedy = "write dates as 2025-03-30, or set day_first (--date-order)"
        raise InputError(f"{doubt}; {remedy}")
    note = f"{cells[k]!r} was read as {unbroken[0][k]:%d %B}, as only then do the days follow on."
    return unbroken[0], [note]


def _key(cell: Any) -> Any:
    """A long table repeats its texts. Times cannot be keys: the two 02:00 of autumn are equal."""
    return cell if isinstance(cell, str) else id(cell)


def _remedy(cell: Any) -> str:
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell_text(cell)):
        return "if it is a spreadsheet's serial number, format the column as dates"
    return "write one such as 2025-03-30 14:00 or 2025-03-30T14:00+02:00"


def _skips_no_day(times: Sequence[datetime]) -> bool:
    return all(b - a == 1 for a, b in pairwise(sorted({moment.toordinal() for moment in times})))


def _moment(cell: Any, day_first: bool) -> datetime | None:
    moment = None
    with suppress(ValueError, OverflowError):
        if isinstance(cell, datetime):
            ahead = cell.utcoffset()  # fixed, as in `on_clock`
            zone = None if ahead is None else timezone(ahead)
            moment = datetime.combine(cell.date(), cell.time(), zone)
        elif isinstance(cell, date):
            moment = datetime.combine(cell, time())
        elif isinstance(cell, str):
            moment = _parse(" ".join(cell.replace("−", "-").split()), day_first)
    if moment is None or moment.year not in _YEARS:
        return None
    # A spreadsheet that adds 1/24 again and again arrives at 02:59:59.997.
    return (moment + timedelta(seconds=0.5)).replace(microsecond=0)


def _parse(text: str, day_first: bool) -> datetime:
    found = _DATE_AND_CLOCK.fullmatch(text)
    if found is None:  # spreadsheets leave out midnight
        return datetime.fromisoformat(text) if "T" in text[8:] else _date(text, day_first)
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    last_hour = 12 if found["half"] else 23 if minute or second else 24
    if hour > last_hour or minute > 59 or second >= 60:
        raise ValueError(text)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] in "Pp")
    zone = UTC if found["zone"] else None
    if found["sign"]:
        ahead = timedelta(hours=int(found["ahead"]), minutes=int(found["minutes_ahead"] or 0))
        zone = timezone(ahead if found["sign"] == "+" else -ahead)
    midnight = _date(found["date"], day_first).replace(tzinfo=zone)
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second)


@lru_cache(maxsize=16)
def _date(text: str, day_first: bool) -> datetime:
    order = ("%d", "%m") if day_first else ("%m", "%d")
    local = [mark.join([*order, "%Y"]) for mark in "/.-"]
    local += [mark.join([*order, "%y"]) for mark in "/."]  # 25-03-30 may start with its year
    for pattern in [*_PLAIN_DATES, *local, *(["%Y%m%d"] if len(text) == 8 else [])]:
        with suppress(ValueError):
            return datetime.strptime(text.replace(",", ""), pattern)
    raise ValueError(text)
