"""Grids that each stand for one period: which there are, and what their times are."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from rpd.case import Case
from rpd.errors import InputError, name_list
from rpd.formats.load import load_case
from rpd.formats.powsybl import source as powsybl
from rpd.schedule.downloads.axis import assumed_minutes

MAX_SNAPSHOTS = 40_000  # a year of quarters
_SUFFIXES = (
    ".raw",
    ".rawx",
    ".m",
    ".json",
    ".nc",
    ".uct",
    ".ucte",
    ".xiidm",
    ".iidm",
    ".jiidm",
    ".xml",
    ".zip",
)
_HEAD_BYTES = 16_384
# In XIIDM, JIIDM or rpd's JSON; in the header of a CGMES profile; and in a file's name.
_CASE_TIME = re.compile(rb"""(?:caseDate|"time)"?\s*[=:]\s*["'](\d{4}-[^"']+)""")
_SCENARIO_TIME = re.compile(rb"scenarioTime[^>]*>\s*([^<\s]+)")
_NAMED_TIME = re.compile(
    r"(?<!\d)(\d{4})-?(\d\d)-?(\d\d)[T_ -]?(\d\d)[:._-]?(\d\d)(?:00)?(Z?)(?!\d)"
)
_HALF_HOUR = timedelta(minutes=30)


class Snapshot(NamedTuple):
    """`grid` is a file's path, or anything else that `load_case` takes."""

    name: str
    grid: Any
    units: Any
    encoding: str | None

    @property
    def path(self) -> Path | None:
        return self.grid if isinstance(self.grid, Path) else None

    def load(self) -> tuple[Case, list[str]]:
        """The case, and those units of the unit table that it lacks."""
        return self.with_units(load_case(self.grid, encoding=self.encoding))

    def with_units(self, case: Case) -> tuple[Case, list[str]]:
        from rpd.case.unit_table import apply_unit_table

        absent: list[str] = []
        if self.units is not None:
            case = apply_unit_table(case, self.units, self.encoding, absent)
        return case, absent


class Snapshots:
    """Those of a folder, of a list of files, or of a mapping from times."""

    def __init__(self, source: Any, units: Any, encoding: str | None) -> None:
        self._keys = list(source) if isinstance(source, Mapping) else None
        self._reading = _absolute(units), encoding
        if _is_path(source):
            grids = sorted(filter(is_grid, Path(source).iterdir()), key=_as_people_sort)
        else:
            grids = list(source.values() if self._keys else source)
        if not 0 < len(grids) <= MAX_SNAPSHOTS:
            raise InputError(
                f"{source if _is_path(source) else 'the day'}: has {len(grids):,} grids; give from "
                f"1 to {MAX_SNAPSHOTS:,}, in files that end in {', '.join(_SUFFIXES)}"
            )
        if self._keys is None and not all(map(_is_path, grids)):
            raise InputError("a list of grids takes paths; give cases as a dict by time")
        grids = list(map(_absolute, grids))
        folders = [it.parent for it in grids if isinstance(it, Path)]
        self.folder = Path(os.path.commonpath(folders) if folders else "")
        self.name = self.folder.name or getattr(grids[0], "name", "") or "grids"
        names = [
            it.relative_to(self.folder).as_posix() if isinstance(it, Path) else str(key)
            for it, key in zip(grids, self._keys or grids, strict=True)
        ]
        self._given = names
        by_name = dict(zip(names, grids, strict=True))
        self.all = [Snapshot(name, grid, *self._reading) for name, grid in by_name.items()]
        self._numbers = {name: k for k, name in enumerate(by_name)}

    def number(self, name: str) -> int:
        """Of the file that a schedule names. One that is not there fails only when it is read."""
        if name not in self._numbers:
            tail = _loose(name.replace("\\", "/").rpartition("/")[2])
            alike = [
                k
                for k, it in enumerate(self.all)
                if it.path and tail in (_loose(it.path.name), _loose(it.path.stem))
            ]
            self._numbers[name] = alike[0] if len(alike) == 1 else len(self.all)
            if len(alike) != 1:
                self.all.append(Snapshot(name, self.folder / name, *self._reading))
        return self._numbers[name]

    def timed(self, has_minutes: bool) -> tuple[dict[str, list[Any]], list[str]]:
        """A schedule of their own times and names, and notes on it."""
        if self._keys:
            return {"time": self._keys, "file": self._given}, []
        paths, names = [it.grid for it in self.all], [it.name for it in self.all]
        inside = list(map(_time_inside, paths))
        times, notes = _filled(inside), []
        if not times and (times := _filled(list(map(_time_in_name, paths)))) and any(inside):
            notes.append("The times inside the grid files are no periods', so their names' hold.")
        if not times:
            lacking = [name for name, time in zip(names, inside, strict=True) if not time]
            cause = (
                f"no time is in {name_list(lacking, 3)}" if lacking else "the files' times repeat"
            )
            raise InputError(
                f"{self.folder}: {cause}; add a schedule with the columns time and file, or name "
                f"each file by its time, as in 20250115_0600{paths[0].suffix}"
            )
        if len(times) > 1 and all(it.minute == 30 for it in times):
            times = [it - _HALF_HOUR for it in times]
            notes.append("The grid files' times are at half past, so each stands for that hour.")
        times, names = map(list, zip(*sorted(zip(times, names, strict=True)), strict=True))
        columns: dict[str, list[Any]] = {"time": [it.isoformat() for it in times], "file": names}
        # With lengths, a file that is missing leaves a gap, and does not stop the day.
        return columns | ({} if has_minutes else {"minutes": assumed_minutes(times)}), notes

    def is_one_grid(self) -> bool:
        """Whether the files are the parts of one CGMES model."""
        if not all(it.path and powsybl.format_of(it.path) == "CGMES" for it in self.all):
            return False
        return len({_time_inside(it.grid) for it in self.all} - {None}) <= 1


def are_several(source: Any) -> bool:
    """Whether `source` may be many grids, unlike a case, a net, or a file or folder of one."""
    if isinstance(source, Mapping):
        return not {"sn_mva", "baseMVA", "bus"} & source.keys()
    if _is_path(source):
        return os.path.isdir(source) and not Path(source, "buses.csv").exists()
    return isinstance(source, list | tuple)


def grids_and_schedules(source: Any) -> tuple[Any, list[Any]]:
    """Of things in any order: the grids as `Snapshots` takes them, or None; and the others."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    many = [it for it in items if are_several(it)]
    grids = many or [it for it in items if _is_path(it) and is_grid(Path(it))]
    others = [it for it in items if not any(it is grid for grid in grids)]
    return many[0] if len(many) == 1 else grids or None, others


def is_grid(path: Path) -> bool:
    """By its name alone, so that a damaged file still has its period."""
    if path.name.startswith(".") or path.name in ("day.json", "result.json"):
        return False
    if path.is_dir():
        return bool(powsybl.format_of(path)) or (path / "snapshots.csv").exists()
    return path.suffix.lower() in _SUFFIXES


def _filled(times: Sequence[datetime | None]) -> list[datetime]:
    """Nothing unless they are periods' times. A damaged file takes its place in an even run."""
    known = {k: it for k, it in enumerate(times) if it}
    is_mixed = len({it.tzinfo is None for it in known.values()}) > 1
    if is_mixed or len({*known.values()}) < len(known) or any(it.second for it in known.values()):
        return []
    if len(known) == len(times):
        return list(known.values())
    if len(known) < 2:
        return []
    first, last = min(known), max(known)
    step = (known[last] - known[first]) / (last - first)
    even = [known[first] + (k - first) * step for k in range(len(times))]
    is_even = all(even[k] == it for k, it in known.items())
    return [known.get(k, it) for k, it in enumerate(even)] if is_even else []


def _time_inside(path: Path) -> datetime | None:
    """Read without the grid. Of a CGMES set, only the state's profiles are for one period."""
    with suppress(InputError, OSError, ValueError):
        if powsybl.format_of(path) == "CGMES":
            heads = (it[:_HEAD_BYTES] for it in powsybl.members(path).values())
            head = next((it for it in heads if b"SteadyStateHypothesis" in it), b"")
            found = _SCENARIO_TIME.search(head)
        else:
            with path.open("rb") as file:
                found = _CASE_TIME.search(file.read(_HEAD_BYTES).replace(b"\0", b""))
        return datetime.fromisoformat(found[1].decode()) if found else None
    return None


def _time_in_name(path: Path) -> datetime | None:
    if found := _NAMED_TIME.search(path.name):
        year, month, day, hour, minute = map(int, found.groups()[:5])
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, tzinfo=UTC if found[6] else None)
    return None


def _loose(name: str) -> str:
    """macOS stores accents apart from their letters, and spreadsheets bring no-break spaces."""
    return unicodedata.normalize("NFKC", name).casefold()


def _as_people_sort(path: Path) -> str:
    """h2 comes before h10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name.casefold())


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _absolute(value: Any) -> Any:
    """A worker may have another working folder."""
    return Path(os.path.abspath(value)) if _is_path(value) else value
