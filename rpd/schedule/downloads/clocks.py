"""Time zones: their names in headings and cells, and the hours that they skip or repeat."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from rpd.errors import InputError
from rpd.schedule.downloads.times import time_text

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


def is_skipped(moment: datetime, zone: ZoneInfo | None) -> bool:
    return _change_at(moment, zone) > timedelta()


def is_at_change(moment: datetime, zone: ZoneInfo | None) -> bool:
    return bool(_change_at(moment, zone))


def _change_at(moment: datetime, zone: ZoneInfo | None) -> timedelta:
    """How far the clocks jump, if this local time lies in the hour that they skip or repeat."""
    if zone is None or moment.tzinfo:
        return timedelta()
    before, after = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return after - before


def in_zone(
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
        if is_skipped(moment, zone):
            problems.append(
                f"{place}: the clocks in {zone.key} skip {time_text(moment)}; remove the row or "
                "correct timezone"
            )
        elif moment in seen and not moment.fold and _change_at(moment, zone):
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


def length_of(start: datetime, placed: datetime, end: datetime, zone: ZoneInfo | None) -> timedelta:
    """`placed` is `start` with its offset. Where the clocks go back, the nearest end is meant."""
    if zone is None or end.tzinfo:
        return (end if end.tzinfo else end.replace(tzinfo=placed.tzinfo)) - placed
    lengths = [on_clock(end.replace(fold=0), zone) - placed]
    if _change_at(end, zone) < timedelta():
        lengths.append(on_clock(end.replace(fold=1), zone) - placed)
    if _change_at(start, zone):  # the first 02:00 - 03:00 ends before 03:00 comes
        lengths.append(end - start)
    return min((length for length in lengths if length > timedelta()), default=timedelta())
