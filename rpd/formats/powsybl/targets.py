"""Whatever regulates must aim at the new power flow, or it would undo the new set points."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from rpd.case import Case, Unit
from rpd.formats.edit import has_new_targets
from rpd.formats.notes import Note, Notes
from rpd.formats.powsybl.dialect import FlowControl, Terminal
from rpd.formats.powsybl.injections import Origin
from rpd.formats.powsybl.read import Reading
from rpd.formats.powsybl.taps import Tap

# Shares that misplace less than this are as good as right.
_LEAST_MVAR = 1e-3


@dataclass(frozen=True)
class SetPoint:
    """`field` is one of these.

    - "p" or "q", as drawn; "sections" or "step";
    - a control's target: "v" or "local_v" in kV, or "flow" as the file counts it;
    - "pilot", the kV of its zone; "awake", which ends its standby;
    - "share" in per cent; or "off", which switches a unit's regulator off.
    """

    name: str
    of: Origin | Tap
    field: str
    value: float


class SetPoints(list[SetPoint]):
    def add(self, name: str, of: Origin | Tap, field: str, new: float, *old: float) -> None:
        """`old` is what the file has in each place for it. Nothing is added if all are right."""
        if not old or not all(math.isclose(new, it, rel_tol=1e-10, abs_tol=1e-10) for it in old):
            self.append(SetPoint(name, of, field, new))


@dataclass
class Solution:
    """A power flow. It is empty if there is none."""

    # kV and degrees, by bus
    voltages: dict[str, tuple[float, float]] = field(default_factory=dict)
    # MW + j MVAr drawn, by terminal, and by the name of a unit, load or shunt
    flows: dict[Terminal, complex] = field(default_factory=dict)
    drawn: dict[str, complex] = field(default_factory=dict)
    # The units that a limit of Q keeps from their target.
    at_a_limit: set[str] = field(default_factory=set)


class Targets:
    """Adds the targets, shares and positions of all controls to `set_points`."""

    def __init__(
        self, reading: Reading, case: Case, solution: Solution, set_points: SetPoints, notes: Notes
    ) -> None:
        self._reading, self._solution, self._notes = reading, solution, notes
        self._buses, self._origins = reading.buses, reading.injections.origins
        self._add, self._old, self._new = set_points.add, by_name(reading.case), by_name(case)
        self._vm_pu = {bus.name: bus.vm_pu for bus in case.buses}
        # Those whose Q is set for them to hold, whatever they held in the file.
        self.holding_q: set[str] = set()
        for name, origin in self._origins.items():
            if getattr(self._old[name], "standby_pu", ()):
                self._add_waking(name, origin)
        if not has_new_targets(reading.case, case):
            return
        for name, origin in self._origins.items():
            if self._new[name].in_service and not getattr(self._old[name], "standby_pu", ()):
                self._add_injection(name, origin)
        for taps in (reading.branches.taps, reading.branches.shifters):
            for name, tap in taps.items():
                if name in self._new and self._new[name].in_service:
                    self._add_tap(name, tap)
        self._add_groups()

    def _add_waking(self, name: str, origin: Origin) -> None:
        new = self._new[name]
        if origin.holds and (target := new.target_pu or new.v_set_pu):
            self._add(name, origin, "awake", 0)
            self._add(name, origin, "v", target * self._buses.kv(origin.holds))

    def _add_injection(self, name: str, origin: Origin) -> None:
        element, voltages = self._new[name], self._solution.voltages
        if origin.holds and (element.bus in voltages or not voltages):
            if kv := self._kv_for(name, origin.holds):
                self._add(name, origin, "v", kv, origin.row["target_v"])
            zone, pilot = self._reading.regulation.zones.get(name, (None, ""))
            if zone and (kv := self._kv_for(name, pilot)):
                self._add(name, origin, "pilot", kv, zone.target_kv)
            local = origin.row.get("local_target_v", 0)
            if local > 0 and origin.row["regulation_value"] > 0 and voltages:
                self._add(name, origin, "local_v", voltages[element.bus][0], local)
        elif origin.table == "generators" and not origin.row["voltage_regulator_on"]:
            self._add_flow(name, origin, self._buses.dialect.flow_control(origin.row))

    def _add_tap(self, name: str, tap: Tap) -> None:
        held = self._old[name].regulated_bus if tap.kind == "ratio" else None
        if held and (kv := self._kv_for(name, held)):
            self._add(name, tap, "v", kv, tap.row["target_v"])
        self._add_flow(name, tap, self._buses.dialect.flow_control(tap.row, tap))

    def _kv_for(self, name: str, held: str) -> float | None:
        """The solution's voltage, but for a unit at a limit, or a device that is given another."""
        old, new = self._old[name], self._new[name]
        solved = self._solution.voltages.get(held, (None,))[0]
        target = getattr(new, "target_pu", None)
        if isinstance(new, Unit):
            node = self._buses.node_of
            if node(new.regulated_bus or held) != node(held) or not target:
                target = new.v_set_pu if node(held) == node(new.bus) else None
            if name in self._solution.at_a_limit or new.slope_pu_per_mvar:
                solved = None
            return solved or (target and target * self._buses.kv(held))
        is_asked = (
            target and target != old.target_pu and (not solved or target != self._vm_pu[held])
        )
        kv = self._buses.kv(held)
        low, high = (getattr(new, f"target_{it}_pu", None) for it in ("min", "max"))
        if solved and not (target and is_asked):
            return min(max(solved, (low or 0) * kv), (high or math.inf) * kv)
        return target * kv if target and is_asked else None

    def _add_flow(self, name: str, of: Origin | Tap, control: FlowControl | None) -> None:
        if control is None or not self._solution.voltages:
            return
        flow = self._solution.flows.get(control.terminal or ("", ""))
        if flow is not None and control.quantity != "i":
            value = flow.real if control.quantity == "p" else flow.imag
            self._add(name, of, "flow", control.sign * value, control.sign * control.target)

    def _add_groups(self) -> None:
        node, drawn = self._reading.regulation.node, self._solution.drawn
        for everyone in self._reading.regulation.groups.values():
            group = [it for it in everyone if it in drawn and it not in self._solution.at_a_limit]
            is_spread = len({node[name] for name in group}) > 1
            if is_spread or sum(self._old[name].regulated_bus is not None for name in group) > 1:
                self._add_shares({name: -drawn[name].imag for name in group})

    def _add_shares(self, outputs: dict[str, float]) -> None:
        """A share cannot be negative, so a unit that opposes its group must hold its Q."""
        self.holding_q |= outputs.keys()
        total = sum(q for name, q in outputs.items() if _regulates(self._new[name]))
        sharing = {
            name: q for name, q in outputs.items() if q * total > 0 and _regulates(self._new[name])
        }
        if not any(abs(q) > _LEAST_MVAR for q in outputs.values()):
            return
        sharing = sharing or dict([max(outputs.items(), key=lambda it: abs(it[1]))])
        for name in outputs:
            if name not in sharing:
                self._add(name, self._origins[name], "off", 0)
                self._notes.add(Note.CONTROL_OFF, name)
        if any(self._old[name].q_sharing != "free" for name in outputs):
            return
        regulation, total = self._reading.regulation, sum(sharing.values())
        keys, misplaced = regulation.keys([*sharing]), defaultdict[str, float](float)
        for name, key in keys.items():
            misplaced[regulation.node[name]] += sharing[name] - total * key / sum(keys.values())
        if max(map(abs, misplaced.values())) > _LEAST_MVAR:
            for name, q in sharing.items():
                self._add(name, self._origins[name], "share", 100 * q / total)


def by_name(case: Case) -> dict[str, Any]:
    tables = (case.branches, case.shunts, case.loads, case.units)
    return {element.name: element for table in tables for element in table}


def _regulates(unit: Unit) -> bool:
    return (unit.v_set_pu, unit.target_pu, unit.target_mvar) != (None, None, None)
