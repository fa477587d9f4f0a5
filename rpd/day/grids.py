"""Each period's grid, at its new set points, as a file of its own.

A file is named by its time, so runs of other times may share the folder.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from rpd.case import Case
from rpd.errors import InputError, name_list
from rpd.files.atomic import NAMED, check_outputs, is_written, made_folder, remove_output, vouch_for
from rpd.formats.notes import is_warning
from rpd.formats.save import check_destination, default_suffix, save_case
from rpd.results.day import Day
from rpd.results.period import FAILED

_HOUR = timedelta(hours=1)


class GridFiles:
    """The files in `folder` for a day on the case that was read from `source`."""

    def __init__(
        self, folder: str, source: str, file_format: str | None, inputs: Sequence[str] = ()
    ) -> None:
        self._folder, self._source, self._inputs = made_folder(folder), source, inputs
        self._suffix = f".{file_format}" if file_format else default_suffix(source)
        self._times: dict[Path, datetime] = {}

    def prepare(self, times: Sequence[datetime], zone: str | None) -> None:
        """Name the files, and refuse what could not be written, before the solve."""
        # Legal on Windows, and as the name of a MATLAB function, which a MATPOWER case is.
        pattern = "grid_%Y%m%d_%H%M" + "%S" * any(moment.second for moment in times)
        for moment in times:
            path = self._folder / f"{moment:{pattern}}{self._suffix}"
            if path in self._times or _is_repeat(moment, zone, path):
                path = path.with_stem(f"{path.stem}_2")
            self._times[path] = moment
        check_destination(next(iter(self._times)), self._source)
        check_outputs({NAMED: self._times}, self._inputs)

    def write(self, day: Day, case: Case, encoding: str | None) -> list[str]:
        """Returns each note on the files once. A grid that is refused does not stop the others."""
        files, refused = defaultdict[str, list[str]](list), []
        periods = zip(self._times.items(), day.labels, day.periods["status"], strict=True)
        for (path, moment), label, status in periods:
            if status == FAILED:
                remove_output(path)
                continue
            grid = day.result(label).apply(case)
            try:
                for note in save_case(grid, path, original=self._source, encoding=encoding):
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
