"""A case as a PSS/E RAW file, revision 33."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product
from pathlib import Path
from string import ascii_uppercase, digits
from typing import Any

from rpd.case import Branch, Case, Shunt, Unit
from rpd.case.elements import Law
from rpd.errors import InputError
from rpd.formats.bus_branch import (
    PQ,
    PV,
    REFERENCE,
    Export,
    conductance_at_ends,
    exact,
    numbering,
    printable,
    ratings,
    unit_limits,
)
from rpd.formats.grid_file import Written
from rpd.formats.notes import Note
from rpd.formats.psse.layouts import ShuntControl, TapControl
from rpd.formats.psse.shunt_steps import blocks_of

_LARGEST_BUS_NUMBER = 999_997
_LARGEST_OWNER_NUMBER = 9_999
_MOST_BLOCKS = 8
_ZIP = 0, 1, 2  # the exponents of constant power, current and admittance
_UNLIMITED = 9999.0
_IDS = [*map(str, range(1, 100)), *map("".join, product(ascii_uppercase, digits + ascii_uppercase))]
_LATER_SECTIONS = [
    "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC",
    "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE",
    "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE",
]  # fmt: skip


def convert(case: Case, target: Path) -> Written:
    writer = _Writer(Export(case, _LARGEST_BUS_NUMBER))
    sections = writer.sections()
    lines = [
        _line(0, writer.export.case.base_mva, 33, *writer.rating_units, case.frequency_hz),
        printable(case.name)[:60],
    ]
    lines.append("Written by rpd")
    for name, following in zip(sections, [*list(sections)[1:], None], strict=True):
        lines += sections[name]
        lines.append(f"0 / END OF {name} DATA" + (f", BEGIN {following} DATA" if following else ""))
    return Written("\n".join([*lines, "Q", ""]).encode(), writer.export.notes.texts())


class _Writer:
    def __init__(self, export: Export) -> None:
        self.export = export
        self._owner = numbering((unit.owner for unit in export.units), _LARGEST_OWNER_NUMBER)
        self._switched: dict[str, Shunt] = {}  # by bus, as revision 33 allows one at each
        self._used_ids: dict[tuple[str, ...], set[str]] = defaultdict(set)
        # XFRRAT and NXFRAT: whether all the transformers' ratings are currents, and all the lines'.
        rated = [it for it in export.branches if any(ratings(it))]
        self.rating_units = [
            {it.rates_current for it in rated if self._is_line(it) == of_lines} == {True}
            for of_lines in (False, True)
        ]

    def _is_line(self, branch: Branch) -> bool:
        levels = {self.export.buses[bus].base_kv for bus in (branch.from_bus, branch.to_bus)}
        return branch.ratio == 1 and not (
            branch.shift_deg or branch.tap_positions or len(levels) > 1
        )

    def sections(self) -> dict[str, list[str]]:
        export = self.export
        lines, transformers = list[str](), list[str]()
        # Branches add fixed shunts and units change bus types, so those two come first.
        for branch in (
            each if each.x_pu else export.with_reactance(each) for each in export.branches
        ):
            if not branch.tap_positions:
                export.note_lost_controls([branch])
            if not self._is_line(branch):
                transformers += self._transformer(
                    export.move_shunts_to_buses(branch, charging=True)
                )
            else:
                lines.append(self._branch(conductance_at_ends(branch)))
        export.note_lost_meanings(
            it for it in export.branches if not self.rating_units[self._is_line(it)]
        )
        units, switched = list(self._units()), list(self._switched_shunts())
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
            "SWITCHED SHUNT": switched,
        }

    def _buses(self) -> Iterator[str]:
        export = self.export
        for name, bus in export.buses.items():
            high, low = bus.v_max_pu or 0, bus.v_min_pu or 0
            yield _line(
                *(export.number[name], self._label(bus.label or name), bus.base_kv or 0),
                export.bus_type[name],
                *(export.area[bus.area], 1, 1, bus.vm_pu, bus.va_deg, high, low),
                *(bus.v_max_outage_pu or high, bus.v_min_outage_pu or low),
            )

    def _loads(self) -> Iterator[str]:
        export = self.export
        for load in export.loads:
            laws = load.p_law, load.q_law
            p, q = (_zip_shares(law, load.taken_at_pu) for law in laws)
            if any(exponent not in _ZIP for law in laws for _, exponent in law):
                export.notes.add(Note.LAWS_FITTED, load.name)
            if any(laws) and load.in_service and load.taken_at_pu != export.buses[load.bus].vm_pu:
                export.notes.add(Note.LAWS_KEPT, load.name)
            yield _line(
                *(export.number[load.bus], self._id(load.name, "load", load.bus), load.in_service),
                *(export.area[export.buses[load.bus].area], 1, p[0] * load.p_mw),
                *(q[0] * load.q_mvar, p[1] * load.p_mw, q[1] * load.q_mvar),
                *(p[2] * load.p_mw, -q[2] * load.q_mvar, 1, load.scalable, 0),
            )

    def _shunts(self) -> Iterator[str]:
        for shunt in self.export.shunts:
            if shunt == self._switched.get(shunt.bus):
                if not shunt.g_mw:
                    continue
                shunt = replace(shunt, b_mvar=0.0)
            elif shunt.steps_mvar:
                self.export.notes.add(Note.STEPS_LOST, shunt.name)
            bus, circuit = self.export.number[shunt.bus], self._id(shunt.name, "shunt", shunt.bus)
            yield _line(bus, circuit, shunt.in_service, shunt.g_mw, shunt.b_mvar)

    def _switched_shunts(self) -> Iterator[str]:
        export = self.export
        for shunt in (it for it in export.shunts if it.regulated_bus):
            blocks = blocks_of(shunt.steps_mvar)
            if not 0 < len(blocks) <= _MOST_BLOCKS or shunt.bus in self._switched:
                export.note_lost_controls([shunt])
                continue
            self._switched[shunt.bus] = shunt
            mode = ShuntControl.CONTINUOUS_VOLTAGE if shunt.stepless else ShuntControl.VOLTAGE
            watched = 0 if shunt.regulated_bus == shunt.bus else self._watched(shunt)
            yield _line(
                *(export.number[shunt.bus], mode, 0, shunt.in_service),
                *(*_band(shunt), watched, 100, "", shunt.b_mvar, *chain.from_iterable(blocks)),
            )

    def _watched(self, device: Branch | Shunt) -> int:
        return self.export.number[device.regulated_bus or ""]

    def _regulator(self, unit: Unit) -> tuple[float, int, float]:
        """VS, IREG and RMPCT."""
        export = self.export
        plant = export.plants.get(unit.bus)
        # PSS/E lets no other plant regulate a swing bus.
        if plant and export.bus_type[plant.watched] != REFERENCE and unit.in_service:
            if plant.is_shared and unit.v_set_pu:
                export.notes.add(Note.SHARES_AS_RMPCT, unit.name)
            elif plant.is_shared and unit.q_mvar:
                export.notes.add(Note.MIXED_PLANTS, unit.bus)
            watched = 0 if plant.watched == unit.bus else export.number[plant.watched]
            return plant.target_pu, watched, plant.share_pct
        if unit.target_pu or unit.target_mvar is not None:
            export.note_lost_controls([unit])
        return export.held_voltage(unit), 0, 100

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
            target, watched, share = self._regulator(unit)
            yield _line(
                *(export.number[unit.bus], self._id(unit.name, "unit", unit.bus)),
                *(unit.p_mw, unit.q_mvar, q_max, q_min, target, watched),
                *(export.machine_base(unit), 0, 1, 0, 0, 1, unit.in_service, share),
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
        label = self._label(branch.label)
        # Control code -1 declares the tap changer, and keeps PSS/E from moving it.
        control = (-1, ends[1]) if branch.tap_positions else (0, 0)
        # Some programs move it all the same, so its band lies around the case's voltage.
        middle = self.export.buses[branch.to_bus].vm_pu if branch.tap_positions else 1.0
        band = middle + 0.1, middle - 0.1
        if branch.regulated_bus and branch.tap_positions:
            control, band = (TapControl.VOLTAGE, self._controlled(branch)), _band(branch)
        taps = (branch.ratio_max or 1.1, branch.ratio_min or 0.9, *band)
        return [
            _line(*ends, 0, circuit, 1, 1, 1, 0, 0, 2, label, branch.in_service, 1, 1),
            # A line that starts with a bare 0 would end the section for some programs.
            f"{float(branch.r_pu)!r}, {_line(branch.x_pu, self.export.case.base_mva)}",
            _line(
                *(branch.ratio, 0, branch.shift_deg, *ratings(branch)),
                *(*control, *taps, branch.tap_positions or 33, 0, 0, 0, 0),
            ),
            _line(1, 0),
        ]

    def _controlled(self, branch: Branch) -> int:
        """CONT, which is negative for a bus beyond the transformer on its tapped side."""
        buses = branch.regulated_bus or "", branch.from_bus, branch.to_bus
        own, near, far = (self.export.buses[bus].base_kv for bus in buses)
        is_beyond = buses[0] not in buses[1:] and own == near != far
        return -self._watched(branch) if is_beyond else self._watched(branch)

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


def _band(device: Branch | Shunt) -> tuple[float, float]:
    """The upper edge, then the lower."""
    middle = device.target_pu or 1.0
    return middle + device.band_pu / 2, middle - device.band_pu / 2


def _zip_shares(law: Law, vm: float) -> list[float]:
    """Any other exponent than 0, 1 or 2 gets the parabola that fits it best at `vm`."""
    shares = [0.0 if law else 1.0, 0.0, 0.0]
    for share, n in law:
        weights = (n - 1) * (n - 2) / 2, n * (2 - n), n * (n - 1) / 2
        for k in _ZIP:
            shares[k] += share * weights[k] * vm ** (n - k)
    return shares


def _line(*fields: Any) -> str:
    return ", ".join(f"'{each}'" if isinstance(each, str) else exact(each) for each in fields)
