"""From a row of the schedule to that period's case. docs/day.md gives the rules."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rpd.case import Case, Unit
from rpd.case.elements import law_factor
from rpd.findings import Finding, finding
from rpd.schedule.downloads.layouts import GENERATION, LOAD, LOAD_MVAR
from rpd.schedule.injections import as_given, as_scheduled
from rpd.schedule.targets import Target, size_in_case, unit_doubt
from rpd_numba.groups import share_out
from rpd_numba.jit import Flags, Floats, Ints

_ROUNDING = 1e-6
# Published totals are rounded to whole MW, so their parts may miss them by this much.
_WORTH_A_NOTE = 1.0
_SUSPECT_FACTOR = 10
_STEADY = (("total", LOAD), ("area", LOAD), ("total", GENERATION))


class Scaling:
    """Works out once which elements each column moves, and then makes any period's case."""

    def __init__(self, case: Case, targets: Sequence[Target]) -> None:
        self.case, self.targets = case, targets
        self._scheduled = case = as_scheduled(case)
        # A schedule gives what loads draw, and a load with a law keeps its value at 1 p.u.
        self._p_factor, self._q_factor = (
            np.array([law_factor(getattr(it, law), it.taken_at_pu) or 1.0 for it in case.loads])
            for law in ("p_law", "q_law")
        )
        self._load_p = self._p_factor * [load.p_mw for load in case.loads]
        self._load_q = self._q_factor * [load.q_mvar for load in case.loads]
        self._unit_p = np.array([unit.p_mw for unit in case.units], float)
        self._low, self._high = np.array([_limits(unit) for unit in case.units], float).T
        self._is_wind = np.array([unit.kind == "wind" for unit in case.units])
        # An area's own plants may all but stop, so only its load is watched.
        self._watched = [
            (target, size)
            for target in targets
            if (target.level, target.quantity) in _STEADY and (size := size_in_case(case, target))
        ]
        scalable = np.array([load.scalable for load in case.loads], bool)
        every_unit = np.ones(len(case.units), bool)
        self._steps = {
            quantity: list(_steps([t for t in targets if t.quantity == quantity], movable))
            for quantity, movable in (
                (LOAD, scalable),
                (LOAD_MVAR, scalable),
                (GENERATION, every_unit),
            )
        }

    def period_case(self, values: Floats) -> tuple[Case, list[Finding]]:
        """The case at one row's values, and notes on what could not be met."""
        doubts = [
            finding(
                "far from case",
                abs(math.log(value / size)),
                of=target.heading,
                value=value,
                bound=size,
                text=unit_doubt([target.heading], value, size),
            )
            for target, size in self._watched
            if (value := abs(values[target.column]))
            and not 1 / _SUSPECT_FACTOR < value / size < _SUSPECT_FACTOR
        ]
        notes: list[Finding] = []
        load_p = self._scale(LOAD, self._load_p, values, notes)
        factor = np.divide(load_p, self._load_p, np.ones(len(load_p)), where=self._load_p != 0)
        load_q = self._scale(LOAD_MVAR, self._load_q * factor, values, notes)
        unit_p = self._scale(GENERATION, self._unit_p, values, notes)
        load_p, load_q = load_p / self._p_factor, load_q / self._q_factor
        loads = [
            load if (p, q) == (load.p_mw, load.q_mvar) else replace(load, p_mw=p, q_mvar=q)
            for load, p, q in zip(
                self._scheduled.loads, load_p.tolist(), load_q.tolist(), strict=True
            )
        ]
        # A plant that is scheduled at zero is off. One that the case has at zero is a condenser.
        units = [
            unit if p == unit.p_mw else replace(unit, p_mw=p, in_service=p != 0)
            for unit, p in zip(self._scheduled.units, unit_p.tolist(), strict=True)
        ]
        case = as_given(self.case, self._scheduled.replace(loads=loads, units=units))
        return case, [*notes, *doubts]

    def _scale(self, quantity: str, base: Floats, values: Floats, notes: list[Finding]) -> Floats:
        power, unit = base.copy(), "MVAr" if quantity == LOAD_MVAR else "MW"
        for target, moved, kept in self._steps[quantity]:
            rest, heading = values[target.column] - power[kept].sum(), target.heading
            if not len(moved):
                if abs(rest) > _WORTH_A_NOTE:
                    notes.append(finding("missed", abs(rest), of=heading, value=rest, unit=unit))
            elif quantity == GENERATION:
                power[moved], beyond = self._generation(rest, moved)
                if abs(beyond) > _ROUNDING:
                    notes.append(finding("beyond limits", abs(beyond), of=heading, value=beyond))
            else:
                power[moved] = _loads(rest, base[moved])
                if quantity == LOAD and len(kept) and rest < 0 < base[moved].sum():
                    notes.append(finding("negative load", -rest, of=heading, value=rest))
        return power

    def _generation(self, total: float, moved: Ints) -> tuple[Floats, float]:
        """The units' outputs, and how much of the total lies beyond their limits."""
        p, low, high = self._unit_p[moved], self._low[moved], self._high[moved]
        if len(moved) == 1:
            return np.array([total]), total - min(max(total, low[0]), high[0])
        runs = p > 0
        base = p[runs]
        if len(base):
            share = min(max(total - p[~runs].sum(), low[runs].sum()), high[runs].sum())
            one_group = np.zeros(len(base), np.int64)
            p[runs] = share_out(np.array([share]), one_group, base, low[runs], high[runs])
        rest = total - p.sum()
        if abs(rest) <= _ROUNDING:
            return p, 0.0
        # Idle units and pumps move only once the running units are at their limits.
        room = np.maximum(high - p if rest > 0 else p - low, 0)
        room[np.isinf(room)] = abs(rest)
        if room.any():
            p += math.copysign(min(abs(rest) / room.sum(), 1), rest) * room
        beyond = total - p.sum()
        # A machine may be overloaded, but wind cannot be ordered up.
        takes = ~self._is_wind[moved] | self._is_wind[moved].all()
        return p + beyond * _shares(np.abs(p) * takes, takes), beyond


def _steps(targets: Sequence[Target], movable: Flags) -> Iterator[tuple[Target, Ints, Ints]]:
    """For each target, the elements that it moves and those that only count towards it."""
    unclaimed = np.ones(len(movable), bool)
    for target in targets:
        members = np.array(target.members, np.int64)
        moves = unclaimed[members] & movable[members]
        # A column for an HVDC end, or for a bus with nothing else, can mean nothing but that end.
        if target.level in ("element", "bus") and not movable[members].any():
            moves = unclaimed[members]
        unclaimed[members] = False
        yield target, members[moves], members[~moves]


def _loads(total: float, base: Floats) -> Floats:
    """One factor for all, unless the loads mostly cancel: that factor would be wild."""
    net, size = base.sum(), np.abs(base)
    if abs(net) > size.sum() / 2:
        return total * (base / net)
    return base + (total - net) * _shares(size, np.ones(len(base), bool))


def _shares(weights: Floats, otherwise: Flags) -> Floats:
    return weights / weights.sum() if weights.any() else otherwise / otherwise.sum()


def _limits(unit: Unit) -> tuple[float, float]:
    rating = unit.rating_mva or math.inf
    high = rating if unit.p_max_mw is None else unit.p_max_mw
    high = high if unit.kind == "box" else min(high, rating)
    low = min(unit.p_mw, 0) if unit.p_min_mw is None else unit.p_min_mw
    return min(low, high), high
