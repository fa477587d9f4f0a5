"""Each period's grid, at its new set points, as a file of its own.

A snapshot keeps its name. Any other file is named by its time, so runs of other times may share the
folder.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from zoneinfo import ZoneInfo

from rpd.case import Case
from rpd.errors import InputError, name_list
from rpd.files.atomic import NAMED, check_outputs, is_written, made_folder, remove_output, vouch_for
from rpd.formats.notes import is_warning
from rpd.formats.save import check_destination, default_suffix, save_case
from rpd.results.day import Day
from rpd.results.period import FAILED
from rpd.schedule.timetable import Timetable

_HOUR = timedelta(hours=1)


class GridFiles:
    """The files in `folder`, named and checked before the solve. `source` is the scaled case's."""

    def __init__(
        self,
        folder: str,
        timetable: Timetable,
        source: str,
        file_format: str | None,
        inputs: Sequence[str | Path] = (),
    ) -> None:
        self._folder, self._timetable = made_folder(folder), timetable
        times, zone = timetable.schedule.times, timetable.schedule.timezone
        snapshots = [timetable.snapshot(number) for number in range(len(times))]
        own = {k: it.path for k, it in enumerate(snapshots) if it and it.path and it.path.exists()}
        if self._folder.resolve() in {it.parent.resolve() for it in own.values()}:
            raise InputError(f"{folder}: holds the day's own grids; write the new ones elsewhere")
        self._sources = own if timetable.snapshots else dict.fromkeys(range(len(times)), source)
        has_own_names = len({it.stem.casefold() for it in own.values()}) == len(own) > 0
        # Legal on Windows, and as the name of a MATLAB function, which a MATPOWER case is.
        pattern = "grid_%Y%m%d_%H%M" + "%S" * any(moment.second for moment in times)
        self._times: dict[Path, datetime] = {}
        suffix_of = cache(partial(_suffix, file_format))
        for number, moment in enumerate(times):
            stem = own[number].stem if has_own_names and number in own else f"{moment:{pattern}}"
            path = self._folder / f"{stem}{suffix_of(self._sources.get(number))}"
            if path in self._times or (not has_own_names and _is_repeat(moment, zone, path)):
                path = path.with_stem(f"{path.stem}_2")
            self._times[path] = moment
        if not timetable.snapshots:
            check_destination(next(iter(self._times)), source)
        check_outputs({NAMED: self._times}, inputs)

    def write(self, day: Day, encoding: str | None) -> list[str]:
        """Returns each note on the files once. A grid that is refused does not stop the others."""
        files, refused = defaultdict[str, list[str]](list), []
        for number, (path, moment) in enumerate(self._times.items()):
            if day.periods["status"][number] == FAILED:
                remove_output(path)
                continue
            try:
                grid, source = self._new_grid(day, number), self._sources.get(number)
                for note in save_case(grid, path, original=source, encoding=encoding):
                    files[note].append(path.name)
            except InputError as error:
                refused.append(str(error))
                remove_output(path)
            if (offset := moment.utcoffset()) is not None and is_written(path):
                vouch_for([path], _kind(offset))
        if refused:
            raise InputError.listing(str(self._folder), refused)
        # What must be locked, and at which shares, may differ by period.
        return [
            f"{note} This is for {name_list(names, most=None)}."
            if is_warning(note) and len(names) < len(day.labels) - day.failed
            else note
            for note, names in files.items()
        ]

    def _new_grid(self, day: Day, number: int) -> Case:
        result = day.result(day.labels[number])
        if (snapshot := self._timetable.snapshot(number)) is None:
            return result.apply(self._timetable.case)
        # It has its loads already, and keeps the time that its file gives.
        return replace(result, period=None).apply(snapshot.load()[0])


def _suffix(file_format: str | None, source: str | Path | None) -> str:
    """A file that is no grid has no new one, whatever its name."""
    with suppress(InputError):
        return f".{file_format}" if file_format else default_suffix(source)
    return ".json"


def _is_repeat(moment: datetime, zone: str | None, path: Path) -> bool:
    """Whether the clock shows this time again. With no zone, only an earlier run's file tells."""
    if zone:
        return bool(moment.astimezone(ZoneInfo(zone)).fold)
    if (offset := moment.utcoffset()) is None:
        return False
    if is_written(path, _kind(offset - _HOUR)):
        raise InputError(
            f"{path}: holds the hour after {moment.isoformat()}, and would be lost; "
            "move it, and set --timezone so that each hour gets its own name"
        )
    return is_written(path, _kind(offset + _HOUR))


def _kind(offset: timedelta) -> str:
    return f"utc{offset / _HOUR:+g}"
