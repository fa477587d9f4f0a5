"""Access to a pandapower net's rows, and the names that they get in a case."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from rpd.case import Bus
from rpd.formats.draft import INNER_LIMITS, Draft
from rpd.formats.notes import Note
from rpd.formats.settling import Control

Row = dict[str, Any]

SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class Link(NamedTuple):
    table: str
    row: int


@dataclass
class NetReader:
    """`net` is a private copy."""

    net: Any
    draft: Draft
    solved: bool = False
    dropped: dict[str, pd.DataFrame] = field(default_factory=dict)
    buses: dict[int, Bus] = field(default_factory=dict)
    links: dict[str, Link] = field(default_factory=dict)
    claimed: dict[tuple[str, int, str], str] = field(default_factory=dict)
    # The stations that no regulator of a case can stand for.
    rules: list[Control] = field(default_factory=list)
    # The voltages of the results that the net came with.
    stored_vm: dict[int, float] = field(default_factory=dict)
    # For the way back: a tap changer's ratios at tap_min and tap_max, and a shunt's step by MVAr.
    tap_ratios: dict[str, tuple[float, float]] = field(default_factory=dict)
    shunt_steps: dict[str, dict[float, int]] = field(default_factory=dict)
    # Why pandapower's losses at new set points will differ from ours.
    departures: dict[str, None] = field(default_factory=dict)
    _rows: dict[str, dict[int, Row]] = field(default_factory=dict)
    _names: dict[str, dict[int, str]] = field(default_factory=dict)

    @property
    def options(self) -> dict[str, Any]:
        return self.net.get("user_pf_options", {})

    def row(self, table: str, index: int) -> Row:
        if table not in self._rows:
            self._rows[table] = dict(self.rows(table))
        return self._rows[table][index]

    def rows(self, table: str) -> Iterator[tuple[int, Row]]:
        if table in self.net:
            yield from zip(self.net[table].index, self.net[table].to_dict("records"), strict=True)

    def result(self, table: str, index: int, column: str, default: float) -> float:
        results = self.net.get(f"res_{table}")
        value = results[column].get(index) if results is not None and column in results else None
        return default if value is None or pd.isna(value) else float(value)

    def name(self, table: str, index: int) -> str:
        """The net's own names where a whole table has distinct ones, else such as line3."""
        if table not in self._names:
            column = self.net[table]["name"]
            if table in self.dropped:
                column = pd.concat([column, self.dropped[table]["name"]])
            names = ["" if pd.isna(name) else str(name).strip() for name in column]
            taken = {bus.name for bus in self.buses.values()}
            if not all(names) or len(set(names) - taken) < len(names):
                names = [f"{'' if table == 'bus' else table}{index}" for index in column.index]
            self._names[table] = dict(zip(column.index, names, strict=True))
        return self._names[table][index]

    def claim(self, table: str, index: int, suffix: str = "") -> str:
        name = self.draft.claim(self.name(table, index) + suffix)
        self.links[name], self.claimed[table, index, suffix] = Link(table, index), name
        return name

    def label(self, table: str, index: int) -> str:
        """The net's own name, where the element could not have it."""
        own = str(given(self.row(table, index), "name", "")).strip()
        return "" if own == self.name(table, index) else own

    def runs(self, name: str, row: Row) -> bool:
        """Whether a source is on. pandapower leaves an island dead unless it has a slack."""
        bus = row["bus"]
        is_cut_off = self.solved and not self.result("bus", bus, "vm_pu", 0.0)
        if row["in_service"] and self.buses[bus].in_service and is_cut_off:
            self.draft.note(Note.NO_PATH_TO_SLACK, name)
            return False
        return bool(row["in_service"])

    def approximate(self, kind: str, name: str) -> None:
        """Note a behaviour that is taken as it stands, and that pandapower lets vary."""
        self.draft.note(kind, name)
        self.departures[kind] = None

    def add_inner_bus(self, name: str, like: int, **changes: Any) -> str:
        """A node inside an element."""
        plain = {
            "reference": False,
            "in_service": True,
            "border": False,
            "label": "",
            **INNER_LIMITS,
        }
        fields: dict[str, Any] = plain | changes
        bus = dataclasses.replace(self.buses[like], name=self.draft.claim(name), **fields)
        self.draft.buses.append(bus)
        return bus.name


def given(row: Row, column: str, default: Any = None) -> Any:
    """An optional column, which may be absent or empty."""
    value = row.get(column)
    return default if value is None or pd.isna(value) else value
