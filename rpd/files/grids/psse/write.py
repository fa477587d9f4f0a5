"""A case as a PSS/E RAW file, revision 33."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, product
from string import ascii_uppercase, digits
from typing import Any

from rpd.case import Branch, Case
from rpd.errors import InputError
from rpd.files.grids.bus_branch import (
    PQ,
    PV,
    Export,
    conductance_at_ends,
    exact,
    numbering,
    printable,
    ratings,
    unit_limits,
)
from rpd.files.grids.notes import Note

_LARGEST_BUS_NUMBER = 999_997
_LARGEST_OWNER_NUMBER = 9_999
_UNLIMITED = 9999.0
_IDS = [*map(str, range(1, 100)), *map("".join, product(ascii_uppercase, digits + ascii_uppercase))]
_LATER_SECTIONS = [
    "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC",
    "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE",
    "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE",
]  # fmt: skip


def raw_text(case: Case) -> tuple[str, list[str]]:
    writer = _Writer(Export(case, _LARGEST_BUS_NUMBER))
    sections = writer.sections()
    lines = [
        _line(0, writer.export.case.base_mva, 33, 0, 1, case.frequency_hz),
        printable(case.name)[:60],
    ]
    lines.append("Written by rpd")
    for name, following in zip(sections, [*list(sections)[1:], None], strict=True):
        lines += sections[name]
        lines.append(f"0 / END OF {name} DATA" + (f", BEGIN {following} DATA" if following else ""))
    return "\n".join([*lines, "Q", ""]), writer.export.notes.texts()


class _Writer:
    def __init__(self, export: Export) -> None:
        self.export = export
        self._owner = numbering((unit.owner for unit in export.units), _LARGEST_OWNER_NUMBER)
        self._used_ids: dict[tuple[str, ...], set[str]] = defaultdict(set)

    def sections(self) -> dict[str, list[str]]:
        export = self.export
        lines, transformers = list[str](), list[str]()
        # Branches add fixed shunts and units change bus types, so those two come first.
        for branch in (
            each if each.x_pu else export.with_reactance(each) for each in export.branches
        ):
            levels = {export.buses[bus].base_kv for bus in (branch.from_bus, branch.to_bus)}
            if branch.ratio != 1 or branch.shift_deg or branch.tap_positions or len(levels) > 1:
                transformers += self._transformer(
                    export.move_shunts_to_buses(branch, charging=True)
                )
            else:
                lines.append(self._branch(conductance_at_ends(branch)))
        units = list(self._units())
        return {
            "BUS": list(self._buses()),
            "LOAD": list(self._loads()),
            "FIXED SHUNT": list(self._shunts()),
            "GENERATOR": units,
            "BRANCH": lines,
            "TRANSFORMER": transformers,
            "AREA": [_line(n, 0, 0, 10, self._label(name)) for name, n in export.area.items()],
            **{name: [] for name in _LATER_SECTIONS},
            "OWNER": [_line(n, self._label(name)) for name, n in self._owner.items() if name],
        }

    def _buses(self) -> Iterator[str]:
        export = self.export
        for name, bus in export.buses.items():
            high, low = bus.v_max_pu or 0, bus.v_min_pu or 0
            yield _line(
                *(export.number[name], self._label(name), bus.base_kv or 0, export.bus_type[name]),
                *(export.area[bus.area], 1, 1, bus.vm_pu, bus.va_deg, high, low),
                *(bus.v_max_outage_pu or high, bus.v_min_outage_pu or low),
            )

    def _loads(self) -> Iterator[str]:
        export = self.export
        for load in export.loads:
            yield _line(
                *(export.number[load.bus], self._id(load.name, "load", load.bus), load.in_service),
                *(export.area[export.buses[load.bus].area], 1, load.p_mw, load.q_mvar),
                *(0, 0, 0, 0, 1, load.scalable, 0),
            )

    def _shunts(self) -> Iterator[str]:
        for shunt in self.export.shunts:
            bus, circuit = self.export.number[shunt.bus], self._id(shunt.name, "shunt", shunt.bus)
            yield _line(bus, circuit, shunt.in_service, shunt.g_mw, shunt.b_mvar)

    def _units(self) -> Iterator[str]:
        export = self.export
        # Only a reference bus with no regulating unit needs one to step in.
        may_hold_q = {bus for bus, kind in export.bus_type.items() if kind == PQ}
        may_hold_q |= {unit.bus for unit in export.units if unit.in_service and unit.v_set_pu}
        for unit in export.units:
            q_max, q_min, p_max, p_min = unit_limits(unit, _UNLIMITED)
            if unit.in_service and not unit.v_set_pu and unit.bus in may_hold_q:
                # PSS/E ignores a machine at a load bus, and holds Q only between equal limits.
                if (q_min, q_max) != (unit.q_mvar, unit.q_mvar):
                    export.notes.add(Note.Q_AS_LIMITS, unit.name)
                q_max = q_min = unit.q_mvar
                export.bus_type[unit.bus] = max(PV, export.bus_type[unit.bus])
            elif unit.in_service and q_min == q_max:
                export.notes.add(Note.Q_LIMITS_WIDENED, unit.name)
                q_max += 0.001
            yield _line(
                *(export.number[unit.bus], self._id(unit.name, "unit", unit.bus)),
                *(unit.p_mw, unit.q_mvar, q_max, q_min, export.held_voltage(unit), 0),
                *(export.machine_base(unit), 0, 1, 0, 0, 1, unit.in_service, 100),
                *(p_max, p_min, self._owner[unit.owner], 1),
            )

    def _branch(self, branch: Branch) -> str:
        return _line(
            *(self.export.number[branch.from_bus], self.export.number[branch.to_bus]),
            self._id(branch.name, "branch", branch.from_bus, branch.to_bus),
            *(branch.r_pu, branch.x_pu, branch.b_pu, *ratings(branch)),
            *(branch.g_from_pu, branch.b_from_pu, branch.g_to_pu, branch.b_to_pu),
            *(branch.in_service, 1, 0, 1, 1),
        )

    def _transformer(self, branch: Branch) -> list[str]:
        ends = self.export.number[branch.from_bus], self.export.number[branch.to_bus]
        circuit = self._id(branch.name, "branch", branch.from_bus, branch.to_bus)
        # Control code -1 declares the tap changer, and keeps PSS/E from moving it.
        control = (-1, ends[1]) if branch.tap_positions else (0, 0)
        taps = (branch.ratio_max or 1.1, branch.ratio_min or 0.9, 1.1, 0.9)
        return [
            _line(*ends, 0, circuit, 1, 1, 1, 0, 0, 2, "", branch.in_service, 1, 1),
            # A line that starts with a bare 0 would end the section for some programs.
            f"{float(branch.r_pu)!r}, {_line(branch.x_pu, self.export.case.base_mva)}",
            _line(
                *(branch.ratio, 0, branch.shift_deg, *ratings(branch)),
                *(*control, *taps, branch.tap_positions or 33, 0, 0, 0, 0),
            ),
            _line(1, 0),
        ]

    def _id(self, name: str, kind: str, *buses: str) -> str:
        """The id that a name such as G3000-2 ends in, if it is free."""
        used = self._used_ids[(kind, *sorted(buses))]
        own = re.findall(r"-(\w\w?)$", name, re.ASCII)
        circuit = next((each for each in chain(own, _IDS) if each not in used), None)
        if circuit is None:
            raise InputError(f"{name}: RAW has no id left at bus {buses[0]}; merge some elements")
        used.add(circuit)
        return circuit

    def _label(self, name: str) -> str:
        label = printable(name).replace(",", " ").replace("/", " ")[:12]
        if label != name:
            self.export.notes.add(Note.NAMES_CUT, name)
        return label


def _line(*fields: Any) -> str:
    return ", ".join(f"'{each}'" if isinstance(each, str) else exact(each) for each in fields)
