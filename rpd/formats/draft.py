"""A case under construction: it hands out names, and gathers notes and problems."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import count
from typing import Any

from rpd.case import Branch, Bus, Case, Load, Shunt, Unit
from rpd.case.elements import TABLES
from rpd.case.validation import buses_of, is_off, is_quantity
from rpd.errors import InputError
from rpd.formats.notes import Note, Notes

# A star point, a border or an open end is no busbar, so its voltage must not bind.
INNER_LIMITS: dict[str, Any] = {"v_min_pu": 0.5, "v_max_pu": 1.5}
_HUGE = 1e12  # some formats write "unlimited" as the largest number that they have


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
    _watchers: dict[str, str] = field(default_factory=dict)
    _copies: dict[str, int] = field(default_factory=dict)
    _circuits: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    def claim(self, wanted: str) -> str:
        """`wanted`, with a number after it if another element has that name already."""
        name = wanted
        while name in self._copies:
            self._copies[wanted] += 1
            name = f"{wanted}#{self._copies[wanted]}"
        self._copies[name] = 1
        return name

    def numbered(self, prefix: str, *buses: str, circuit: str | None = None) -> str:
        """A name to claim, such as G3000-1 or 3000-3245-2. No circuit means the lowest free one."""
        stem = prefix + "-".join(buses)
        used = self._circuits[stem]
        circuit = circuit or next(str(n) for n in count(1) if str(n) not in used)
        used.add(circuit)
        return f"{stem}-{circuit}"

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

    def hold(self, control: str, *buses: str) -> None:
        """For a control that rpd can neither model nor set: what it watches must stay as it is."""
        self._watchers |= dict.fromkeys(buses, control)
        self.note(Note.HELD, control)

    def add_converters(self, name: str, buses: Sequence[str], *fields: dict[str, Any]) -> None:
        """The two ends of a link, with the other fields of each."""
        names = [self.claim(f"{name}-{end}") for end in ("from", "to")]
        for own, other, bus, given in zip(names, names[::-1], buses, fields, strict=True):
            self.units.append(Unit(own, bus, kind="converter", other_end=other, **given))

    def add_dc_line(
        self, name: str, buses: Sequence[str], drawn: Sequence[complex], in_service: bool
    ) -> None:
        for end, bus, power in zip(("from", "to"), buses, drawn, strict=True):
            self.add_fixed_injection(f"{name}-{end}", bus, power, in_service, Note.HVDC)

    def add_switch(
        self, first: str, second: str, closed: bool, rating: float | None, x_pu: float = 0.0
    ) -> None:
        """A switch between two numbered buses."""
        if first == second:
            return
        name = self.claim(self.numbered("SW", first, second))
        self.branches.append(Branch(name, first, second, x_pu=x_pu, in_service=closed))
        if closed and if_positive(rating):
            self.note(Note.SWITCH_RATING, name)

    def finish(self) -> Case:
        """The case, or one error with the reader's problems and the case's own."""
        self._forgive_what_is_off()
        self.buses = [
            replace(bus, watched_by=self._watchers[bus.name]) if bus.name in self._watchers else bus
            for bus in self.buses
        ]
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
        buses = _consistent_angles(case.buses, case.branches)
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
                    self.note(Note.STRAY, element.name)
            setattr(self, table, kept)


def _with_finite_numbers(element: Any) -> Any:
    values = ((each, getattr(element, each.name)) for each in fields(element))
    unusable = (each for each, v in values if isinstance(v, float) and not is_quantity(v))
    return replace(element, **{each.name: each.default for each in unusable})


def if_positive(value: float | None) -> float | None:
    """For optional data, such as rate B or MBASE, which is no reason to refuse a file."""
    return value if value and 0 < value < _HUGE else None


def unless_zero(value: float | str | None) -> float | None:
    """Grid files write "not given" as 0 or a huge number. NaN is kept, for validation to report."""
    number = float(value or 0)
    return None if number == 0 or number >= _HUGE else number


def unless_huge(limit: float) -> float | None:
    return None if abs(limit) >= _HUGE else limit


def end_shunts(at_from: complex, at_to: complex, ratio: float = 1.0) -> dict[str, Any]:
    """A branch's fields for the admittances at the two ends of its series impedance."""
    half = at_from.imag if at_from.imag == at_to.imag else 0.0
    return {
        "b_pu": 2 * half,
        "g_from_pu": at_from.real / ratio / ratio,
        "b_from_pu": (at_from.imag - half) / ratio / ratio,
        "g_to_pu": at_to.real,
        "b_to_pu": at_to.imag - half,
    }


def tap_range(*ends: float, positions: int) -> dict[str, Any]:
    """A branch's fields for a tap changer; none if it has no room to move."""
    low, high = sorted(ends)
    if not 0 < low < high or positions < 2:
        return {}
    fields = {"ratio_min": low, "ratio_max": high, "tap_positions": positions}
    return fields | {"tap_numbers": (1, positions)}


def star_legs(z12: complex, z23: complex, z31: complex) -> list[complex]:
    """The impedance of each of three windings, from those between pairs of them."""
    legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
    return [0j if abs(z) < 1e-12 * abs(z12) else z for z in legs]  # that little is only rounding


def _consistent_angles(buses: Sequence[Bus], branches: Sequence[Branch]) -> list[Bus]:
    """The buses as they are, unless their angles ignore a vector group.

    From 90 degrees off, Newton's method fails or finds a collapsed solution. Such a grid starts
    from the no-load angles instead.
    """
    angle = {bus.name: bus.va_deg for bus in buses if bus.in_service}
    closed = [b for b in branches if b.in_service and b.from_bus in angle and b.to_bus in angle]
    across = (angle[b.from_bus] - angle[b.to_bus] - b.shift_deg for b in closed)
    if not any(b.shift_deg for b in closed) or all(abs((a + 180) % 360 - 180) < 90 for a in across):
        return list(buses)
    neighbours = defaultdict(list)
    for branch in closed:
        neighbours[branch.from_bus].append((branch.to_bus, -branch.shift_deg))
        neighbours[branch.to_bus].append((branch.from_bus, branch.shift_deg))
    no_load: dict[str, float] = {}
    for root in sorted(buses, key=lambda bus: not bus.reference):
        reached = [] if root.name in no_load else [root.name]
        no_load.setdefault(root.name, root.va_deg)
        for name in reached:
            for other, shift in neighbours[name]:
                if other not in no_load:
                    no_load[other] = no_load[name] + shift
                    reached.append(other)
    return [replace(bus, va_deg=no_load[bus.name]) for bus in buses]
