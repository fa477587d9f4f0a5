"""The components in a PyPSA folder at its first snapshot, and a record of what was read."""

import csv
import io
import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rpd.errors import InputError, suggestion
from rpd.files.tables.table import Table, cell_text, read_table
from rpd.files.text import read_text
from rpd.formats.draft import Draft
from rpd.formats.notes import Note

_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass
class Component:
    """One row. A fault in it is a problem of the folder only while it is active."""

    folder: "Folder"
    kind: str
    table: Table
    cells: dict[str, Any]
    active: bool = True

    @property
    def name(self) -> str:
        return self.text("name")

    def text(self, column: str, default: str = "") -> str:
        return cell_text(self._cell(column)) or default

    def number(self, column: str, default: float = 0.0) -> float:
        cell = self._cell(column)
        with suppress(TypeError, ValueError):
            if not math.isfinite(value := float(cell)):
                return default if math.isnan(value) else value
        try:
            return default if (number := self.table.number(cell)) is None else number
        except ValueError as error:
            self.refuse(f"{column}: {error}")
            return default

    def flag(self, column: str, default: bool) -> bool:
        text = self.text(column)
        if text and text.lower() not in _FLAGS:
            self.refuse(f"{column} is {text!r}; write True or False")
        return _FLAGS.get(text.lower(), default)

    def capacity(self, column: str) -> float:
        """p_nom or s_nom, or the value that an optimisation chose for it."""
        given, chosen = self.number(column), self.number(f"{column}_opt")
        return chosen if self.flag(f"{column}_extendable", False) and chosen else given

    def refuse(self, problem: str) -> None:
        if self.active:
            table = self.kind + self.folder.suffix
            self.folder.draft.problems.append(f"{table}, {self.name!r}: {problem}")

    def _cell(self, column: str) -> Any:
        self.folder.asked.add((self.kind, column))
        return self.folder.series(self.kind, column).get(self.cells["name"], self.cells.get(column))


@dataclass
class Folder:
    """`suffix` ends a table's name in messages. `asked` holds each (table, column) looked at."""

    path: Path
    encoding: str | None
    draft: Draft
    suffix: str
    tables: dict[str, list[Component]] = field(default_factory=dict)
    asked: set[tuple[str, str]] = field(default_factory=set)
    buses: dict[str, Component] = field(default_factory=dict)
    _series: dict[tuple[str, str], dict[str, float]] = field(default_factory=dict)
    _stems: Counter[str] = field(default_factory=Counter)

    def rows(self, kind: str) -> list[Component]:
        if kind not in self.tables:
            path = self.path / f"{kind}.csv"
            self.tables[kind] = []
            try:
                self.tables[kind] = self.components(path) if path.is_file() else []
            except InputError as error:
                self.draft.problems += [f"{kind}{self.suffix}: {text}" for text in error.problems]
        return self.tables[kind]

    def components(self, path: Path) -> list[Component]:
        table = read_table(path, ["name"], encoding=self.encoding)
        for note in table.notes:
            self.draft.note(note.removesuffix("."))
        headings = [heading.lower() for heading in table.columns]
        rows = [
            Component(self, path.stem, table, dict(zip(headings, row.cells, strict=True)))
            for row in table.rows
        ]
        if "scenario" in headings:
            raise InputError("it holds several scenarios; export one, with get_scenario")
        return rows

    def connected(self, kind: str, *ends: str) -> list[Component]:
        """The rows of a table whose `ends` name buses. Idle ones with no such bus are skipped."""
        found = []
        for row in self.rows(kind):
            row.active = row.flag("active", True)
            strays = [end for end in ends if row.text(end) not in self.buses]
            for end in strays:
                bus, table = row.text(end), f"buses{self.suffix}"
                row.refuse(f"{end} {bus!r} is not in {table}{suggestion(bus, self.buses)}")
            if not strays:
                found.append(row)
            elif not row.active:
                self.draft.note(Note.INACTIVE_STRAY, row.name)
        return found

    def element_name(self, prefix: str, *buses: str) -> str:
        """Such as GNorth-1 or North-South-2, counted in the order of the file."""
        stem = prefix + "-".join(buses)
        self._stems[stem] += 1
        return f"{stem}-{self._stems[stem]}"

    def series(self, kind: str, column: str) -> dict[str, float]:
        """The first row of a file such as loads-p_set.csv, by component."""
        if (kind, column) not in self._series:
            path = self.path / f"{kind}-{column}.csv"
            self._series[kind, column] = self._first_row(path, kind) if path.is_file() else {}
        return self._series[kind, column]

    def _first_row(self, path: Path, kind: str) -> dict[str, float]:
        rows = filter(any, csv.reader(io.StringIO(read_text(path, self.encoding))))
        known, table = {row.cells["name"] for row in self.rows(kind)}, path.stem + self.suffix
        try:
            names, cells = next(rows, []), next(rows, [])
            names = [name.strip() for name in names[1:]]
            if not names or not known.issuperset(names):
                raise ValueError(
                    f"its headings are not names from {kind}{self.suffix}, between commas"
                )
            if len(cells) != len(names) + 1:
                raise ValueError("its first row does not have a cell for each heading")
            pairs = zip(names, cells[1:], strict=True)
            if next(rows, None):
                self.draft.note(Note.FIRST_SNAPSHOT, table)
            return {name: float(cell) for name, cell in pairs if cell.strip()}
        except (ValueError, csv.Error) as error:
            self.draft.problems.append(f"{table}: {error}; export it again")
            return {}
