"""The bounds and ties under which every control that is told nothing new stays as it is."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rpd.grid.flow import own_flow
from rpd.grid.grid import Grid
from rpd.grid.held import Held, Tie
from rpd.grid.limits import VOLTAGE_TOLERANCE, network_limits
from rpd.grid.topology import column
from rpd.market.model.blocks import VOLTAGE_CEILING, VOLTAGE_FLOOR, emulating
from rpd.market.start.own import own_point
from rpd.market.start.widening import relaxations, widened
from rpd.solver.program import NARROWEST_RANGE
from rpd_numba.jit import Flags, Floats

# In per unit: how far an answer stays from waking a unit, and a Q that is not on its share from it.
_CLEAR, _OFF_SHARE = 1e-4, 1e-6


def voltage_window(grid: Grid) -> Floats:
    """By node, the lowest and the highest voltage at which every control can be left or set.

    They are the wrong way round, and so meet at the present voltage, where that must stay.
    """
    regulators, nodes = grid.fleet.regulators, grid.topology.node_of_bus
    is_stiff = grid.fleet.regulates & (regulators.slope == 0) & ~regulators.watches_flow
    asleep, devices = regulators.on_standby, grid.automatic
    watched = [nodes[it.name] for it in grid.case.buses if it.watched_by and it.name in nodes]
    allowed = [column(devices, "target_min_pu", -np.inf), column(devices, "target_max_pu", np.inf)]
    window = np.tile([[-np.inf], [np.inf]], grid.network.n_nodes)
    for at, (low, high) in (
        (regulators.watch[is_stiff], regulators.allowed[:, is_stiff]),
        (regulators.watch[asleep], regulators.thresholds[:, asleep] + [[_CLEAR], [-_CLEAR]]),
        (grid.topology.nodes(devices, "regulated_bus"), allowed),
        (np.array(watched, np.int64), (VOLTAGE_CEILING, VOLTAGE_FLOOR)),
    ):
        np.maximum.at(window[0], at, low)
        np.minimum.at(window[1], at, high)
    return window


class Holding:
    """What is held is taken from the case's own power flow, or from its stored state."""

    def __init__(self, grid: Grid, is_border: Flags, window: Floats, band: float) -> None:
        own = own_point(grid)
        self.grid, self.fleet, self.is_border = grid, grid.fleet, is_border
        self.problem = own.problem if own else own_flow(grid, "single")
        self.state = state = own.state if own else grid.stored
        self.is_outside = (state.vm < window[0]) | (state.vm > window[1])
        band = max(band, VOLTAGE_TOLERANCE / 2)
        at_border = np.where(is_border, np.add(state.vm, [[-band], [band]]), [[-np.inf], [np.inf]])
        self.v_low = np.maximum(np.minimum(window[0], state.vm), at_border[0])
        self.v_high = np.minimum(np.maximum(window[1], state.vm), at_border[1])
        self.q_range = np.array(self.fleet.q_range(state.p, state.vm))
        self.at_low, self.at_high = np.abs(self.q_range - state.q) < NARROWEST_RANGE

    def grid_with(self, keeps_target: Flags) -> tuple[Grid, list[dict[str, Any]]]:
        grid, fleet, state, problem = self.grid, self.fleet, self.state, self.problem
        on_voltage = ~np.isnan(problem.v_set) & (problem.watched < len(state.vm))
        abroad = self.is_border[fleet.node]
        # No target that is allowed gives a voltage outside the range.
        is_stuck = on_voltage & self.is_outside[problem.watched * on_voltage]
        is_stuck &= np.isfinite(fleet.regulators.allowed).any(axis=0)
        keeps_target = (keeps_target | abroad | is_stuck) & on_voltage
        held = self._held(keeps_target, ~fleet.every)
        if (free := fleet.is_adjustable & ~abroad & ~is_stuck).any():
            held = replace(held, freed=self._held(keeps_target & ~free, free))

        # A Q that is kept on a curve would bind the unit's P, and so everyone's droop.
        on_circle = fleet.has_circle & np.isclose(np.hypot(state.p, state.q), fleet.rating)
        on_a_curve = held.keeps_q & (fleet.is_rotor | fleet.has_curve | on_circle) & fleet.is_plant
        keeps_p = abroad | on_a_curve
        fleet = replace(
            fleet.boxed(on_a_curve, *self.q_range),
            p=np.where(keeps_p | (fleet.regulators.by_angle > 0), state.p, fleet.p),
            gain=fleet.gain * ~keeps_p,
            participates=fleet.participates & ~abroad & ~is_stuck,
        )
        # Where a held voltage is outside its bus's limits, those give way.
        low, high = held.v_low, held.v_high
        vm = np.where(low == high, low, np.where(self.is_border, state.vm, grid.v_min))
        limits = network_limits(grid, np.clip(vm, low, high), state.va)[:2]
        v_min, v_max = map(widened, limits)
        relaxed = [row for limit in limits for row in relaxations(limit)]
        return replace(grid, fleet=fleet, v_min=v_min, v_max=v_max, held=held), relaxed

    def _held(self, keeps_target: Flags, free: Flags) -> Held:
        """A regulator at a limit of its Q stays there for as long as its target is out of reach."""
        fleet, state, problem = self.fleet, self.state, self.problem
        at_low, at_high, watched = self.at_low, self.at_high, problem.watched
        v_low, v_high, target = (
            self.v_low.copy(),
            self.v_high.copy(),
            problem.node_v_set[fleet.node],
        )
        rests, is_stiff = keeps_target & (at_low | at_high), keeps_target & problem.holds_voltage
        for bound, extreme, stays in ((v_low, np.maximum, ~at_high), (v_high, np.minimum, ~at_low)):
            extreme.at(bound, watched[is_stiff & stays], target[is_stiff & stays])
        is_reached = is_stiff & (~rests | np.isclose(state.vm[watched * is_stiff], target, rtol=0))
        is_reached &= ~(at_low & at_high)
        v_low[watched[is_reached]] = v_high[watched[is_reached]] = target[is_reached]
        # A field limit moves with the voltage, so a machine that rests on it keeps that too.
        is_field = ~np.isclose(
            self.q_range, fleet.q_range_at(state.p), rtol=0, atol=NARROWEST_RANGE
        )
        resting = fleet.node[rests & fleet.is_rotor & (is_field & [at_low, at_high]).any(axis=0)]
        v_low[resting] = v_high[resting] = state.vm[resting]
        floats = free | (keeps_target & (~rests | (fleet.exponent > 0)))
        keeps_q = (keeps_target | self.is_border[fleet.node] | fleet.is_tsos) & ~floats
        ties = [*self._on_limits(rests), *self._on_lines(keeps_target, rests), *self._in_shares()]
        by_unit = (state.q, problem.weights, keeps_q, floats, keeps_target, rests)
        return Held(v_low, v_high, self.is_border, *by_unit, ties)

    def _on_limits(self, rests: Flags) -> Iterator[Tie]:
        """Q = limit·Vⁿ."""
        fleet = self.fleet
        for k in np.flatnonzero(rests & (fleet.exponent > 0)).tolist():
            limit = fleet.q_max[k] if self.at_high[k] else fleet.q_min[k]
            voltages = [("vm", int(fleet.node[k]))] * fleet.exponent[k]
            yield Tie([(1.0, ("q", k)), (-limit, *voltages)], 0.0, 0.0)

    def _on_lines(self, keeps_target: Flags, rests: Flags) -> Iterator[Tie]:
        """V + slope·Q is the target, and a link that is at a limit of its P stays there."""
        fleet, regulators, problem = self.fleet, self.fleet.regulators, self.problem
        for k in problem.laws.units[problem.laws.is_q].tolist():
            low, high = regulators.allowed[:, k]
            name, target = "allowed target", problem.v_set[k]
            low, high = min(low, target), max(high, target)
            if keeps_target[k]:
                name = "held target"
                low = -np.inf if rests[k] and self.at_high[k] else target
                high = np.inf if rests[k] and self.at_low[k] else target
            terms = [(1.0, ("vm", int(problem.watched[k]))), (regulators.slope[k], ("q", k))]
            yield Tie(terms, low, high, fleet.names[k], name)
        p, asked = self.state.p, problem.laws.asked(self.state.vm, self.state.va)
        for k, mw in zip(
            *(it[~problem.laws.is_q] for it in (problem.laws.units, asked)), strict=True
        ):
            if not emulating(fleet, p)[k]:
                ends, gain = (
                    fleet.node[[regulators.other_end[k], k]].tolist(),
                    regulators.by_angle[k],
                )
                edge = p[k] - regulators.p_in_phase[k]
                is_top = fleet.p_max[k] - mw < mw - fleet.p_min[k]
                terms = [(gain, ("va", ends[0])), (-gain, ("va", ends[1]))]
                yield Tie(terms, *((edge, np.inf) if is_top else (-np.inf, edge)))

    def _in_shares(self) -> Iterator[Tie]:
        """Where shares are fixed, each node keeps its part. One that is at a limit stays there."""
        fleet, problem = self.fleet, self.problem
        is_fixed, centre = (
            fleet.regulators.is_fixed & problem.holds_voltage,
            fleet.regulators.centre,
        )
        for watched in np.unique(problem.watched[is_fixed]):
            group = np.flatnonzero(is_fixed & (problem.watched == watched))
            plants = [group[fleet.node[group] == it] for it in np.unique(fleet.node[group])]
            levels = [
                (self.state.q - centre)[it].sum() / problem.weights[it].sum() for it in plants
            ]
            first = int(np.abs(levels).argmax())
            for plant, level in zip(plants, levels, strict=True):
                if plant is plants[first]:
                    continue
                weight, leading = (problem.weights[it].sum() for it in (plant, plants[first]))
                terms = [(1.0, ("q", k)) for k in plant.tolist()]
                at_centres = centre[plant].sum()
                short = (levels[first] - level) * weight
                is_high, is_low = short > _OFF_SHARE, short < -_OFF_SHARE
                if (is_high and self.at_high[plant].all()) or (is_low and self.at_low[plant].all()):
                    yield Tie([*terms], *[self.state.q[plant].sum()] * 2)
                else:
                    is_high = is_low = False
                terms += [(-weight / leading, ("q", k)) for k in plants[first].tolist()]
                at_centres -= weight / leading * centre[plants[first]].sum()
                yield Tie(
                    terms, -np.inf if is_high else at_centres, np.inf if is_low else at_centres
                )
