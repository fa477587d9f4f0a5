"""The targets, shares and bands with which a RAW file's controls keep a case's state."""

import math
from collections import defaultdict
from collections.abc import Iterator

from rpd.case import Branch, Case, Shunt, Unit
from rpd.formats.bus_branch import REFERENCE
from rpd.formats.edit import has_new_targets, paired
from rpd.formats.notes import Note, Notes
from rpd.formats.orientation import end_powers, phasors
from rpd.formats.psse.devices import sources, watched_output
from rpd.formats.psse.layouts import ShuntControl, TapControl
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile
from rpd.formats.psse.transformers import ON_FLOW, is_compensated

Change = tuple[Line, str, float, float]  # a field, and the old and new value to write in it

_TAP_BAND, _SHUNT_BAND = ("VMI", "VMA"), ("VSWLO", "VSWHI")
_LIMITS_AS_GIVEN = 1  # of WMOD


class Controls:
    """A control that the case does not know follows the state that the case stores."""

    def __init__(self, raw: RawFile, before: Case, case: Case, notes: Notes) -> None:
        self.raw, self.before, self.case, self.notes = raw, before, case, notes
        self.vm = {bus.name: bus.vm_pu for bus in case.buses}
        self.voltage, old = phasors(case), phasors(before)
        self.moved = {bus for bus, voltage in self.voltage.items() if voltage != old[bus]}
        if not has_new_targets(before, case):
            self.moved.clear()
        self.plants: dict[str, list[Unit]] = defaultdict(list)
        for unit in case.units:
            if unit.in_service and unit.is_plant:
                self.plants[unit.bus].append(unit)
        self.sharing = {unit.name for unit in before.units if unit.q_share_pct}
        self.units = paired(before.units, case.units)
        self.banks = paired(before.shunts, case.shunts)[len(raw.records["FIXED SHUNT"]) :]

    def changes(self) -> Iterator[Change]:
        raw, before, case = self.raw, self.before, self.case
        units, machines = self.units, raw.first_lines("GENERATOR")
        for (line, _), source in zip(sources(raw), units[len(machines) :], strict=True):
            yield from self._source(line, *source)
        for line, machine in zip(machines, units, strict=False):
            yield from self._machine(line, *machine)
            yield from self._share(line, machine[1])
        branches = paired(before.branches, case.branches)[len(raw.records["BRANCH"]) :]
        for line, winding in zip(raw.windings(), branches, strict=False):
            yield from self._tap(line, *winding)
        for line, shunt in zip(raw.first_lines("SWITCHED SHUNT"), self.banks, strict=True):
            yield from self._shunt(line, *shunt)

    def _machine(self, line: Line, old: Unit, new: Unit) -> Iterator[Change]:
        watched = self.raw.watched_bus(line, "IREG") or new.bus
        if old.regulated_bus and new.regulated_bus == old.regulated_bus and new.target_pu:
            yield line, "VS", line["VS"], new.target_pu
        elif not new.in_service:
            if watched == new.bus and new.v_set_pu:
                yield line, "VS", line["VS"], new.v_set_pu
        elif old.v_set_pu is None:
            # Where PSS/E lets it regulate, this is the voltage at which it gives the case's Q.
            if watched in self.moved:
                yield line, "VS", line["VS"], self.vm[watched]
            elif watched == new.bus and new.v_set_pu:
                yield line, "VS", line["VS"], new.v_set_pu
        elif new.v_set_pu is None and self.raw.buses[new.bus]["IDE"] != REFERENCE:
            self.notes.add(Note.Q_AS_LIMITS, new.name)
            yield from ((line, limit, line[limit], new.q_mvar) for limit in ("QT", "QB"))
            yield line, "WMOD", line["WMOD"], min(line["WMOD"], _LIMITS_AS_GIVEN)
            yield line, "VS", line["VS"], self.vm[watched]
        elif watched == new.bus or new != old:  # a swing bus cannot hold its Q, so it ends here too
            yield line, "VS", line["VS"], new.v_set_pu or self.vm[new.bus]
            if watched != new.bus:
                self.notes.add(Note.MADE_LOCAL, new.name)
                yield line, "IREG", line["IREG"], 0

    def _share(self, line: Line, new: Unit) -> Iterator[Change]:
        """RMPCT is the whole plant's, and each of its machines repeats it."""
        plant = [unit for unit in self.plants[new.bus] if unit.target_pu and unit.q_share_pct]
        if not any(unit.name in self.sharing and unit.q_sharing == "free" for unit in plant):
            return
        share = sum(unit.q_share_pct or 0.0 for unit in plant)
        if not math.isclose(share, line["RMPCT"]):
            yield line, "RMPCT", line["RMPCT"], share
            if new in plant:
                self.notes.add(Note.SHARES_AS_RMPCT, new.name)
        if new.in_service and new.q_mvar and new.v_set_pu is None and self.moved:
            self.notes.add(Note.MIXED_PLANTS, new.bus)

    def _tap(self, line: Line, old: Branch, new: Branch) -> Iterator[Change]:
        """A band moves even while its control is off, as some programs run that too."""
        mode, bus = abs(line["COD"]), self.raw.watched_bus(line, "CONT")
        has_moved = new.in_service and not self.moved.isdisjoint((new.from_bus, new.to_bus))
        if old.regulated_bus:
            yield from self._voltage_band(line, _TAP_BAND, old, new)
        elif mode == TapControl.VOLTAGE:
            if bus in self.moved and not is_compensated(line):
                yield from _centred(line, _TAP_BAND, self.vm[bus])
        elif has_moved and mode in ON_FLOW and (new.r_pu or new.x_pu):
            flow = end_powers(new, self.voltage)[0] * self.case.base_mva
            middle = flow.imag if mode == TapControl.REACTIVE_FLOW else flow.real
            yield from _centred(line, _TAP_BAND, middle)

    def _shunt(self, line: Line, old: Shunt, new: Shunt) -> Iterator[Change]:
        if old.regulated_bus:
            yield from self._voltage_band(line, _SHUNT_BAND, old, new)
        elif line["MODSW"] >= ShuntControl.PLANT and new.in_service and self.moved:
            units, banks = [it for _, it in self.units], [it for _, it in self.banks]
            if (part := watched_output(line, self.raw, units, banks)) is None:
                return
            half = min(abs(line["VSWHI"] - line["VSWLO"]), 1) / 2
            middle = min(max(part, half), 1 - half)
            yield from _centred(line, _SHUNT_BAND, middle)

    def _voltage_band(
        self, line: Line, edges: tuple[str, str], old: Branch | Shunt, new: Branch | Shunt
    ) -> Iterator[Change]:
        if new.regulated_bus == old.regulated_bus:
            if new.target_pu and new.target_pu != old.target_pu:
                yield from _centred(line, edges, new.target_pu)
        elif old.regulated_bus in self.moved:
            yield from _centred(line, edges, self.vm[old.regulated_bus])

    def _source(self, line: Line, old: Unit, new: Unit) -> Iterator[Change]:
        field = "VSET" if old.kind == "statcom" else "ACSET"
        if old.v_set_pu is not None:
            watched = old.regulated_bus or old.bus
            target = new.target_pu or (new.v_set_pu if watched == new.bus else None)
            yield line, field, line[field], target or self.vm[watched]
        elif old.p_mw and not math.isclose(new.q_mvar, old.q_mvar, abs_tol=1e-9):
            factor = math.copysign(old.p_mw, old.p_mw * new.q_mvar) / math.hypot(
                old.p_mw, new.q_mvar
            )
            yield line, field, line[field], factor


def _centred(line: Line, edges: tuple[str, str], middle: float) -> Iterator[Change]:
    """A band keeps its width."""
    low, high = edges
    half = abs(line[high] - line[low]) / 2
    yield line, low, line[low], middle - half
    yield line, high, line[high], middle + half
