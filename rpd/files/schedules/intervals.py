"""From a schedule's times to its intervals: clock changes, order, lengths, gaps and repeats."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone
from itertools import groupby, pairwise
from statistics import multimode
from zoneinfo import ZoneInfo

from rpd.errors import InputError, name_list
from rpd.files.schedules.times import time_text

_HOUR, _MINUTE = timedelta(hours=1), timedelta(minutes=1)
_CLOCK_CHANGE = "if the clocks change here, set timezone (such as Europe/Oslo) or write UTC offsets"


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"timezone is {name!r}; give a name such as Europe/Oslo or UTC") from None


def in_zone(
    times: Sequence[datetime], places: Sequence[str], where: str, zone: ZoneInfo | None
) -> list[datetime]:
    """Times with the zone's offsets. Of an hour that occurs twice, summer time comes first."""
    if zone is None:
        for moment, place in zip(times, places, strict=True):
            if (moment.tzinfo is None) != (times[0].tzinfo is None):
                raise InputError(
                    f"{where}: only one of {places[0]} and {place} has a UTC offset; give every "
                    "time one, or set timezone"
                )
        return list(times)
    placed: list[datetime] = []
    seen, doubled = set[datetime](), ""
    for moment, place in zip(times, places, strict=True):
        aware = moment if moment.tzinfo else moment.replace(tzinfo=zone, fold=int(moment in seen))
        local = aware.astimezone(UTC).astimezone(zone)
        if moment.tzinfo is None and local.replace(tzinfo=None) != moment:
            raise InputError(
                f"{where}: {place}: the clocks in {zone.key} skip {time_text(moment)}; remove the "
                "row or correct timezone"
            )
        placed.append(local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0))
        doubled = place if moment in seen and local.fold else doubled
        seen.add(moment)
    if doubled and placed != sorted(placed):
        raise InputError(
            f"{where}: {doubled}: this time occurs twice in {zone.key}, and the rows are not in "
            "order; sort them from early to late, or write UTC offsets"
        )
    return placed


def interval_hours(
    times: Sequence[datetime], places: Sequence[str], where: str, minutes: Sequence[float] | None
) -> tuple[list[float], list[str]]:
    """The length of each of the sorted periods, as given or else up to the next, and notes."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    lengths = _lengths(steps) if minutes is None else [length * _MINUTE for length in minutes]
    if problems := list(_problems(times, places, lengths, gaps_allowed=minutes is not None)):
        raise InputError.listing(where, problems)
    notes = []
    gaps = [
        f"{time_text(start + length)} to {time_text(start + step)}"
        for start, length, step in zip(times, lengths, steps, strict=False)
        if step > length
    ]
    if gaps:
        notes.append(f"The schedule has gaps, which the totals leave out: {name_list(gaps)}.")
    if minutes is None and (not steps or len(set(lengths)) > 1 or lengths[0] > _HOUR):
        spans = (
            f"{length / _MINUTE:g} minutes from {time_text(times[k])}"
            for k, length in enumerate(lengths)
            if k == 0 or length != lengths[k - 1]
        )
        notes.append(f"Periods are taken to last {name_list(spans)}; if not, set minutes.")
    return [length / _HOUR for length in lengths], notes


def _lengths(steps: Sequence[timedelta]) -> list[timedelta]:
    """A market may change its resolution, but a step that stands alone is a gap or a slip."""
    usual = min(multimode(step for step in steps if step), default=_HOUR)
    lengths: list[timedelta] = []
    for step, run in groupby(steps):
        count = len(list(run))
        is_resolution = count > 1 and timedelta() < step <= _HOUR
        lengths += [step if is_resolution else lengths[-1] if lengths else usual] * count
    return [*lengths, lengths[-1] if lengths else usual]


def _problems(
    times: Sequence[datetime],
    places: Sequence[str],
    lengths: Sequence[timedelta],
    gaps_allowed: bool,
) -> Iterator[str]:
    for k, (start, following) in enumerate(pairwise(times)):
        end, both = start + lengths[k], f"{places[k]} and {places[k + 1]}"
        hint = f"; {_CLOCK_CHANGE}" if following.tzinfo is None and following.hour <= 4 else ""
        if following == start:
            yield f"{both}: {time_text(start)} is repeated; keep one row{hint}"
        elif following < end:
            yield (
                f"{both}: {time_text(following)} starts within the {lengths[k] / _MINUTE:g} "
                f"minutes from {time_text(start)}; correct the time, or give each row its length "
                "in a minutes column"
            )
        elif following > end and not gaps_allowed:
            yield (
                f"{both}: there is a gap from {time_text(end)} to {time_text(following)}; fill it, "
                f"or set minutes to {lengths[k] / _MINUTE:g} to run without it{hint}"
            )
