"""Series on different periods, brought onto the same ones."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import compress
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from rpd.errors import InputError, name_list
from rpd.files.tables.table import fold
from rpd.schedule.downloads.axis import Axis
from rpd.schedule.downloads.choices import Choices, Window
from rpd.schedule.downloads.series import Reading, Series
from rpd.schedule.downloads.times import find_zone, on_clock, seconds, time_text
from rpd_numba.jit import Flags, Floats


def common_axis(reading: Reading, choices: Choices) -> Axis:
    """The shortest periods of any series, over the time that all quantities and zones cover."""
    axes = list(dict.fromkeys(it.axis for it in reading.series if it.axis)) or reading.axes[:1]
    if len({axis.times[0].tzinfo is None for axis in axes}) > 1:
        naive = next(it for it in reading.series if it.axis and not it.axis.times[0].tzinfo)
        raise InputError(
            f"{naive.file}: its times name no time zone, so they cannot be matched with the "
            "others; set timezone (such as Europe/Oslo)"
        )
    zone = choices.zone or _named_clock(axes)
    window = replace(choices.window, zone=zone)
    times, hours = axes[0].times, axes[0].hours
    if any((axis.times, axis.hours) != (times, hours) for axis in axes):
        times, hours = _shortest_periods(reading, axes, window)
    times = [on_clock(moment, zone) for moment in times] if zone else times
    times, hours = times[(inside := window.span(times))], hours[inside]
    if not times:
        raise InputError(f"{reading.where}: no period starts {window}; widen that range")
    reading.notes += window.shortfall(times, hours)
    return Axis(times, hours, zone.key if zone else None)


def common_clock(axes: Sequence[Axis]) -> tzinfo | None:
    """The clock on which the periods will be named, if the files are not all on one."""
    offsets = {axis.times[0].utcoffset() for axis in axes}
    if None in offsets or len({axis.zone or axis.times[0].tzinfo for axis in axes}) < 2:
        return None
    return _named_clock(axes) or axes[0].times[0].tzinfo


def total_on(axis: Axis, group: Sequence[Series], missing: dict[int, str]) -> Floats:
    """Zones and types of plant add up; files of different days follow each other.

    A type that is not expected counts as zero, if another is reported for that period. `missing`
    gains the reason for each period with no total.
    """

    def note(series: Series, lacking: Flags) -> None:
        for number in np.flatnonzero(lacking).tolist():
            missing.setdefault(number, f"the schedule has no value for {series.heading!r}")

    terms: dict[tuple[str, str, bool], list[Series]] = defaultdict(list)
    for it in (group := [it.on(axis) for it in group]):
        terms[fold(it.meaning.name), it.meaning.part, it.meaning.is_consumed].append(it)
    total = np.zeros(len(axis.times))
    for (_, part, _), pieces in terms.items():
        values = pieces[0].values
        for piece in pieces[1:]:
            if (np.abs(piece.values - values) > 0).any():
                raise InputError(
                    f"{piece.file}: {piece.heading!r} has several values for one time; give "
                    "it one, or head it 'load' or 'generation' if each row's zone is meant"
                )
            values = np.fmax(values, piece.values)
        unexpected, files = [it.unexpected for it in pieces], {it.file for it in pieces}
        if part:  # a file with no such plants says nothing of them
            unexpected += [~np.isnan(it.values) for it in group if it.file not in files]
        values = np.where(np.isnan(values) & np.any(unexpected, axis=0), 0.0, values)
        note(pieces[0], np.isnan(values))
        total += values
    unreported = np.logical_and.reduce([np.isnan(it.values) for it in group])
    note(group[0], unreported)
    return np.where(unreported, np.nan, total)


def _shortest_periods(
    reading: Reading, axes: list[Axis], window: Window
) -> tuple[list[datetime], list[float]]:
    edges = np.unique(np.concatenate([edge for it in axes for edge in (it.starts, it.ends)]))
    starts, lengths = edges[:-1], np.diff(edges)
    written = {seconds(moment): moment for axis in reversed(axes) for moment in axis.times}
    times = [written.get(start) or _moment(start, axes[0]) for start in starts.tolist()]
    covered, inside = np.zeros(len(starts), bool), window.span(times)
    for axis in axes:
        covered[inside] |= axis.rows_at(starts[inside])[1]
    first, last = _shared_span(reading.series, axes[0])
    kept = covered & (first <= starts) & (starts < last)
    if left_out := lengths[covered & ~kept].sum() / 3600:
        reading.notes.append(
            f"{left_out:,g} h of the schedule are left out, as not every file covers them."
        )
    if kept.any() and len({min(axis.hours) for axis in axes}) > 1:
        reading.notes.append(
            f"Periods are as short as {lengths[kept].min() / 60:g} minutes; a value for a "
            "longer time holds in each of its periods."
        )
    return list(compress(times, kept)), (lengths[kept] / 3600).tolist()


def _shared_span(series: Sequence[Series], clock: Axis) -> tuple[float, float]:
    of_file, files = defaultdict[str, list[float]](list), defaultdict(set)
    for it in series:
        of_file[it.file] += [it.axis.starts[0], it.axis.ends[-1]] if it.axis else []
        files[it.meaning.role, fold(it.meaning.name)].add(it.file)
    spans = [[edge for file in group for edge in of_file[file]] for group in files.values()]
    first, last = max(map(min, spans)), min(map(max, spans))
    if first >= last:
        covers = (
            f"{Path(file).name} runs from {time_text(_moment(min(edges), clock))} to "
            f"{time_text(_moment(max(edges), clock))}"
            for file, edges in of_file.items()
        )
        raise InputError(f"the schedule's files share no period: {name_list(covers)}")
    return first, last


def _named_clock(axes: Sequence[Axis]) -> ZoneInfo | None:
    names = sorted((axis.zone for axis in axes if axis.zone), key=lambda name: name == "UTC")
    return find_zone(names[0]) if names else None


def _moment(since_1970: float, like: Axis) -> datetime:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=since_1970)
    zone = like.times[0].tzinfo
    return moment.astimezone(zone) if zone else moment.replace(tzinfo=None)
