"""Series on different periods, brought onto the same ones."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from rpd.errors import InputError, name_list
from rpd.files.tables.table import fold
from rpd.schedule.downloads.axis import Axis
from rpd.schedule.downloads.clocks import find_zone, on_clock
from rpd.schedule.downloads.rivals import seconds
from rpd.schedule.downloads.series import Reading, Series
from rpd.schedule.downloads.times import time_text
from rpd.schedule.downloads.window import Window

Floats = NDArray[np.float64]


class Periods:
    """The shortest periods of any series, over the time that all quantities and zones cover."""

    def __init__(self, reading: Reading, zone: ZoneInfo | None, window: Window) -> None:
        self._reading = reading
        used = {id(it.axis): it.axis for it in reading.series if it.axis}
        axes = list(used.values()) or reading.axes[:1]
        self._edges = {id(axis): _edges(axis) for axis in axes}
        if len({axis.times[0].tzinfo is None for axis in axes}) > 1:
            naive = next(it for it in reading.series if it.axis and not it.axis.times[0].tzinfo)
            raise InputError(
                f"{naive.file}: its times name no time zone, so they cannot be matched with the "
                "others; set timezone (such as Europe/Oslo)"
            )
        zone = zone or _named_clock(axes)
        self._window = window = replace(window, zone=zone)
        times, hours, _ = axes[0]
        if any(axis[:2] != (times, hours) for axis in axes):
            times, hours = self._common(axes)
        times = [on_clock(moment, zone) for moment in times] if zone else times
        times, hours = times[(inside := window.span(times))], hours[inside]
        if not times:
            raise InputError(f"{reading.where}: no period starts {window}; widen that range")
        reading.notes += window.shortfall(times, hours)
        self.axis = Axis(times, hours, zone.key if zone else None)
        self._starts = np.array([seconds(moment) for moment in times])
        self.missing: dict[int, str] = {}

    def total(self, group: Sequence[Series]) -> Floats:
        """Zones and types of plant add up; files of different days follow each other."""
        terms: dict[tuple[str, str, bool], list[Series]] = defaultdict(list)
        for it in group:
            terms[fold(it.meaning.name), it.meaning.part, it.meaning.factor < 0].append(it)
        total, reported = np.zeros(len(self._starts)), np.zeros(len(self._starts), bool)
        for (_, part, _), pieces in terms.items():
            values = np.full(len(self._starts), np.nan)
            for piece in pieces:
                found = self._sample(piece)
                if (np.abs(found - values) > 0).any():
                    raise InputError(
                        f"{piece.file}: {piece.heading!r} has several values for one time; give "
                        "it one, or head it 'load' or 'generation' if each row's zone is meant"
                    )
                values = np.where(np.isnan(found), values, found)
            if part:  # a file with no such plants says nothing of them
                others = {it.file for it in group} - {it.file for it in pieces}
                for other in (it for it in group if it.file in others):
                    values[np.isnan(values) & ~np.isnan(self._sample(other))] = -0.0
            reported |= ~((values == 0) & np.signbit(values))
            total += values
            self._note_missing(pieces[0], values)
        self._note_missing(group[0], np.where(reported, 0.0, np.nan))
        return np.where(reported & ~np.isnan(total), total, np.nan)

    def _note_missing(self, series: Series, values: Floats) -> None:
        for number in np.flatnonzero(np.isnan(values)).tolist():
            self.missing.setdefault(number, f"the schedule has no value for {series.heading!r}")

    def _sample(self, series: Series) -> Floats:
        starts, ends = self._edges[id(series.axis)]
        row = np.searchsorted(starts, self._starts, "right") - 1
        return np.where((row >= 0) & (self._starts < ends[row]), series.values[row], np.nan)

    def _common(self, axes: list[Axis]) -> tuple[list[datetime], list[float]]:
        edges = np.unique(np.concatenate([*(np.ravel(it) for it in self._edges.values())]))
        starts, lengths = edges[:-1], np.diff(edges)
        covered = np.zeros(len(starts), bool)
        for own, ends in self._edges.values():
            row = np.searchsorted(own, starts, "right") - 1
            covered |= (row >= 0) & (starts < ends[row])
        if self._window:
            wanted = np.zeros(len(starts), bool)
            wanted[self._window.span([_moment(start, axes[0]) for start in starts.tolist()])] = True
            covered &= wanted
        first, last = self._shared_span(axes[0])
        kept = covered & (first <= starts) & (starts < last)
        if left_out := lengths[covered & ~kept].sum() / 3600:
            self._reading.notes.append(
                f"{left_out:,g} h of the schedule are left out, as not every file covers them."
            )
        if kept.any() and len({min(axis.hours) for axis in axes}) > 1:
            self._reading.notes.append(
                f"Periods are as short as {lengths[kept].min() / 60:g} minutes; a value for a "
                "longer time holds in each of its periods."
            )
        written = {seconds(moment): moment for axis in reversed(axes) for moment in axis.times}
        times = [written.get(start) or _moment(start, axes[0]) for start in starts[kept].tolist()]
        return times, (lengths[kept] / 3600).tolist()

    def _shared_span(self, clock: Axis) -> tuple[float, float]:
        of_file: dict[str, list[float]] = defaultdict(list)
        files = defaultdict(set)
        for it in self._reading.series:
            starts, ends = self._edges[id(it.axis)]
            of_file[it.file] += [starts[0], ends[-1]]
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


def common_clock(axes: Sequence[Axis]) -> tzinfo | None:
    """The clock on which the periods will be named, if the files are not all on one."""
    offsets = {axis.times[0].utcoffset() for axis in axes}
    if None in offsets or len({axis.zone or axis.times[0].tzinfo for axis in axes}) < 2:
        return None
    return _named_clock(axes) or axes[0].times[0].tzinfo


def _named_clock(axes: Sequence[Axis]) -> ZoneInfo | None:
    names = sorted((axis.zone for axis in axes if axis.zone), key=lambda name: name == "UTC")
    return find_zone(names[0]) if names else None


def _edges(axis: Axis) -> tuple[Floats, Floats]:
    starts = np.array([seconds(moment) for moment in axis.times])
    return starts, starts + np.round(3600 * np.array(axis.hours), 3)


def _moment(since_1970: float, like: Axis) -> datetime:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=since_1970)
    zone = like.times[0].tzinfo
    return moment.astimezone(zone) if zone else moment.replace(tzinfo=None)
