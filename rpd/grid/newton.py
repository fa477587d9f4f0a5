"""The power flow on arrays: starting points, and PV/PQ switching around the Newton kernel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpd.grid.fleet import Fleet
from rpd.grid.grid import State
from rpd.grid.network import Network, sum_by
from rpd_numba import powerflow
from rpd_numba.elimination import factorise
from rpd_numba.groups import share_out
from rpd_numba.jit import Complexes, Flags, Floats

_TOLERANCE = 1e-10
_MOST_STEPS = 30
_MOST_ROUNDS = 60
LOWEST_VOLTAGE = 0.6
# A node that has left a limit this often stays at it, which ends any cycling.
_MOST_RELEASES = 3


@dataclass(frozen=True)
class Solved:
    """A converged power flow. `regulated` marks the nodes that ended up holding their voltage."""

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

    @cached_property
    def linearised(self) -> powerflow.Linearised | None:
        """The Jacobian and its factors; None if it is singular."""
        network, ybus = self.problem.network, self.problem.network.admittance
        held = powerflow.held_of(network.island, network.references, self.regulated)
        at = powerflow.room(ybus)
        powerflow.linearise(ybus, self.vm, self.va, held, at)
        return at if factorise(ybus.pattern, at.factors, False) >= 0 else None

    @cached_property
    def state(self) -> State:
        """Units that hold a node's voltage share its reactive power by rating, within limits."""
        problem, fleet = self.problem, self.problem.fleet
        holds, q = problem.holds_voltage, problem.q.copy()
        low, high = fleet.q_range(self.p, self.vm)
        needed = self.power.imag - problem.scheduled.imag
        q[holds] = share_out(
            needed, fleet.node[holds], fleet.rating[holds], low[holds], high[holds]
        )
        return State(self.vm, self.va, self.p, q)


@dataclass(frozen=True)
class FlowProblem:
    """Each unit holds `v_set`, or `q` where that is NaN, and takes `shares` of the slack."""

    network: Network
    fleet: Fleet
    p: Floats
    q: Floats
    v_set: Floats
    shares: Floats

    @cached_property
    def holds_voltage(self) -> Flags:
        return ~np.isnan(self.v_set)

    @cached_property
    def scheduled(self) -> Complexes:
        """Each node's fixed injection."""
        output = self.p + 1j * np.where(self.holds_voltage, 0, self.q)
        return sum_by(self.fleet.node, output, self.network.n_nodes) - self.network.load

    @cached_property
    def node_v_set(self) -> Floats:
        """The mean of the set points at each node, or NaN."""
        nodes, n = self.fleet.node[self.holds_voltage], self.network.n_nodes
        count = np.bincount(nodes, minlength=n)
        total = np.bincount(nodes, self.v_set[self.holds_voltage], n)
        return np.divide(total, count, out=np.full(n, np.nan), where=count > 0)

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
        if solved is None or limited is None:
            return solved
        return self._enforce_limits(solved, limited & regulated)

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

    def _newton(
        self, vm: Floats, va: Floats, scheduled: Complexes, regulated: Flags
    ) -> Solved | None:
        network = self.network
        vm, va = np.where(regulated, self.node_v_set, vm), va.copy()
        steps, slack, power = powerflow.newton(
            network.admittance,
            network.island,
            network.references,
            scheduled,
            self.node_shares,
            regulated,
            vm,
            va,
            self.tolerance,
            _MOST_STEPS,
        )
        return None if steps < 0 else Solved(self, vm, va, slack, power, regulated, steps)

    def _enforce_limits(self, solved: Solved, limited: Flags) -> Solved | None:
        """Pin nodes at the limit that they pass, and release those whose voltage has recovered."""
        holds, n = self.holds_voltage, self.network.n_nodes
        nodes, margin = self.fleet.node[holds], 100 * self.tolerance
        side, releases = np.zeros(n), np.zeros(n)
        for _ in range(_MOST_ROUNDS):
            ranges = self.fleet.q_range(solved.p, solved.vm)
            low, high = (np.bincount(nodes, limit[holds], n) for limit in ranges)
            q = solved.power.imag - self.scheduled.imag
            free = limited & (side == 0)
            over, under = free & (q > high + margin), free & (q < low - margin)
            recovered = side * (solved.vm - self.node_v_set) > margin
            recovered &= releases < _MOST_RELEASES
            releases += recovered
            side = np.where(recovered, 0, side) + over - 1.0 * under
            pinned = np.select([side > 0, side < 0], [high, low], 0.0)
            # A machine's limit moves with its voltage and output, so a pinned node may lag it.
            if not recovered.any() and (np.abs(q - pinned)[side != 0] <= margin).all():
                return solved
            regulated = ~np.isnan(self.node_v_set) & (side == 0)
            again = self._newton(solved.vm, solved.va, self.scheduled + 1j * pinned, regulated)
            if again is None:
                return None
            solved = replace(again, steps=solved.steps + again.steps)
        return None
