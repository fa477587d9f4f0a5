"""From a schedule's times to its intervals: their lengths, gaps and repeats."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from statistics import multimode

from rpd.errors import InputError, name_list
from rpd.schedule.downloads.times import time_text

_HOUR, _MINUTE = timedelta(hours=1), timedelta(minutes=1)
_CLOCK_CHANGE = "if the clocks change here, set timezone (such as Europe/Oslo) or write UTC offsets"


def interval_hours(
    times: Sequence[datetime],
    places: Sequence[str],
    where: str,
    minutes: Sequence[float],
    is_given: bool,
) -> tuple[list[float], list[str]]:
    """The length of each of the sorted periods, checked against the next one, and notes."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    lengths = [length * _MINUTE for length in minutes]
    if problems := list(_problems(times, places, lengths, gaps_allowed=is_given)):
        raise InputError.listing(where, problems)
    notes = []
    gaps = [
        f"{time_text(start + length)} to {time_text(start + step)}"
        for start, length, step in zip(times, lengths, steps, strict=False)
        if step > length
    ]
    if gaps:
        notes.append(f"The schedule has gaps, which the totals leave out: {name_list(gaps)}.")
    if not is_given and (not steps or len(set(lengths)) > 1 or lengths[0] > _HOUR):
        spans = (
            f"{length / _MINUTE:g} minutes from {time_text(times[k])}"
            for k, length in enumerate(lengths)
            if k == 0 or length != lengths[k - 1]
        )
        notes.append(f"Periods are taken to last {name_list(spans)}; if not, set minutes.")
    return [length / _HOUR for length in lengths], notes


def assumed_minutes(times: Sequence[datetime]) -> list[float]:
    """A market may change its resolution, but a step that stands alone is a gap or a slip."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    usual = min(multimode(step for step in steps if step), default=_HOUR)
    lengths: list[timedelta] = []
    for step, run in groupby(steps):
        count = len(list(run))
        is_resolution = count > 1 and timedelta() < step <= _HOUR
        lengths += [step if is_resolution else lengths[-1] if lengths else usual] * count
    return [length / _MINUTE for length in (*lengths, lengths[-1] if lengths else usual)]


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
