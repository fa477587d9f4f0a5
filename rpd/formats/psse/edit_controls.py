"""The targets, shares and bands with which a RAW file's controls keep a case's state."""

import math
from collections import defaultdict
from collections.abc import Iterator

from rpd.case import Branch, Case, Shunt, Unit
from rpd.formats.bus_branch import REFERENCE
from rpd.formats.edit import paired
from rpd.formats.notes import Note, Notes
from rpd.formats.orientation import end_powers, phasors
from rpd.formats.psse.layouts import ShuntControl, TapControl
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile

Change = tuple[Line, str, float, float]  # a field, and the old and new value to write in it

_TAP_BAND, _SHUNT_BAND = ("VMI", "VMA"), ("VSWLO", "VSWHI")
_ON_FLOW = TapControl.REACTIVE_FLOW, TapControl.ACTIVE_FLOW, TapControl.ASYMMETRIC_ACTIVE_FLOW
_HOLDS_AC_VOLTAGE = 1  # of a VSC's MODE
_LIMITS_AS_GIVEN = 1  # of WMOD


class Controls:
    """A control that the case does not know follows the state that the case stores."""

    def __init__(self, raw: RawFile, before: Case, case: Case, notes: Notes) -> None:
        self.raw, self.before, self.case, self.notes = raw, before, case, notes
        self.vm = {bus.name: bus.vm_pu for bus in case.buses}
        self.voltage, old = phasors(case), phasors(before)
        self.moved = {bus for bus, voltage in self.voltage.items() if voltage != old[bus]}
        self.plants: dict[str, list[Unit]] = defaultdict(list)
        for unit in case.units:
            if unit.in_service:
                self.plants[unit.bus].append(unit)
        self.sharing = {unit.name for unit in before.units if unit.q_share_pct}
        shunts = paired(before.shunts, case.shunts)[len(raw.records["FIXED SHUNT"]) :]
        self.shunts = list(zip(raw.first_lines("SWITCHED SHUNT"), shunts, strict=True))

    def changes(self) -> Iterator[Change]:
        raw, before, case = self.raw, self.before, self.case
        units = paired(before.units, case.units)
        for line, machine in zip(raw.first_lines("GENERATOR"), units, strict=True):
            yield from self._machine(line, *machine)
            yield from self._share(line, machine[1])
        branches = paired(before.branches, case.branches)[len(raw.records["BRANCH"]) :]
        for line, winding in zip(raw.windings(), branches, strict=False):
            yield from self._tap(line, *winding)
        for line, shunt in self.shunts:
            yield from self._shunt(line, *shunt)
        yield from self._electronics()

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
        if not any(unit.name in self.sharing for unit in plant):
            return
        share = sum(unit.q_share_pct or 0.0 for unit in plant)
        if not math.isclose(share, line["RMPCT"]):
            yield line, "RMPCT", line["RMPCT"], share
            if new in plant:
                self.notes.add(Note.SHARES_AS_RMPCT, new.name)
        if new.in_service and new.q_mvar and new.v_set_pu is None and self.moved:
            self.notes.add(Note.LOCK_MIXED_PLANTS, new.bus)

    def _tap(self, line: Line, old: Branch, new: Branch) -> Iterator[Change]:
        """A band moves even while its control is off, as some programs run that too."""
        mode, bus = abs(line["COD"]), self.raw.watched_bus(line, "CONT")
        has_moved = new.in_service and not self.moved.isdisjoint((new.from_bus, new.to_bus))
        if old.regulated_bus:
            yield from self._voltage_band(line, _TAP_BAND, old, new)
            if (line["CR"] or line["CX"]) and has_moved:
                self.notes.add(Note.LOCK_COMPENSATED_TAPS, new.name)
        elif mode == TapControl.VOLTAGE:
            if bus in self.moved:
                yield from _centred(line, _TAP_BAND, self.vm[bus])
        elif has_moved and mode in _ON_FLOW and (new.r_pu or new.x_pu):
            flow = end_powers(new, self.voltage)[0] * self.case.base_mva
            middle = flow.imag if mode == TapControl.REACTIVE_FLOW else flow.real
            yield from _centred(line, _TAP_BAND, middle)
        elif has_moved and line["COD"] > 0:
            self.notes.add(Note.LOCK_CONTROLS, new.name)

    def _shunt(self, line: Line, old: Shunt, new: Shunt) -> Iterator[Change]:
        if old.regulated_bus:
            yield from self._voltage_band(line, _SHUNT_BAND, old, new)
        elif line["MODSW"] >= ShuntControl.PLANT and new.in_service and self.moved:
            value, low, high = self._watched_output(line)
            if not 0 < high - low < math.inf:
                self.notes.add(Note.LOCK_CONTROLS, new.name)
                return
            half = min(abs(line["VSWHI"] - line["VSWLO"]), 1) / 2
            middle = min(max((value - low) / (high - low), half), 1 - half)
            yield from _centred(line, _SHUNT_BAND, middle)

    def _voltage_band(
        self, line: Line, edges: tuple[str, str], old: Branch | Shunt, new: Branch | Shunt
    ) -> Iterator[Change]:
        if new.regulated_bus == old.regulated_bus:
            if new.target_pu and new.target_pu != old.target_pu:
                yield from _centred(line, edges, new.target_pu)
        elif old.regulated_bus in self.moved:
            yield from _centred(line, edges, self.vm[old.regulated_bus])

    def _watched_output(self, line: Line) -> tuple[float, float, float]:
        """The MVAr of the device that a shunt watches, and its range; zeros if there is none."""
        bus, mode = self.raw.watched_bus(line, "SWREG"), line["MODSW"]
        if mode == ShuntControl.PLANT:
            plant = self.plants[bus or ""]
            return (
                sum(unit.q_mvar for unit in plant),
                sum(-math.inf if unit.q_min_mvar is None else unit.q_min_mvar for unit in plant),
                sum(math.inf if unit.q_max_mvar is None else unit.q_max_mvar for unit in plant),
            )
        for other, (_, shunt) in self.shunts if mode == ShuntControl.SHUNT else ():
            if shunt.bus == bus and shunt.steps_mvar and other is not line:
                return shunt.b_mvar, min(shunt.steps_mvar), max(shunt.steps_mvar)
        for device, _, name, _ in self._voltage_holders():
            if device.text("I") == bus and line.text("RMIDNT") in ("", name):
                if mode == ShuntControl.CONVERTER and "MAXQ" in device.layout:
                    return 0.0, device["MINQ"], device["MAXQ"]
                if mode == ShuntControl.FACTS and "SHMX" in device.layout:
                    return 0.0, -device["SHMX"], device["SHMX"]
        return 0.0, 0.0, 0.0

    def _electronics(self) -> Iterator[Change]:
        """The case has them at no Q, which is what they give at the case's voltage."""
        regulating = (unit for unit in self.case.units if unit.in_service and unit.v_set_pu)
        held = {unit.regulated_bus or unit.bus for unit in regulating}
        for line, field, name, bus in self._voltage_holders():
            if bus in self.moved:
                yield line, field, line[field], self.vm[bus]
                if bus in held:
                    self.notes.add(Note.LOCK_AT_NO_Q, name)

    def _voltage_holders(self) -> Iterator[tuple[Line, str, str, str]]:
        """Each VSC and FACTS device that regulates: its target's field, its name and the bus."""
        raw = self.raw
        for control, *converters in raw.records["VSC DC LINE"]:
            for line in converters if control.is_on else ():
                if line["TYPE"] and line["MODE"] == _HOLDS_AC_VOLTAGE:
                    bus = raw.watched_bus(line, "VSREG") or line.text("I")
                    yield line, "ACSET", control.text("NAME"), bus
        for line in raw.first_lines("FACTS DEVICE"):
            if line.is_on and line["SHMX"]:
                bus = raw.watched_bus(line, "FCREG") or line.text("I")
                yield line, "VSET", line.text("NAME"), bus


def _centred(line: Line, edges: tuple[str, str], middle: float) -> Iterator[Change]:
    """A band keeps its width."""
    low, high = edges
    half = abs(line[high] - line[low]) / 2
    yield line, low, line[low], middle - half
    yield line, high, line[high], middle + half
