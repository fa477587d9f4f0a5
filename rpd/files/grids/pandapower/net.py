"""Access to a pandapower net's rows, and the names that they get in a case."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from rpd.case import Bus
from rpd.files.grids.draft import Draft

Row = dict[str, Any]


class Link(NamedTuple):
    table: str
    row: int


@dataclass
class NetReader:
    """`net` is a private copy."""

    net: Any
    draft: Draft
    buses: dict[int, Bus] = field(default_factory=dict)
    links: dict[str, Link] = field(default_factory=dict)
    # For the way back: a tap changer's ratios at tap_min and tap_max, and a shunt's step by MVAr.
    tap_ratios: dict[str, tuple[float, float]] = field(default_factory=dict)
    shunt_steps: dict[str, dict[float, int]] = field(default_factory=dict)
    _names: dict[str, dict[int, str]] = field(default_factory=dict)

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
            frame = self.net[table]
            names = ["" if pd.isna(name) else str(name).strip() for name in frame["name"]]
            taken = {bus.name for bus in self.buses.values()}
            if not all(names) or len(set(names) - taken) < len(names):
                names = [f"{'' if table == 'bus' else table}{index}" for index in frame.index]
            self._names[table] = dict(zip(frame.index, names, strict=True))
        return self._names[table][index]

    def claim(self, table: str, index: int, suffix: str = "") -> str:
        name = self.draft.claim(self.name(table, index) + suffix)
        self.links[name] = Link(table, index)
        return name

    def add_inner_bus(self, name: str, like: int, **changes: Any) -> str:
        """A node inside an element. It is no real busbar, so its voltage must not bind."""
        plain = {"reference": False, "in_service": True, "v_min_pu": 0.5, "v_max_pu": 1.5}
        fields: dict[str, Any] = plain | changes
        bus = dataclasses.replace(self.buses[like], name=self.draft.claim(name), **fields)
        self.draft.buses.append(bus)
        return bus.name


def given(row: Row, column: str, default: Any = None) -> Any:
    """An optional column, which may be absent or empty."""
    value = row.get(column)
    return default if value is None or pd.isna(value) else value
