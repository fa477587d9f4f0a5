"""The power flow on arrays: starting points, and PV/PQ switching around the Newton kernel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpd.grid import remote
from rpd.grid.fleet import Fleet
from rpd.grid.grid import State
from rpd.grid.network import Network, sum_by
from rpd.grid.regulators import readings
from rpd_numba import powerflow
from rpd_numba.elimination import factorise
from rpd_numba.groups import share_out
from rpd_numba.jit import Complexes, Flags, Floats, Ints

_TOLERANCE = 1e-10
_MOST_STEPS = 30
_MOST_ROUNDS = 60
LOWEST_VOLTAGE = 0.6
# A node that has left a limit this often stays at it, which ends any cycling.
_MOST_RELEASES = 3
_ON_TARGET = 1e-6


@dataclass(frozen=True)
class Solved:
    """A converged power flow. `regulated` marks the nodes whose regulators hold their target."""

    problem: "FlowProblem"
    vm: Floats
    va: Floats
    slack: Floats
    power: Complexes
    regulated: Flags
    steps: int

    @property
    def p(self) -> Floats:
        return self.problem.p + self.problem.shares * self.slack[self.problem.fleet.island]

    @property
    def is_stable(self) -> bool:
        """False past a collapse, where the voltage falls as the Q rises.

        Regulators then rest at a limit on the wrong side of their target.
        """
        problem, fleet = self.problem, self.problem.fleet
        low, high = fleet.q_range(self.p, self.vm)
        is_pinned = problem.holds_voltage & ~self.regulated[fleet.node] & (low < high)
        side = np.where(high - self.state.q < self.state.q - low, 1, -1)[is_pinned]
        return not (side * problem.above_target(self)[fleet.node[is_pinned]] > _ON_TARGET).any()

    @cached_property
    def state(self) -> State:
        """The units that regulate at a node share its reactive power by weight, within limits."""
        problem, fleet = self.problem, self.problem.fleet
        holds, q = problem.holds_voltage, problem.q.copy()
        low, high = fleet.q_range(self.p, self.vm)
        needed = self.power.imag - problem.scheduled.imag
        q[holds] = share_out(
            needed, fleet.node[holds], problem.weights[holds], low[holds], high[holds]
        )
        return State(self.vm, self.va, self.p, q)


@dataclass(frozen=True)
class FlowProblem:
    """Each unit holds `v_set`, or `q` where that is NaN, and takes `shares` of the slack.

    It holds that at its own node, or at the reading in `watch`. Those that watch the same share
    their Q by rating, or by `weight`. The regulators of one node all watch the same.
    """

    network: Network
    fleet: Fleet
    p: Floats
    q: Floats
    v_set: Floats
    shares: Floats
    watch: Ints | None = None
    weight: Floats | None = None

    @cached_property
    def holds_voltage(self) -> Flags:
        return ~np.isnan(self.v_set)

    @property
    def watched(self) -> Ints:
        return self.fleet.node if self.watch is None else self.watch

    @property
    def weights(self) -> Floats:
        return self.fleet.rating if self.weight is None else self.weight

    @cached_property
    def is_remote(self) -> bool:
        return bool((self.watched != self.fleet.node)[self.holds_voltage].any())

    @cached_property
    def node_watch(self) -> Ints:
        watch = np.arange(self.network.n_nodes)
        watch[self.fleet.node[self.holds_voltage]] = self.watched[self.holds_voltage]
        return watch

    @cached_property
    def node_weight(self) -> Floats:
        weights = self.weights * self.holds_voltage
        return np.bincount(self.fleet.node, weights, self.network.n_nodes)

    @cached_property
    def scheduled(self) -> Complexes:
        """Each node's fixed injection."""
        output = self.p + 1j * np.where(self.holds_voltage, 0, self.q)
        return sum_by(self.fleet.node, output, self.network.n_nodes) - self.network.load

    @cached_property
    def node_v_set(self) -> Floats:
        """For each node that regulates, the mean of the targets for what it watches; else NaN."""
        holds, n = self.holds_voltage, self.network.n_nodes
        watched, v_set = self.watched[holds], np.full(n, np.nan)
        total, count = np.bincount(watched, self.v_set[holds]), np.bincount(watched)
        v_set[self.fleet.node[holds]] = total[watched] / count[watched]
        return v_set

    @cached_property
    def node_shares(self) -> Floats:
        return np.bincount(self.fleet.node, self.shares, self.network.n_nodes)

    @cached_property
    def tolerance(self) -> float:
        # Rounding in the largest admittance bounds how well any node can balance.
        return max(_TOLERANCE, 1e-14 * float(np.abs(self.network.admittance.values).max()))

    def solve(self, start: State, limited: Flags | None = None) -> Solved | None:
        """Solve from `start`, else from a cold start. `limited` nodes keep to reactive limits."""
        regulated = ~np.isnan(self.node_v_set)
        solved = self._newton(start.vm, start.va, self.scheduled, regulated)
        if solved is None or not self._is_operable(solved):
            cold = self.cold_start(start)
            again = self._newton(cold.vm, cold.va, self.scheduled, regulated)
            solved = again if again and (solved is None or self._is_operable(again)) else solved
        if solved is None and limited is not None and self.is_remote:
            return self._from_a_limit(start, limited & regulated)
        if solved is None or limited is None:
            return solved
        return self._enforce_limits(solved, limited & regulated, np.zeros(len(limited)))

    def _from_a_limit(self, start: State, limited: Flags) -> Solved | None:
        """A regulator with too little hold on what it watches runs to its limit."""
        local_v_set = np.where(self.holds_voltage, start.vm[self.fleet.node], np.nan)
        if (local := replace(self, v_set=local_v_set, watch=None).solve(start)) is None:
            return None
        lacking = np.where(limited, -self.above_target(local), 0)
        worst = self.node_watch == self.node_watch[np.abs(lacking).argmax()]
        side = np.sign(lacking) * worst
        return (
            self._enforce_limits(replace(local, problem=self), limited, side)
            if side.any()
            else None
        )

    def above_target(self, solved: Solved) -> Floats:
        """By node. Zero for a flow, which may rise or fall with its regulator's Q."""
        if not self.is_remote:
            return solved.vm - self.node_v_set
        values = readings(self.network, solved.vm, solved.va)[self.node_watch]
        return (values - self.node_v_set) * (self.node_watch < self.network.n_nodes)

    def _above_share(self, q: Floats, is_free: Flags) -> Floats:
        """How far each node's Q is above its share, going by the free nodes that watch the same."""
        watch, weight = self.node_watch, self.node_weight
        free_q, free_weight = (np.bincount(watch, it * is_free)[watch] for it in (q, weight))
        return q - np.divide(weight * free_q, free_weight, q.copy(), where=free_weight > 0)

    def _is_operable(self, solved: Solved) -> bool:
        """False for the equations' other solutions, to which a poor start can lead."""
        network = self.network
        across = solved.va[network.ends[0]] - solved.va[network.ends[1]] - network.shift
        return solved.vm.min() > LOWEST_VOLTAGE and np.abs(across).max(initial=0) < np.pi / 2

    def cold_start(self, start: State) -> State:
        """Flat voltages, and the angles of a linear flow that respects phase shifts."""
        network = self.network
        strength = np.abs(network.series)
        linear = replace(
            network.scaled(0 * strength, 0 * strength),
            series=-1j * strength,
            turns=np.ones_like(network.turns),
            shunt=0 * network.shunt,
        )
        pushed = strength * network.shift + 0j
        n = network.n_nodes
        injected = self.scheduled + sum_by(network.ends.ravel(), np.append(pushed, -pushed), n)
        vm, va = np.ones(n), np.zeros(n)
        # From a flat start, one Newton step on a lossless grid is the DC power flow.
        arrays = (injected, self.node_shares, np.ones(n, bool), vm, va)
        powerflow.newton(linear.admittance, network.island, network.references, *arrays, 0.0, 1)
        va += start.va[network.references][network.island]
        return State(vm, va, self.p, self.q)

    def linearised(self, vm: Floats, va: Floats) -> powerflow.Linearised | None:
        """The Jacobian and its factors, were each regulator local; None if it is singular."""
        network, ybus = self.network, self.network.admittance
        held = powerflow.held_of(network.island, network.references, ~np.isnan(self.node_v_set))
        at = powerflow.room(ybus)
        powerflow.linearise(ybus, vm, va, held, at)
        return at if factorise(ybus.pattern, at.factors, False) >= 0 else None

    def regulation(self, regulated: Flags) -> remote.Regulation:
        by_node = (self.node_watch, self.node_weight, self.node_v_set)
        return remote.Regulation(np.flatnonzero(regulated), *(it[regulated] for it in by_node))

    def _newton(
        self, vm: Floats, va: Floats, scheduled: Complexes, regulated: Flags
    ) -> Solved | None:
        network = self.network
        is_local = self.node_watch == np.arange(len(vm)) if self.is_remote else regulated
        vm, va = np.where(regulated & is_local, self.node_v_set, vm), va.copy()
        shares, stop = self.node_shares, (self.tolerance, _MOST_STEPS)
        if self.is_remote:
            regulation = self.regulation(regulated)
            steps, slack, power = remote.newton(
                network, scheduled, shares, regulation, vm, va, *stop
            )
        else:
            grid = (network.admittance, network.island, network.references)
            steps, slack, power = powerflow.newton(
                *grid, scheduled, shares, regulated, vm, va, *stop
            )
        return None if steps < 0 else Solved(self, vm, va, slack, power, regulated, steps)

    def _enforce_limits(self, solved: Solved, limited: Flags, side: Floats) -> Solved | None:
        """Pin nodes at the limit that they pass, and release those whose voltage has recovered.

        `side` says which nodes start at their upper (1) or lower (−1) limit.
        """
        holds, n = self.holds_voltage, self.network.n_nodes
        nodes, margin = self.fleet.node[holds], 100 * self.tolerance
        releases = np.zeros(n)
        for _ in range(_MOST_ROUNDS):
            ranges = self.fleet.q_range(solved.p, solved.vm)
            low, high = (np.bincount(nodes, limit[holds], n) for limit in ranges)
            q = solved.power.imag - self.scheduled.imag
            free = limited & (side == 0)
            over, under = free & (q > high + margin), free & (q < low - margin)
            recovered = side * self.above_target(solved) > margin
            if self.is_remote:
                recovered |= side * self._above_share(q, solved.regulated & (side == 0)) > margin
            recovered &= releases < _MOST_RELEASES
            releases += recovered
            side = np.where(recovered, 0, side) + over - 1.0 * under
            pinned = np.select([side > 0, side < 0], [high, low], 0.0)
            # A machine's limit moves with its voltage and output, so a pinned node may lag it.
            if not recovered.any() and (np.abs(q - pinned)[side != 0] <= margin).all():
                return solved
            if not np.isfinite(pinned).all():
                return None
            regulated = ~np.isnan(self.node_v_set) & (side == 0)
            again = self._newton(solved.vm, solved.va, self.scheduled + 1j * pinned, regulated)
            if again is None:
                return None
            solved = replace(again, steps=solved.steps + again.steps)
        return None
