"""The case: a grid and its schedule."""

import copy
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

from rpd.case.elements import TABLES, Branch, Bus, Element, Load, Shunt, Unit, changed
from rpd.case.validation import is_off, reference_problems, table_problems
from rpd.errors import InputError, suggestion
from rpd.rules import is_number

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, kw_only=True)
class Case:
    """A validated, immutable grid. Copies share the elements that they do not change.

    `source` credits the data, and `notes` says what was approximated when it was read.
    `warnings` gives reasons to doubt that it was read rightly; every run repeats them.
    `time` is the moment that the schedule is for, in ISO 8601, if it is a day's period.
    `offer_currency` is the money of the units' offers, if a unit table named it.
    `path` is the file that it was loaded from, which `save_case` never replaces.
    """

    name: str = "case"
    base_mva: float = 100.0
    frequency_hz: float = 50.0
    buses: Sequence[Bus] = ()
    branches: Sequence[Branch] = ()
    shunts: Sequence[Shunt] = ()
    loads: Sequence[Load] = ()
    units: Sequence[Unit] = ()
    source: str = ""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    time: str = ""
    offer_currency: str = ""
    path: str = dataclasses.field(default="", compare=False)

    def __post_init__(self) -> None:
        self._freeze_and_check(None)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(getattr(self, table))} {table}" for table in TABLES)
        return f"<Case {self.name!r}: {counts}>"

    def replace(self, **changes: Any) -> "Case":
        """A copy with whole fields replaced, such as `loads=[...]`."""
        _check_fields("a case", Case, changes)
        new = copy.copy(self)
        new.__dict__.update(changes)
        new._freeze_and_check(self)
        return new

    def table(self, name: str) -> "pd.DataFrame":
        """The "buses", "branches", "shunts", "loads" or "units", with a row for each by name."""
        from rpd.case.frames import to_frame

        return to_frame(_element_type(name), getattr(self, name))

    def with_table(self, name: str, table: "pd.DataFrame") -> "Case":
        """A copy whose elements of that kind are the rows of `table`, as from `Case.table`.

        A column that is left out keeps its values. An empty cell in a new row is the default.
        """
        from rpd.case.frames import from_frame

        kind = _element_type(name)
        if not hasattr(table, "columns"):
            raise InputError(f"the {name} are a {type(table).__name__}; give a DataFrame")
        _check_fields(f"a {kind.__name__.lower()}", kind, table.columns)
        return self.replace(**{name: from_frame(kind, table, getattr(self, name))})

    def with_bus(self, names: str | Iterable[str], /, **changes: Any) -> "Case":
        """A copy in which the named buses have the given field values."""
        return self._with("buses", names, changes)

    def with_branch(self, names: str | Iterable[str], /, **changes: Any) -> "Case":
        """A copy in which the named branches have the given field values."""
        return self._with("branches", names, changes)

    def with_shunt(self, names: str | Iterable[str], /, **changes: Any) -> "Case":
        """A copy in which the named shunts have the given field values."""
        return self._with("shunts", names, changes)

    def with_load(self, names: str | Iterable[str], /, **changes: Any) -> "Case":
        """A copy in which the named loads have the given field values."""
        return self._with("loads", names, changes)

    def with_unit(self, names: str | Iterable[str], /, **changes: Any) -> "Case":
        """A copy in which the named units have the given field values."""
        return self._with("units", names, changes)

    def _with(self, table: str, names: str | Iterable[str], changes: dict[str, Any]) -> "Case":
        noun = TABLES[table].__name__.lower()
        _check_fields(f"a {noun}", TABLES[table], changes)
        elements = getattr(self, table)
        known = {element.name for element in elements}
        chosen = {names} if isinstance(names, str) or not isinstance(names, Iterable) else {*names}
        if unknown := sorted(chosen - known, key=str):
            problems = (f"no {noun} is named {name!r}{suggestion(name, known)}" for name in unknown)
            raise InputError.listing(self.name, problems)
        edited = [changed(it, **changes) if it.name in chosen else it for it in elements]
        return self.replace(**{table: edited})

    def _freeze_and_check(self, original: "Case | None") -> None:
        """What a copy shares with its `original` has been checked."""
        for field in (*TABLES, "notes", "warnings"):
            value = getattr(self, field)
            if isinstance(value, str) or not isinstance(value, Iterable):
                raise InputError(f"{self.name}: {field} is {value!r}; give a list")
            object.__setattr__(self, field, tuple(value))
        problems = [
            f"{field} is {getattr(self, field)!r}; give a number above 0"
            for field in ("base_mva", "frequency_hz")
            if not (is_number(getattr(self, field)) and getattr(self, field) > 0)
        ]
        texts = (self.name, self.source, *self.notes, *self.warnings)
        if not all(isinstance(text, str) for text in texts):
            problems.append("name, source and notes must be text")
        if not isinstance(self.offer_currency, str):
            problems.append(f"offer_currency is {self.offer_currency!r}; give text")
        if self.time != "" and not _is_time(self.time):
            problems.append(f"time is {self.time!r}; give a text such as '2025-01-15T08:00+01:00'")
        if not self.buses:
            problems.append("there are no buses; add at least one")
        problems += self._problems_of_tables(original)
        if problems:
            raise InputError.listing(str(self.name), problems)

    def _problems_of_tables(self, original: "Case | None") -> Iterator[str]:
        new = [it for it in TABLES if getattr(self, it) is not getattr(original, it, None)]
        off_buses = _off_buses(self) if new else set()
        if original and "buses" in new and _off_buses(original) - off_buses:
            new, original = [*TABLES], None  # what stands at those was not checked in full
        for table in TABLES:
            elements = getattr(self, table)
            if table in new:
                yield from table_problems(table, elements, off_buses, getattr(original, table, ()))
            for other in TABLES if table in new else new:
                yield from reference_problems(table, elements, other, getattr(self, other))


def _element_type(table: str) -> type[Element]:
    if table not in TABLES:
        raise InputError(f"a case has no table {table!r}; give one of {', '.join(TABLES)}")
    return TABLES[table]


def _is_time(text: Any) -> bool:
    try:
        return bool(datetime.fromisoformat(text))
    except (TypeError, ValueError):
        return False


def _off_buses(case: Case) -> set[str]:
    return {str(bus.name) for bus in case.buses if isinstance(bus, Bus) and is_off(bus, ())}


def _check_fields(what: str, record_type: type, changes: Iterable[str]) -> None:
    known = [field.name for field in dataclasses.fields(record_type)]
    for name in changes:
        if name not in known:
            raise InputError(f"{what} has no field {name!r}{suggestion(name, known)}")
