"""What must change in a file for it to hold a case's set points, in terms of PowSyBl's tables."""

import math
from dataclasses import replace

import numpy as np

from rpd.case import Branch, Case, Load, Shunt, Unit
from rpd.case.declaration import Role, declared
from rpd.case.elements import TABLES, drawn_mva
from rpd.formats.edit import has_new_targets
from rpd.formats.notes import LabelledNotes, Note
from rpd.formats.powsybl.network import known
from rpd.formats.powsybl.read import Reading
from rpd.formats.powsybl.targets import SetPoints, Solution, Targets, by_name
from rpd.grid.flow import PowerFlow, own_flow
from rpd.grid.grid import Grid, build_grid
from rpd.grid.newton import FlowProblem
from rpd.settings import Settings
from rpd_numba.jit import Flags

_NEAR_PU = 1e-5


class Changes:
    """The set points that differ from the file's, and the power flow that goes with them."""

    def __init__(self, reading: Reading, case: Case) -> None:
        self.reading, self.notes = reading, LabelledNotes(reading.case)
        self.set_points, self.solution = SetPoints(), Solution()
        self._origins, self._old = reading.injections.origins, by_name(reading.case)
        # The new step or count of sections of each device that moves.
        self._positions: dict[str, int] = {}
        case = case.replace(
            branches=[self._on_a_step(branch) for branch in case.branches],
            shunts=[self._on_a_section(shunt) for shunt in case.shunts],
            loads=[self._writable(load) for load in case.loads],
            units=[self._at_its_p(unit) for unit in case.units],
        )
        if _state(case) == _state(reading.case):
            return
        self._solve(case)
        self._add_positions()
        targets = Targets(reading, case, self.solution, self.set_points, self.notes)
        for load in case.loads:
            self._add_load(load)
        is_told = has_new_targets(reading.case, case)
        for unit in case.units:
            self._add_unit(unit, unit.name in targets.holding_q, is_told)

    def _on_a_step(self, branch: Branch) -> Branch:
        old, tap = self._old[branch.name], self.reading.branches.taps.get(branch.name)
        if branch.ratio == old.ratio or tap is None:
            return branch
        ratios = tap.ratios(old)
        step = min(ratios, key=lambda k: abs(ratios[k] - branch.ratio))
        if not math.isclose(ratios[step], branch.ratio, rel_tol=1e-6):
            self.notes.add(Note.NEAREST_TAP, branch.name)
        self._positions[branch.name] = step
        moved = tap.at_step(old, step)
        if not math.isclose(moved.x_pu, old.x_pu, rel_tol=1e-3) or not math.isclose(
            moved.r_pu, old.r_pu, rel_tol=1e-3
        ):
            self.notes.add(Note.IMPEDANCE_MOVED, branch.name)
        return moved

    def _on_a_section(self, shunt: Shunt) -> Shunt:
        old, sections = self._old[shunt.name], self.reading.injections.sections.get(shunt.name)
        if shunt.b_mvar == old.b_mvar or sections is None:
            return shunt
        mva = min(sections, key=lambda mva: abs(mva.imag - shunt.b_mvar))
        if not math.isclose(mva.imag, shunt.b_mvar, abs_tol=1e-6):
            self.notes.add(Note.NEAREST_SECTION, shunt.name)
        self._positions[shunt.name] = sections.index(mva)
        if mva.real != shunt.g_mw:
            self.notes.add(Note.IMPEDANCE_MOVED, shunt.name)
        return replace(shunt, g_mw=mva.real, b_mvar=mva.imag)

    def _writable(self, load: Load) -> Load:
        """A converter's power follows its line, and an SVC that is off has no set point."""
        old, origin = self._old[load.name], self._origins.get(load.name)
        if origin is None or origin.table in ("lcc_converter_stations", "static_var_compensators"):
            return replace(load, p_mw=old.p_mw, q_mvar=old.q_mvar)
        return load

    def _at_its_p(self, unit: Unit) -> Unit:
        has_own = self._origins[unit.name].table not in (
            "vsc_converter_stations",
            "static_var_compensators",
        )
        return unit if has_own else replace(unit, p_mw=self._old[unit.name].p_mw)

    def _add_positions(self) -> None:
        """Where the file's set position and its solved one differ, both become the case's."""
        branches, add = self.reading.branches, self.set_points.add
        for taps, moved in ((branches.taps, self._positions), (branches.shifters, {})):
            for name, tap in taps.items():
                solved = known(tap.row["solved_tap_position"], tap.position)
                add(name, tap, "step", moved.get(name, tap.position), tap.row["tap"], solved)
        for name, count in self.reading.injections.counts.items():
            origin = self._origins[name]
            given = (known(origin.row[f"{it}section_count"], count) for it in ("", "solved_"))
            add(name, origin, "sections", self._positions.get(name, count), *given)

    def _add_load(self, load: Load) -> None:
        if (origin := self._origins.get(load.name)) is None:
            return
        old, add = self._old[load.name], self.set_points.add
        add(load.name, origin, "p", load.p_mw, old.p_mw)
        add(load.name, origin, "q", load.q_mvar, old.q_mvar)

    def _add_unit(self, unit: Unit, must_hold: bool, is_told: bool) -> None:
        """A unit keeps its kind of control, and gets the target that gives the case's flow."""
        old, origin, add = self._old[unit.name], self._origins[unit.name], self.set_points.add
        add(unit.name, origin, "p", -unit.p_mw, -old.p_mw)
        if not is_told or old.standby_pu:
            return
        q = -unit.q_mvar
        if (must_hold or old.v_set_pu is None) and unit.name in self.solution.drawn:
            q = self.solution.drawn[unit.name].imag
        given = known(origin.row["target_q"], math.nan if must_hold else old.q_mvar)
        if old.is_plant:
            add(unit.name, origin, "q", q, -given)
        elif unit.v_set_pu is None:
            add(unit.name, origin, "q", q, math.nan if old.v_set_pu else -old.q_mvar)
        if (unit.v_set_pu is None) != (old.v_set_pu is None) and not must_hold:
            self.notes.add(Note.CONTROL_KEPT, unit.name)

    def _solve(self, case: Case) -> None:
        grid, solution = build_grid(case, Settings()), self.solution
        problem = own_flow(grid, "single")
        limited = _short_of_their_target(grid, problem)
        if (solved := problem.solve(grid.stored, limited)) is None:
            self.notes.add(Note.OLD_SOLUTION)
            return
        rests = problem.holds_voltage & ~solved.regulated[grid.fleet.node]
        solution.at_a_limit = {grid.fleet.names[k] for k in np.flatnonzero(rests)}
        flow = PowerFlow(grid, solved)
        buses, branches = (table.to_dict("index") for table in (flow.buses, flow.branches))
        for bus in case.buses:
            if row := buses.get(bus.name):
                solution.voltages[bus.name] = (row["vm_pu"] * (bus.base_kv or 1.0), row["va_deg"])
        for terminal, (name, at) in self.reading.branches.terminals.items():
            if row := branches.get(name):
                end = ("from", "to")[at]
                solution.flows[terminal] = complex(row[f"p_{end}_mw"], row[f"q_{end}_mvar"])
        outputs = flow.units.p_mw + 1j * flow.units.q_mvar
        solution.drawn |= zip(flow.units.index, -outputs, strict=True)
        for item in list[Load | Shunt]([*case.loads, *case.shunts]):
            if item.in_service and item.bus in buses:
                solution.drawn[item.name] = (
                    drawn_mva(item)
                    if isinstance(item, Load)
                    else complex(item.g_mw, -item.b_mvar) * buses[item.bus]["vm_pu"] ** 2
                )
        for name, origin in self._origins.items():
            if name in solution.drawn and not origin.table.startswith("boundary_lines"):
                solution.flows[origin.row["id"], ""] = solution.drawn[name]
        for name, uid in self.reading.injections.beside.items():
            if name in solution.drawn:
                solution.flows[uid, ""] += solution.drawn[name]


def _short_of_their_target(grid: Grid, problem: FlowProblem) -> Flags:
    """The nodes whose regulators the case shows at a limit of Q, with their target out of reach."""
    fleet, vm = grid.fleet, grid.stored.vm
    at_a_limit = (np.abs(np.array(fleet.q_range(fleet.p, vm)) - fleet.q) < _NEAR_PU).any(axis=0)
    watched = np.append(vm, np.nan)[np.minimum(problem.watched, len(vm))]
    is_short = at_a_limit & (np.abs(problem.v_set - watched) > _NEAR_PU)
    return np.bincount(fleet.node, is_short, len(vm)) > 0


def _state(case: Case) -> dict[tuple[str, str], list[object]]:
    """Every set point of every element."""
    fields = {
        table: [it.name for it, says in declared(kind).items() if says.role is Role.SET_POINT]
        for table, kind in TABLES.items()
    }
    return {
        (table, element.name): [getattr(element, name) for name in names]
        for table, names in fields.items()
        for element in getattr(case, table)
    }
