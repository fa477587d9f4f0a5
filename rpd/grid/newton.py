"""The power flow on arrays: starting points, and PV/PQ switching around the Newton kernel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpd.grid import remote
from rpd.grid.fleet import Fleet
from rpd.grid.grid import State
from rpd.grid.network import Network, sum_by
from rpd.grid.regulators import Laws, readings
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
_ON_TARGET, _AT_A_LIMIT = 1e-6, 1e-6
# How far a voltage must pass a threshold to wake a unit. An answer may lie right on it.
_AWAKE = 1e-7
_NO_LAWS = Laws(np.arange(0), np.arange(0), np.empty((2, 0), int), np.empty((2, 0)), np.empty(0))
_NONE_FOLLOWED = np.empty(0, bool)


@dataclass(frozen=True)
class Solved:
    """A converged power flow. `regulated` marks the nodes whose regulators hold their target.

    `limited` are the nodes that were kept to their limits. By law, `followed` is the output, and
    `is_followed` says whether that is within its limits.
    """

    problem: "FlowProblem"
    vm: Floats
    va: Floats
    slack: Floats
    power: Complexes
    regulated: Flags
    steps: int
    followed: Floats
    is_followed: Flags
    limited: Flags | None = None

    @property
    def p(self) -> Floats:
        problem = self.problem
        p = problem.p + problem.shares * self.slack[problem.fleet.island]
        if len(self.followed):
            p[problem.laws.units[~problem.laws.is_q]] = self.followed[~problem.laws.is_q]
        return p

    @property
    def regulating_q(self) -> Floats:
        """By node, what the units that hold a target give beyond their centres."""
        return (self.power - self.problem.injection(self.followed)).imag

    @property
    def is_stable(self) -> bool:
        """False past a collapse, where the voltage falls as the Q rises.

        Regulators then rest at a limit on the wrong side of their target.
        """
        problem, fleet = self.problem, self.problem.fleet
        # With every regulator at a limit, nothing holds an island's voltage.
        holds, laws = self.regulated.copy(), problem.laws
        if len(self.followed):
            holds[laws.rows[laws.is_q & self.is_followed] // 2] = True
        if not np.bincount(problem.network.island + 1, holds)[1:].all():
            return False
        if np.array_equal(self.regulated, ~np.isnan(problem.node_v_set)):
            return True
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
        centre, weights = fleet.regulators.centre[holds], problem.weights[holds]
        limits = low[holds] - centre, high[holds] - centre
        q[holds] = centre + share_out(self.regulating_q, fleet.node[holds], weights, *limits)
        if len(self.followed):
            q[problem.laws.units[problem.laws.is_q]] = self.followed[problem.laws.is_q]
        return State(self.vm, self.va, self.p, q)


@dataclass(frozen=True)
class FlowProblem:
    """Each unit holds `v_set`, or `q` where that is NaN, and takes `shares` of the slack.

    It holds that at its own node, or at the reading in `watch`. Those that watch the same share
    their Q by rating, or by `weight`. The regulators of one node all watch the same, but for
    those with a slope: these hold nothing, and follow their `laws`. At the nodes in `rests`, the
    target is out of reach, so their limits always hold.
    """

    network: Network
    fleet: Fleet
    p: Floats
    q: Floats
    v_set: Floats
    shares: Floats
    watch: Ints | None = None
    weight: Floats | None = None
    rests: Flags | None = None

    @cached_property
    def holds_voltage(self) -> Flags:
        return ~np.isnan(self.v_set) & (self.fleet.regulators.slope == 0)

    @cached_property
    def laws(self) -> Laws:
        regulators = self.fleet.regulators
        return regulators.laws(self.watched, self.v_set) if regulators.has_laws else _NO_LAWS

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
    def output(self) -> Complexes:
        """The part of each unit's output that is fixed."""
        output = self.p + 1j * np.where(self.holds_voltage, self.fleet.regulators.centre, self.q)
        output.view(float)[2 * self.laws.units + self.laws.is_q] = 0
        return output

    @cached_property
    def scheduled(self) -> Complexes:
        """Each node's fixed injection."""
        return sum_by(self.fleet.node, self.output, self.network.n_nodes) - self.network.load

    def injection(self, by_law: Floats) -> Complexes:
        """What is scheduled, and these outputs of the laws."""
        if not len(by_law):
            return self.scheduled
        return self.scheduled + np.bincount(self.laws.rows, by_law, 2 * len(self.scheduled)).view(
            complex
        )

    def law_limits(self, p: Floats, vm: Floats) -> Floats:
        """Two rows, by law."""
        fleet, units = self.fleet, self.laws.units
        of_q, of_p = np.array(fleet.q_range(p, vm)), np.array([fleet.p_min, fleet.p_max])
        return np.where(self.laws.is_q, of_q[:, units], of_p[:, units])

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
        if self.rests is not None:
            limited = self.rests if limited is None else limited | self.rests
        solved = self._solve(start, limited)
        if solved and (awake := self._woken(solved.vm)):
            return awake.solve(solved.state, limited)
        return replace(solved, limited=limited) if solved and limited is not None else solved

    def _woken(self, vm: Floats) -> "FlowProblem | None":
        """With the units regulating that these voltages wake from standby, if there are any."""
        regulators = self.fleet.regulators
        if not len(units := regulators.on_standby):
            return None
        v, (low, high) = vm[regulators.watch[units]], regulators.thresholds[:, units]
        wakes = np.isnan(self.v_set[units]) & ((v < low - _AWAKE) | (v > high + _AWAKE))
        if not wakes.any():
            return None
        v_set, watch = self.v_set.copy(), self.watched.copy()
        v_set[units[wakes]] = np.where(v < low, *regulators.on_waking[:, units])[wakes]
        watch[units[wakes]] = regulators.watch[units[wakes]]
        return replace(self, v_set=v_set, watch=watch)

    def _solve(self, start: State, limited: Flags | None) -> Solved | None:
        regulated = ~np.isnan(self.node_v_set)
        solved = self._newton(start.vm, start.va, regulated)
        if solved is None or not self._is_operable(solved):
            cold = self.cold_start(start)
            again = self._newton(cold.vm, cold.va, regulated)
            solved = again if again and (solved is None or self._is_operable(again)) else solved
        if limited is None and not len(self.laws.units):
            return solved
        limited = np.zeros_like(regulated) if limited is None else limited & regulated
        solved = solved and self._enforce_limits(solved, limited, np.zeros(len(limited)))
        if self.is_remote and limited.any() and not (solved and solved.is_stable):
            again = self._from_a_limit(start, limited)
            return again if again and (solved is None or again.is_stable) else solved
        return solved

    def _from_a_limit(self, start: State, limited: Flags) -> Solved | None:
        """A regulator with too little hold on what it watches runs to its limit."""
        holds, node = self.holds_voltage, self.fleet.node
        v_set, watch = (
            np.where(holds, start.vm[node], self.v_set),
            np.where(holds, node, self.watched),
        )
        if (local := replace(self, v_set=v_set, watch=watch)._solve(start, None)) is None:
            return None
        lacking = np.where(limited, -self.above_target(local), 0)
        worst = self.node_watch == self.node_watch[np.abs(lacking).argmax()]
        tries = (
            self._enforce_limits(replace(local, problem=self), limited, side)
            for side in (self.sides(start) * limited, np.sign(lacking) * worst)
            if side.any()
        )
        return max(filter(None, tries), key=lambda it: it.is_stable, default=None)

    def sides(self, state: State) -> Floats:
        """By node, 1 if its regulators are at their upper limit, and −1 at the lower."""
        fleet, (low, high) = self.fleet, self.node_range(state.p, state.vm)
        beyond_centre = (state.q - fleet.regulators.centre) * self.holds_voltage
        q = np.bincount(fleet.node, beyond_centre, len(low))
        is_high = np.where(low < high, q > high - _AT_A_LIMIT, self.node_v_set > state.vm)
        return np.where(is_high, 1.0, -1.0 * (q < low + _AT_A_LIMIT))

    def above_target(self, at: State | Solved) -> Floats:
        """By node. Zero for a flow, which may rise or fall with its regulator's Q."""
        if not self.is_remote:
            return at.vm - self.node_v_set
        values = readings(self.network, at.vm, at.va)[self.node_watch]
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

    def linearised(
        self, state: State, regulated: Flags, stiffness: Floats
    ) -> tuple[powerflow.Linearised, int]:
        """The Jacobian and its factors, were each node that is `regulated` to hold its own voltage.

        With them comes the number of negative pivots, or −1 if it is singular.
        `stiffness` is how much less P each node is given by its angle, and Q by its voltage.
        """
        network, ybus = self.network, self.network.admittance
        held = powerflow.held_of(network.island, network.references, regulated)
        at = powerflow.room(ybus)
        powerflow.linearise(ybus, state.vm, state.va, held, at)
        at.jacobian[ybus.diagonal[:, None], [0, 3]] += stiffness
        at.factors[4 * ybus.pattern.place[:, None] + [0, 3]] += stiffness * ~held
        return at, factorise(ybus.pattern, at.factors, False)

    def node_range(self, p: Floats, vm: Floats) -> tuple[Floats, Floats]:
        """The least and the most `regulating_q`."""
        holds, fleet = self.holds_voltage, self.fleet
        beyond = (np.array(fleet.q_range(p, vm)) - fleet.regulators.centre)[:, holds]
        low, high = (np.bincount(fleet.node[holds], it, len(vm)) for it in beyond)
        return low, high

    def regulation(self, regulated: Flags, is_followed: Flags) -> remote.Regulation:
        nodes, laws = np.flatnonzero(regulated), self.laws.only(is_followed)
        watch, weight, target = self.node_watch, self.node_weight, self.node_v_set
        return remote.Regulation(nodes, watch[nodes], weight[nodes], target[nodes], laws)

    def _newton(
        self,
        vm: Floats,
        va: Floats,
        regulated: Flags,
        pinned: Floats | None = None,
        by_law: Floats | None = None,
    ) -> Solved | None:
        """`pinned` is the Q of the nodes at a limit, and `by_law` is NaN but for a law at one."""
        network = self.network
        scheduled, followed, is_followed = self.scheduled, self.laws.offset, _NONE_FOLLOWED
        if len(followed):
            followed = followed * np.nan if by_law is None else by_law
            scheduled, is_followed = self.injection(np.nan_to_num(followed)), np.isnan(followed)
        scheduled = scheduled if pinned is None else scheduled + 1j * pinned
        is_local = self.node_watch == np.arange(len(vm)) if self.is_remote else regulated
        vm, va = np.where(regulated & is_local, self.node_v_set, vm), va.copy()
        shares, stop = self.node_shares, (self.tolerance, _MOST_STEPS)
        if self.is_remote or (len(followed) and is_followed.any()):
            regulation = self.regulation(regulated, is_followed)
            steps, slack, power = remote.newton(
                network, scheduled, shares, regulation, vm, va, *stop
            )
            followed = np.where(is_followed, self.laws.asked(vm, va), followed)
        else:
            grid = (network.admittance, network.island, network.references)
            steps, slack, power = powerflow.newton(
                *grid, scheduled, shares, regulated, vm, va, *stop
            )
        if steps < 0:
            return None
        return Solved(self, vm, va, slack, power, regulated, steps, followed, is_followed)

    def _at_law_limits(self, solved: Solved) -> Floats:
        """By law, the limit that holds it next, or NaN. It never jumps from one to the other."""
        if not len(solved.followed):
            return solved.followed
        asked, limits = self.laws.asked(solved.vm, solved.va), self.law_limits(solved.p, solved.vm)
        held = np.clip(asked, *limits)
        stays = np.abs(held - solved.followed) <= np.ptp(limits, axis=0) / 2
        is_pinned = (held != asked) & (solved.is_followed | stays | (limits[0] == limits[1]))
        return np.where(is_pinned, held, np.nan)

    def _enforce_limits(self, solved: Solved, limited: Flags, side: Floats) -> Solved | None:
        """Pin nodes at the limit that they pass, and release those whose voltage has recovered.

        `side` says which nodes start at their upper (1) or lower (−1) limit.
        """
        margin, releases = 100 * self.tolerance, np.zeros(len(side))
        for _ in range(_MOST_ROUNDS):
            low, high = self.node_range(solved.p, solved.vm)
            q, by_law = solved.regulating_q, self._at_law_limits(solved)
            free = limited & (side == 0)
            over, under = free & (q > high + margin), free & (q < low - margin)
            recovered = side * self.above_target(solved) > margin
            if self.is_remote:
                recovered |= side * self._above_share(q, solved.regulated & (side == 0)) > margin
            recovered &= releases < _MOST_RELEASES
            releases += recovered
            side = np.where(recovered, 0, side) + over - 1.0 * under
            pinned = np.where(side > 0, high, np.where(side < 0, low, 0.0))
            # A machine's limit moves with its voltage and output, so a pinned node may lag it.
            is_lagging = (np.abs(q - pinned)[side != 0] > margin).any()
            if len(by_law):
                has_switched = np.isnan(by_law) != solved.is_followed
                is_lagging |= (has_switched | (np.abs(by_law - solved.followed) > margin)).any()
            if not (recovered.any() or is_lagging):
                return solved
            if not np.isfinite(pinned).all():
                return None
            regulated = ~np.isnan(self.node_v_set) & (side == 0)
            again = self._newton(solved.vm, solved.va, regulated, pinned, by_law)
            if again is None:
                return None
            solved = replace(again, steps=solved.steps + again.steps)
        return None
