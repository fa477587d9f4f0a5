"""What must change in a file for it to hold a case's set points, in terms of PowSyBl's tables."""

import math
from dataclasses import dataclass, replace
from typing import Any

from rpd.case import Branch, Case, Load, Shunt
from rpd.files.grids.notes import Note, Notes
from rpd.files.grids.powsybl.injections import Origin
from rpd.files.grids.powsybl.read import Reading
from rpd.files.grids.powsybl.taps import Tap
from rpd.grid.flow import PowerFlow, own_flow
from rpd.grid.grid import build_grid
from rpd.settings import Settings

_FOLLOW_THEIR_LINE = ("vsc_converter_stations", "lcc_converter_stations")


@dataclass(frozen=True)
class SetPoint:
    """`field` is "p" or "q" (drawn), "v" or "local_v" (kV), "sections" or "step"."""

    name: str
    of: Origin | Tap
    field: str
    value: float


class Changes:
    """The set points that differ from the file's, and the power flow that goes with them."""

    def __init__(self, reading: Reading, case: Case) -> None:
        self.reading, self.notes = reading, Notes()
        self.set_points: list[SetPoint] = []
        # The solution: kV and degrees by bus; MW + j MVAr drawn, by an element's id and side.
        self.voltages: dict[str, tuple[float, float]] = {}
        self.flows: dict[tuple[str, str], complex] = {}
        self._origins = reading.injections.origins
        tables = (
            reading.case.branches,
            reading.case.shunts,
            reading.case.loads,
            reading.case.units,
        )
        self._old: dict[str, Any] = {item.name: item for table in tables for item in table}
        case = case.replace(
            branches=[self._on_a_step(branch) for branch in case.branches],
            shunts=[self._on_a_section(shunt) for shunt in case.shunts],
            loads=[self._writable(load) for load in case.loads],
        )
        if self.set_points or _state(case) != _state(reading.case):
            self._add_solved(case)

    def _add(self, name: str, field: str, new: float, old: float) -> None:
        if not math.isclose(new, old, rel_tol=1e-10, abs_tol=1e-10):
            of = self._origins.get(name) or self.reading.branches.taps[name]
            self.set_points.append(SetPoint(name, of, field, new))

    def _on_a_step(self, branch: Branch) -> Branch:
        old, tap = self._old[branch.name], self.reading.branches.taps.get(branch.name)
        if branch.ratio == old.ratio:
            return branch
        if tap is None:
            self.notes.add(Note.NOT_WRITTEN, branch.name)
            return old
        ratios = tap.ratios(old)
        step = min(ratios, key=lambda k: abs(ratios[k] - branch.ratio))
        if not math.isclose(ratios[step], branch.ratio, rel_tol=1e-6):
            self.notes.add(Note.NEAREST_TAP, branch.name)
        self._add(branch.name, "step", step, tap.position)
        moved = tap.moved(old, tap.position, step)
        if not math.isclose(moved.x_pu, old.x_pu, rel_tol=1e-3) or not math.isclose(
            moved.r_pu, old.r_pu, rel_tol=1e-3
        ):
            self.notes.add(Note.IMPEDANCE_MOVED, branch.name)
        return moved

    def _on_a_section(self, shunt: Shunt) -> Shunt:
        old, sections = self._old[shunt.name], self.reading.injections.sections.get(shunt.name)
        if shunt.b_mvar == old.b_mvar:
            return shunt
        if sections is None:
            self.notes.add(Note.NOT_WRITTEN, shunt.name)
            return old
        mva = min(sections, key=lambda mva: abs(mva.imag - shunt.b_mvar))
        if not math.isclose(mva.imag, shunt.b_mvar, abs_tol=1e-6):
            self.notes.add(Note.NEAREST_SECTION, shunt.name)
        self._add(shunt.name, "sections", sections.index(mva), math.nan)
        if mva.real != shunt.g_mw:
            self.notes.add(Note.IMPEDANCE_MOVED, shunt.name)
        return replace(shunt, g_mw=mva.real, b_mvar=mva.imag)

    def _writable(self, load: Load) -> Load:
        old, origin = self._old[load.name], self._origins.get(load.name)
        table, kept = origin.table if origin else None, load
        if table is None or table in _FOLLOW_THEIR_LINE or table == "static_var_compensators":
            takes_q = origin and ("target_q" in origin.row and origin.row.get("regulating", True))
            kept = replace(load, p_mw=old.p_mw, q_mvar=load.q_mvar if takes_q else old.q_mvar)
        if kept != load:
            self.notes.add(Note.NOT_WRITTEN, load.name)
        return kept

    def _add_solved(self, case: Case) -> None:
        """Each element keeps its kind of control, and gets the target that gives this flow."""
        grid = build_grid(case, Settings())
        solved = own_flow(grid, "single").solve(grid.stored)
        outputs: dict[str, complex] = {}
        if solved is None:
            self.notes.add(Note.OLD_SOLUTION)
        else:
            outputs = self._add_solution(case, PowerFlow(grid, solved))
        for load in case.loads:
            self._add(load.name, "p", load.p_mw, self._old[load.name].p_mw)
            self._add(load.name, "q", load.q_mvar, self._old[load.name].q_mvar)
        for unit in case.units:
            old, origin = self._old[unit.name], self._origins[unit.name]
            self._add(unit.name, "p", -unit.p_mw, -old.p_mw)
            if old.v_set_pu is None and unit.name in outputs:
                self._add(unit.name, "q", -outputs[unit.name].imag, -old.q_mvar)
            else:
                self._add(unit.name, "q", -unit.q_mvar, -old.q_mvar)
            if (unit.v_set_pu is None) != (old.v_set_pu is None):
                self.notes.add(Note.CONTROL_KEPT, unit.name)
            if origin.holds == unit.bus and unit.v_set_pu and unit.name not in outputs:
                kv = self.reading.buses.by_name[unit.bus].base_kv or 1.0
                self._add(unit.name, "v", unit.v_set_pu * kv, origin.row["target_v"])
        self._add_voltage_targets()

    def _add_voltage_targets(self) -> None:
        """Whatever regulates must aim at the new voltage, or it would undo the new set points."""
        holders: dict[str, set[str]] = {}
        for name, origin in self._origins.items():
            element = self._old[name]
            if (
                origin.holds in self.voltages
                and element.in_service
                and element.bus in self.voltages
            ):
                target = origin.row.get("target_v", math.nan)
                self._add(name, "v", self.voltages[origin.holds][0], target)
                if not math.isnan(local := origin.row.get("equivalent_local_target_v", math.nan)):
                    self._add(name, "local_v", self.voltages[element.bus][0], local)
                if not isinstance(element, Shunt):
                    holders.setdefault(origin.holds, set()).add(element.bus)
        for bus in (bus for bus, sources in holders.items() if len(sources) > 1):
            self.notes.add(Note.OTHER_SHARES, bus)
        for name, tap in self.reading.branches.taps.items():
            held = self.reading.buses.of_merged.get(tap.row["regulating_bus_id"])
            if tap.row["regulating"] and held in self.voltages and tap.row["target_v"] > 0:
                self._add(name, "v", self.voltages[held][0], tap.row["target_v"])

    def _add_solution(self, case: Case, flow: PowerFlow) -> dict[str, complex]:
        buses, branches = (table.to_dict("index") for table in (flow.buses, flow.branches))
        for bus in case.buses:
            if row := buses.get(bus.name):
                self.voltages[bus.name] = (row["vm_pu"] * (bus.base_kv or 1.0), row["va_deg"])
        for terminal, (name, at) in self.reading.branches.terminals.items():
            if row := branches.get(name):
                end = ("from", "to")[at]
                self.flows[terminal] = complex(row[f"p_{end}_mw"], row[f"q_{end}_mvar"])
        outputs = dict(zip(flow.units.index, flow.units.p_mw + 1j * flow.units.q_mvar, strict=True))
        drawn = {name: -output for name, output in outputs.items()}
        for item in list[Load | Shunt]([*case.loads, *case.shunts]):
            if item.in_service and item.bus in buses:
                drawn[item.name] = (
                    complex(item.p_mw, item.q_mvar)
                    if isinstance(item, Load)
                    else complex(item.g_mw, -item.b_mvar) * buses[item.bus]["vm_pu"] ** 2
                )
        for name, origin in self._origins.items():
            if name in drawn and not origin.table.startswith("boundary_lines"):
                self.flows[origin.row["id"], ""] = drawn[name]
        return outputs


def _state(case: Case) -> list[dict[str, tuple]]:
    return [
        {bus.name: (bus.vm_pu, bus.va_deg) for bus in case.buses},
        {load.name: (load.p_mw, load.q_mvar) for load in case.loads},
        {unit.name: (unit.p_mw, unit.q_mvar, unit.v_set_pu) for unit in case.units},
    ]
