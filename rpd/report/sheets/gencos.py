"""The instructions as one CSV file for each GenCo, which shows nothing of the others."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rpd.case import Case
from rpd.files.atomic import Batch
from rpd.report.sheets.writers import csv_writer
from rpd.results.disk.csv_frames import guarded
from rpd.results.instructions import NUMBERS, TEXTS, follows_unpaid

# Gives each period's instructions as plain columns. A day's have a column `time` too.
Periods = Callable[[], Iterable[Mapping[str, Any]]]

_COLUMNS = ("time", "element", *TEXTS, *NUMBERS, "remark")
_UNPAID = "No pay, as Q does not move. Follow the new target all the same."
_DEVICES = "TSO devices"
# Systems limit how many files may be open, so many GenCos take several passes.
_MOST_OPEN = 200
# Disks limit a name to 255 bytes, and Windows a whole path to 260 letters.
_MOST_LETTERS, _MOST_BYTES = 80, 240
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def write_sheets(folder: str | PathLike[str], periods: Periods) -> list[Path]:
    """A sheet has only the columns that say something of its units."""
    used: dict[str, set[str]] = defaultdict(set)
    titles: dict[str, str] = {}
    for owner, row in _rows(periods):
        used[owner].update(name for name, cell in row.items() if cell != "")
        titles.setdefault(owner, _title(owner, row["element"].removeprefix("'"), row["label"]))
    paths = _paths(Path(folder), titles)
    owners = list(paths)
    with Batch("sheets", folder) as batch:
        for first in range(0, len(owners), _MOST_OPEN):
            with ExitStack() as stack:
                sheets = {}
                for owner in owners[first : first + _MOST_OPEN]:
                    names = [name for name in _COLUMNS if name in used[owner]]
                    sheets[owner] = (
                        names,
                        stack.enter_context(csv_writer(batch, paths[owner], names)),
                    )
                for owner, row in _rows(periods):
                    if owner in sheets:
                        names, write = sheets[owner]
                        write([[row[name] for name in names]])
    return list(paths.values())


def sheet_files(folder: Path, case: Case) -> list[Path]:
    """The sheets that a run on the case may give."""
    titles = {"": _DEVICES}
    for unit in case.units:
        if unit.in_service:
            owner = unit.owner or unit.name
            titles.setdefault(owner, _title(owner, unit.name, guarded(unit.label)))
    return list(_paths(folder, titles).values())


def _rows(periods: Periods) -> Iterator[tuple[str, dict[str, Any]]]:
    for columns in periods():
        cells: dict[str, list[Any]] = {
            "remark": np.where(follows_unpaid(columns), _UNPAID, "").tolist()
        }
        for name in columns.keys() & set(NUMBERS):
            rounded = np.asarray(columns[name]).round(5 if name.endswith("_pu") else 2) + 0.0
            cells[name] = ["" if np.isnan(it) else it for it in rounded.tolist()]
        for name in columns.keys() - set(NUMBERS):
            cells[name] = list(map(guarded, columns[name]))
        for k, owner in enumerate(columns["owner"]):
            yield owner, {name: values[k] for name, values in cells.items()}


def _title(owner: str, element: str, label: str) -> str:
    """A unit with no owner stands for itself, by the name that people use."""
    return (owner == element and label) or owner or _DEVICES


def _paths(folder: Path, titles: Mapping[str, str]) -> dict[str, Path]:
    """Each owner's file. Those that a disk would mix up are told apart by a code of the owner."""
    stems = {owner: _legal(title) for owner, title in titles.items()}
    counts = Counter(stem.casefold() for stem in stems.values())
    for owner, stem in stems.items():
        if owner and (counts[stem.casefold()] > 1 or stem.casefold() == _DEVICES.casefold()):
            stems[owner] += f" ({hashlib.sha256(owner.encode()).hexdigest()[:8]})"
    return {owner: folder / f"{stem}.csv" for owner, stem in stems.items()}


def _legal(title: str) -> str:
    stem = re.sub(r"[^\w -]", "_", title)[:_MOST_LETTERS]
    stem = stem.encode()[:_MOST_BYTES].decode(errors="ignore").strip() or "_"
    return stem + "_" * bool(_RESERVED_ON_WINDOWS.fullmatch(stem))
