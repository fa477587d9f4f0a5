"""A case as bus-and-branch programs need it: numbered, with bus types, and solvable as it is."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import count
from statistics import mean
from typing import Any

import numpy as np

from rpd.case import Branch, Bus, Case, Shunt, Unit
from rpd.case.elements import EXPONENTS, at_its_ratio
from rpd.formats.notes import Note, Notes
from rpd.grid.flow import own_flow
from rpd.grid.grid import build_grid
from rpd.grid.topology import BASE_MVA, SWITCH_IMPEDANCE, find_topology
from rpd.settings import Settings

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
_SWITCH_REACTANCE = 1e-6  # p.u. on 100 MVA: harmless to the flows, and still well conditioned
LARGEST_AREA_NUMBER = 9_999
_UNKNOWN_BASE_KV = 1.0
_END_SHUNTS = ("g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu")


class Export:
    """Whatever rpd finds dead is out of service here, and each island has one reference bus."""

    def __init__(self, case: Case, largest_number: int) -> None:
        case = case.replace(branches=[*map(at_its_ratio, case.branches)])
        self.plants, case = remote_plants(case)
        self.case, self.notes = case, Notes()
        topology = find_topology(case)
        if topology.switches and case.base_mva < BASE_MVA:
            # Solvers' tolerances are per unit: on a small base they drown in a switch's rounding.
            self.notes.add(Note.NEW_BASE.format(mva=BASE_MVA))
            self.case = case = _rebased(case, BASE_MVA)
        self._node = topology.node_of_bus
        self.number = numbering((bus.name for bus in case.buses), largest_number)
        self.area = numbering((bus.area for bus in case.buses), LARGEST_AREA_NUMBER)
        for name, number in self.number.items():
            if name != str(number):
                self.notes.add(Note.NEW_BUS_NUMBERS, f"{name} = {number}")
        self.shunts = [self._live(shunt) for shunt in case.shunts]
        self.loads = [self._live(load) for load in case.loads]
        self.units = [self._live(self._as_generator(unit)) for unit in case.units]
        self.branches = [self._solvable(branch) for branch in case.branches]
        self.bus_type = {bus.name: PQ if bus.name in self._node else ISOLATED for bus in case.buses}
        self._voltage = self._hold_voltages(set(topology.references.tolist()))
        self.buses = {bus.name: self._completed(bus) for bus in case.buses}
        self._note_lost_data()

    def held_voltage(self, unit: Unit) -> float:
        return self.buses[unit.bus].vm_pu if unit.in_service else unit.v_set_pu or 1.0

    def machine_base(self, unit: Unit) -> float:
        return unit.mbase_mva or unit.rating_mva or self.case.base_mva

    def note_lost_controls(self, elements: Iterable[Unit | Branch | Shunt]) -> None:
        for it in elements:
            is_local = (
                isinstance(it, Unit) and it.regulated_bus == it.bus and not it.regulated_branch
            )
            if it.in_service and it.regulated_bus and not is_local:
                self.notes.add(Note.CONTROLS_LOST, it.name)

    def note_lost_meanings(self, rated_in_mva: Iterable[Branch]) -> None:
        """Once the branches have given their shunts to the buses."""
        if currents := [it.name for it in rated_in_mva if it.rates_current]:
            self.notes.add(Note.CURRENTS_AS_MVA, *currents)
        if losing := [
            it.name for it in self.shunts if it.in_service and it.g_mw and not it.is_load
        ]:
            self.notes.add(Note.SHUNT_LOSSES_AS_LOAD, *losing)

    def move_shunts_to_buses(self, branch: Branch, *, charging: bool) -> Branch:
        """The branch without its end shunts, and its charging if asked. The buses get them."""
        branch = conductance_at_ends(branch)
        half = branch.b_pu / 2 if charging else 0.0
        ends = {
            branch.from_bus: complex(branch.g_from_pu, branch.b_from_pu + half / branch.ratio**2),
            branch.to_bus: complex(branch.g_to_pu, branch.b_to_pu + half),
        }
        if not any(ends.values()):
            return branch
        if not branch.in_service:
            self.notes.add(Note.BRANCH_SHUNTS_LOST, branch.name)
        else:
            self.notes.add(Note.BRANCH_SHUNTS_MOVED, branch.name)
            self.shunts += [
                Shunt(branch.name, bus, g_mw=mva.real, b_mvar=mva.imag)
                for bus, admittance in ends.items()
                if (mva := admittance * self.case.base_mva)
            ]
        bare: dict[str, Any] = dict.fromkeys(_END_SHUNTS, 0.0)
        return replace(branch, b_pu=branch.b_pu - 2 * half, **bare)

    def with_reactance(self, branch: Branch) -> Branch:
        x_pu = _SWITCH_REACTANCE * self.case.base_mva / BASE_MVA
        self.notes.add(Note.NEW_REACTANCE.format(x_pu=x_pu), branch.name)
        return replace(branch, x_pu=x_pu)

    def _as_generator(self, unit: Unit) -> Unit:
        if unit.in_service and _follows_a_law(unit):
            self.notes.add(Note.CONTROLS_LOST, unit.name)
        if unit.is_plant:
            return unit
        self.notes.add(Note.AS_GENERATORS, unit.name)
        vm = next(bus.vm_pu for bus in self.case.buses if bus.name == unit.bus)
        scale, size = vm ** EXPONENTS.get(unit.kind, 0), unit.rating_mva or math.inf
        room = math.sqrt(max(size**2 - unit.p_mw**2, 0))
        q_max, q_min, _, _ = unit_limits(unit, math.inf)
        limits: dict[str, Any] = {
            "q_min_mvar": scale * max(q_min, -room),
            "q_max_mvar": scale * min(q_max, room),
        }
        limits |= dict.fromkeys(["p_min_mw", "p_max_mw"], unit.p_mw)
        return replace(unit, kind="box", rating_mva=None, q_curve=(), **limits)

    def _live(self, element: Any) -> Any:
        return element if element.bus in self._node else replace(element, in_service=False)

    def _solvable(self, branch: Branch) -> Branch:
        if branch.from_bus not in self._node or branch.to_bus not in self._node:
            branch = replace(branch, in_service=False)
        if branch.ratio <= 0:  # only one that is off can have that
            branch = replace(branch, ratio=1.0)
        least = SWITCH_IMPEDANCE * self.case.base_mva / BASE_MVA
        if abs(complex(branch.r_pu, branch.x_pu)) >= least:
            return branch
        return self.with_reactance(replace(branch, r_pu=0.0))

    def _hold_voltages(self, reference_nodes: set[int]) -> dict[int, float]:
        """Set the bus types. Buses joined by switches must agree on their voltage."""
        buses = {bus.name: bus for bus in self.case.buses}
        running = [unit for unit in self.units if unit.in_service]
        asked: dict[int, dict[str, float]] = defaultdict(dict)
        for unit in running:
            if unit.v_set_pu is not None:
                self.bus_type[unit.bus] = PV
                asked[self._node[unit.bus]][unit.name] = unit.v_set_pu
        voltage = {node: mean(set_points.values()) for node, set_points in asked.items()}
        for set_points in asked.values():
            if len({*set_points.values()}) > 1:
                self.notes.add(Note.MEAN_SET_POINT, *set_points)
        for unit in sorted(running, key=lambda unit: not buses[unit.bus].reference):
            if (node := self._node[unit.bus]) in reference_nodes:
                reference_nodes.remove(node)
                self.bus_type[unit.bus] = REFERENCE
                voltage.setdefault(node, buses[unit.bus].vm_pu)
        return voltage

    def _completed(self, bus: Bus) -> Bus:
        kind = self.bus_type[bus.name]
        if bus.in_service and kind == ISOLATED:
            self.notes.add(Note.NEWLY_ISOLATED, bus.name)
        elif bus.in_service and bus.reference != (kind == REFERENCE):
            self.notes.add(Note.NEW_BUS_TYPE, bus.name)
        if bus.base_kv is None:
            self.notes.add(Note.NEW_BASE_KV.format(kv=_UNKNOWN_BASE_KV), bus.name)
        return replace(
            bus,
            base_kv=bus.base_kv or _UNKNOWN_BASE_KV,
            v_min_pu=min(0.9, bus.v_max_pu or 0.9) if bus.v_min_pu is None else bus.v_min_pu,
            v_max_pu=bus.v_max_pu or max(1.1, bus.v_min_pu or 1.1),
            vm_pu=self._voltage.get(self._node.get(bus.name, -1), bus.vm_pu),
        )

    def _note_lost_data(self) -> None:
        for unit in self.units:
            data = (unit.rating_mva, unit.xd_pu, unit.eq_max_pu, unit.droop_pct)
            if unit.kind != "box" or not unit.participates or data != (None,) * 4:
                self.notes.add(Note.MACHINE_DATA_LOST, unit.name)
            if unit.offer_per_mvarh:
                self.notes.add(Note.OFFERS_LOST, unit.name)
            if len(unit.q_curve) > 1:
                self.notes.add(Note.CURVES_LOST, unit.name)
        if borders := [bus.name for bus in self.case.buses if bus.border]:
            self.notes.add(Note.BORDERS_LOST, *borders)


def conductance_at_ends(branch: Branch) -> Branch:
    """The same two-port at its present tap, for formats whose pi section has no conductance."""
    g_from = branch.g_from_pu + branch.g_pu / 2 / branch.ratio**2
    return replace(branch, g_pu=0.0, g_from_pu=g_from, g_to_pu=branch.g_to_pu + branch.g_pu / 2)


def _rebased(case: Case, base_mva: float) -> Case:
    factor = base_mva / case.base_mva
    scale = dict.fromkeys(["r_pu", "x_pu"], factor)
    scale |= dict.fromkeys(["g_pu", "b_pu", *_END_SHUNTS], 1 / factor)
    branches = [
        replace(branch, **{field: getattr(branch, field) * by for field, by in scale.items()})
        for branch in case.branches
    ]
    return case.replace(base_mva=base_mva, branches=branches)


def numbering(names: Iterable[str], largest: int) -> dict[str, int]:
    """A name that is a number keeps it. The others count on from the highest."""
    ordered = dict.fromkeys(names)
    kept = {
        name: int(name)
        for name in ordered
        if re.fullmatch(r"[1-9][0-9]{0,8}", name) and int(name) <= largest
    }
    highest, taken = max(kept.values(), default=0), set(kept.values())
    first = highest + 1 if highest + len(ordered) <= largest else 1
    free = (number for number in count(first) if number not in taken)
    return {name: kept.get(name) or next(free) for name in ordered}


def unit_limits(unit: Unit, unlimited: float) -> tuple[float, float, float, float]:
    """Qmax, Qmin, Pmax and Pmin. A missing one is the rating, if there is one."""
    size = unit.rating_mva or unlimited
    is_box, q_max, q_min = unit.kind == "box", unit.q_max_mvar, unit.q_min_mvar
    if unit.q_curve:
        p_mw, *sides = zip(*unit.q_curve, strict=True)
        q_min, q_max = (float(np.interp(unit.p_mw, p_mw, side)) for side in sides)
    least_p = -size if is_box else min(unit.p_mw, 0.0)
    return (
        size if q_max is None else q_max,
        -size if q_min is None else q_min,
        size if unit.p_max_mw is None else unit.p_max_mw,
        least_p if unit.p_min_mw is None else unit.p_min_mw,
    )


def ratings(branch: Branch) -> tuple[float, float, float]:
    """Rates A, B and C, with 0 for none."""
    return branch.rating_mva or 0, branch.rating_b_mva or 0, branch.rating_c_mva or 0


def exact(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf")


def printable(text: str) -> str:
    """Text that cannot end a quoted string or a line."""
    return re.sub(r"""['"\x00-\x1f]""", " ", text)


@dataclass(frozen=True)
class Plant:
    """All the units at a bus, which is what these formats give a remote control to."""

    watched: str
    target_pu: float
    share_pct: float
    is_shared: bool


def _follows_a_law(unit: Unit) -> bool:
    return bool(
        unit.slope_pu_per_mvar or unit.mw_per_deg or unit.standby_pu or unit.q_sharing == "range"
    )


def remote_plants(case: Case) -> tuple[dict[str, Plant], Case]:
    """By bus, the plants that take part in remote control; and the case at its units' terminals.

    There each unit with a target has the voltage and the Q that the target gives it, so a format
    that cannot carry the target still has the case's power flow.
    """
    aiming = {it.name for it in case.units if it.target_pu or it.target_mvar is not None}
    aiming |= {it.name for it in case.units if _follows_a_law(it)}
    if not any(unit.in_service and unit.name in aiming for unit in case.units):
        return {}, case
    grid = build_grid(case, Settings())
    problem, units = own_flow(grid, "single"), grid.topology.live(case.units)
    solved = problem.solve(grid.stored)
    problem = solved.problem if solved else problem
    watched, node, holds = problem.watched, grid.fleet.node, ~np.isnan(problem.v_set)
    is_plain = holds & [not _follows_a_law(unit) for unit in units]
    on_voltage = holds & (watched < grid.network.n_nodes)
    plants = {}
    for at in np.unique(watched[on_voltage & is_plain & (watched != node)]):
        group = np.flatnonzero(is_plain & (watched == at))
        bus = next(units[k].regulated_bus or "" for k in group if node[k] != at)
        if grid.topology.node_of_bus.get(bus) != at:  # that unit follows another at its bus
            bus = grid.topology.node_names[at]
        homes, weights = np.array([units[k].bus for k in group]), problem.weights[group]
        for home in {*homes.tolist()}:
            share = float(100 * weights[homes == home].sum() / weights.sum())
            target = float(problem.node_v_set[node[group[0]]])
            plants[home] = Plant(bus, target, share, is_shared=bool((homes != home).any()))
    state = solved.state if solved else grid.stored
    at_terminals = {
        unit.name: replace(
            unit,
            p_mw=float(state.p[k] * BASE_MVA) if unit.mw_per_deg else unit.p_mw,
            standby_pu=() if holds[k] else unit.standby_pu,
            q_mvar=float(state.q[k] * BASE_MVA) if solved else unit.q_mvar,
            v_set_pu=float(state.vm[node[k]]) if on_voltage[k] else None,
        )
        for k, unit in enumerate(units)
        if unit.name in aiming or (holds[k] and (unit.bus in plants or watched[k] != node[k]))
    }
    return plants, case.replace(units=[at_terminals.get(it.name, it) for it in case.units])
