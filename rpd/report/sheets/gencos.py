"""The instructions as one CSV file for each GenCo, which shows nothing of the others."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rpd.files.atomic import Batch, made_folder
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
_LONGEST_NAME = 80
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def write_sheets(folder: str | PathLike[str], periods: Periods) -> list[Path]:
    """A sheet has only the columns that say something of its units."""
    used: dict[str, set[str]] = defaultdict(set)
    titles: dict[str, str] = {}
    for owner, row in _rows(periods):
        used[owner].update(name for name, cell in row.items() if cell != "")
        is_its_own = owner == row["element"].removeprefix("'")
        titles.setdefault(owner, (is_its_own and row["label"]) or owner or _DEVICES)
    paths = dict(zip(titles, _paths(made_folder(folder), titles.values()), strict=True))
    owners = list(paths)
    with Batch() as batch:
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


def _paths(folder: Path, titles: Iterable[str]) -> Iterator[Path]:
    """Names that every system allows, and tells apart."""
    taken = set[str]()
    for title in titles:
        stem = re.sub(r"[^\w -]", "_", title)[:_LONGEST_NAME].strip() or "_"
        stem += "_" * bool(_RESERVED_ON_WINDOWS.fullmatch(stem))
        names = (stem if k == 1 else f"{stem} {k}" for k in count(1))
        name = next(it for it in names if it.casefold() not in taken)
        taken.add(name.casefold())
        yield folder / f"{name}.csv"
