"""A case under construction: it hands out names, and gathers notes and problems."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from rpd.case import Branch, Bus, Case, Load, Shunt, Unit
from rpd.case.elements import TABLES
from rpd.case.validation import buses_of, is_off, is_quantity
from rpd.errors import InputError
from rpd.files.grids.notes import Notes
from rpd.files.grids.start_angles import consistent_angles

# A star point, a border or an open end is no busbar, so its voltage must not bind.
INNER_LIMITS: dict[str, Any] = {"v_min_pu": 0.5, "v_max_pu": 1.5}
STRAY_NOTE = "Elements out of service at unknown buses are left out"


@dataclass
class Draft:
    """`where` names the file in messages. Add the buses first, so that they keep their names."""

    where: str
    base_mva: float = 100.0
    frequency_hz: float = 50.0
    buses: list[Bus] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    _copies: dict[str, int] = field(default_factory=dict)

    def claim(self, wanted: str) -> str:
        """`wanted`, with a number after it if another element has that name already."""
        name = wanted
        while name in self._copies:
            self._copies[wanted] += 1
            name = f"{wanted}#{self._copies[wanted]}"
        self._copies[name] = 1
        return name

    def note(self, kind: str, *names: str) -> None:
        """Record an approximation. All elements of one kind end up in one note."""
        self.notes.add(kind, *names)

    def add_fixed_injection(
        self, name: str, bus: str, drawn: complex, in_service: bool, kind: str
    ) -> None:
        """Stand in for a device that draws a fixed MW + j MVAr, and note it under `kind`."""
        name = self.claim(name)
        p_mw, q_mvar = drawn.real + 0.0, drawn.imag + 0.0  # no negative zeros in the tables
        self.loads.append(
            Load(name, bus, p_mw=p_mw, q_mvar=q_mvar, scalable=False, in_service=in_service)
        )
        if in_service:
            self.note(kind, name)

    def finish(self) -> Case:
        """The case, or one error with the reader's problems and the case's own."""
        self._forgive_what_is_off()
        try:
            case = Case(
                base_mva=self.base_mva,
                frequency_hz=self.frequency_hz,
                buses=self.buses,
                branches=self.branches,
                shunts=self.shunts,
                loads=self.loads,
                units=self.units,
                notes=self.notes.texts(),
            )
        except InputError as error:
            raise InputError.listing(self.where, [*self.problems, *error.problems]) from None
        if self.problems:
            raise InputError.listing(self.where, self.problems)
        buses = consistent_angles(case.buses, case.branches)
        return case if buses == self.buses else case.replace(buses=buses)

    def _forgive_what_is_off(self) -> None:
        known = {bus.name for bus in self.buses}
        off_buses = {bus.name for bus in self.buses if not bus.in_service}
        for table in TABLES:
            kept = []
            for element in getattr(self, table):
                if not is_off(element, off_buses):
                    kept.append(element)
                elif element.in_service or known.issuperset(buses_of(element)):
                    kept.append(_with_finite_numbers(element))
                else:
                    self.note(STRAY_NOTE, element.name)
            setattr(self, table, kept)


def _with_finite_numbers(element: Any) -> Any:
    values = ((each, getattr(element, each.name)) for each in fields(element))
    unusable = (each for each, v in values if isinstance(v, float) and not is_quantity(v))
    return replace(element, **{each.name: each.default for each in unusable})


def if_positive(value: float | None) -> float | None:
    """For optional data, such as rate B or MBASE, which is no reason to refuse a file."""
    return value if value and 0 < value < 1e12 else None


def unless_zero(value: float | str | None) -> float | None:
    """Grid files write "not given" as 0 or a huge number. NaN is kept, for validation to report."""
    number = float(value or 0)
    return None if number == 0 or number >= 1e12 else number
