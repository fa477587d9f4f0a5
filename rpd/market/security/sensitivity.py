"""How one voltage or flow after an outage moves with the state before it, by adjoint solves.

On a large grid a value has a small slope on most units' voltages, and such rows make the follower
dense. Dropping those slopes costs savings, as they add up. But far from the outage, the grid
responds as it did before. So the intact grid's equations, which the follower keeps anyway, are
taken off. That leaves only slopes nearby, on voltages, angles and outputs.
"""

from functools import cached_property

import numpy as np

from rpd.grid.grid import State
from rpd.grid.network import Network
from rpd.grid.newton import Solved
from rpd.grid.regulators import Laws
from rpd.grid.remote import System
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd_numba.jit import Complexes, Flags, Floats

# Up to this many slopes on the units' voltages are kept as they are.
_FEW_SLOPES = 60
# In per unit, an output or a shunt moves about this many times as far as a voltage.
_POWER_BY_VOLTAGE = 20
# In per unit: a voltage so near its target is on it, and so is an output so near its law.
_ON_LINE, _ON_LINE_POWER = 1e-6, 1e-4


def coordinates(state: State, devices: Floats) -> Floats:
    """What slopes apply to."""
    return np.concatenate([state.va, state.vm, state.p, state.q, devices])


class Sensitivities:
    """Those of the power flow `after` an outage of the dispatch `before`."""

    def __init__(self, before: Dispatch, after: Solved, devices: Devices) -> None:
        self._before, self._after, self._devices = before, after, devices
        self._intact = _Flows(before.grid.network, before.state)
        self._damaged = _Flows(after.problem.network, after)
        problem, network = after.problem, after.problem.network
        regulation = problem.regulation(after.regulated, after.is_followed)
        self._at_a_limit = _scaled_limits(after)
        laws = Laws(*map(np.hstack, zip(regulation.laws, self._at_a_limit, strict=True)))
        self._system = System(network, problem.node_shares, regulation._replace(laws=laws))
        self._system.linearise(after.vm, after.va)
        self._factors = self._system.factors(after.vm, after.va)

    def of(self, value: int, negligible: float) -> Floats:
        """The slopes of one of the nodes' voltages, or then of the branches' rated flows."""
        intact, damaged, n = self._intact, self._damaged, len(self._after.vm)
        of_nodes, on_ends = np.zeros((2, n)), np.zeros(damaged.power.shape, complex)
        if value < n:
            direct, of_nodes[1, value] = of_nodes, 1
        else:
            k, network = value - n, damaged.network
            power, vm = damaged.power[:, k], network.rated_voltage(self._after.vm)[:, k]
            end = (np.abs(power) / vm).argmax()
            on_ends[end, k] = power[end] / abs(power[end]) / vm[end]
            if network.rates_current[k]:
                of_nodes[1, network.ends[end, k]] = -abs(power[end]) / vm[end] ** 2
            direct = damaged.by_node(damaged.of_branches(on_ends)) + of_nodes
        on_nodes, by_target = self._adjoint(direct)
        weights, node = on_nodes[damaged.network.ends], self._before.grid.fleet.node
        by_output = np.append(on_nodes.real[node], on_nodes.imag[node])
        by_device = self._devices.gradient(damaged.network, damaged.at, on_nodes, on_ends + weights)
        by_state = _without(np.append(np.zeros(n), by_target * ~self._is_unreached), negligible)
        if np.count_nonzero(by_state) <= _FEW_SLOPES and self._goes_by_targets:
            # What droop adds to the units' P before the outage, it takes back after it.
            by_output *= -self._carried * np.repeat([0, 1], len(node))
        else:
            by_branch = damaged.of_branches(on_ends + weights) - intact.of_branches(weights)
            # A branch goes whole, as its slopes all but cancel when its two ends move alike.
            by_branch *= np.abs(by_branch).max(axis=(0, 1)) >= negligible
            of_nodes[1] += damaged.of_shunts(on_nodes) - intact.of_shunts(on_nodes)
            laws, of_state = self._standing_laws, np.zeros(2 * n)
            np.subtract.at(of_state, laws.columns, on_nodes.view(float)[laws.rows] * laws.factors)
            of_nodes += of_state.reshape(n, 2).T
            of_nodes[1] -= by_target * self._is_unreached
            by_state = (damaged.by_node(by_branch) + _without(of_nodes, negligible)).ravel()
            by_output *= 1 - self._carried
            by_device -= self._devices.gradient(intact.network, intact.at, on_nodes, weights)
        others = _without(np.append(by_output, by_device), negligible / _POWER_BY_VOLTAGE)
        return np.append(by_state, others)

    @cached_property
    def _goes_by_targets(self) -> bool:
        """Whether the voltages and the units' Q before the outage say all that is sent."""
        watches_flow = (self._system.watched >= len(self._after.vm)).any()
        return not (watches_flow or (self._after.problem.laws.is_q & self._is_carried).any())

    @cached_property
    def _is_unreached(self) -> Flags:
        """By node: whether its target stays as it is, and does not follow its voltage before."""
        problem, vm = self._after.problem, self._before.state.vm
        holds = problem.holds_voltage & (problem.watched < len(vm))
        watched = problem.watched[holds]
        is_off = np.abs(problem.node_v_set[problem.fleet.node[holds]] - vm[watched]) > _ON_LINE
        return np.bincount(watched, is_off, len(vm)) > 0

    @cached_property
    def _is_carried(self) -> Flags:
        """By law: whether its output is on its line, both before the outage and after it."""
        laws, state = self._after.problem.laws, self._before.state
        output = np.where(laws.is_q, state.q[laws.units], state.p[laws.units])
        is_on_line = np.abs(laws.asked(state.vm, state.va) - output) < _ON_LINE_POWER
        return self._after.is_followed & is_on_line

    @cached_property
    def _standing_laws(self) -> Laws:
        """Those that hold only after the outage."""
        only_after = self._after.problem.laws.only(self._after.is_followed & ~self._is_carried)
        return Laws(*map(np.hstack, zip(only_after, self._at_a_limit, strict=True)))

    @cached_property
    def _carried(self) -> Floats:
        """How each unit's P, and then its Q, moves after the outage with what it was before."""
        after, problem, q = self._after, self._after.problem, self._before.state.q
        is_free = problem.holds_voltage & after.regulated[problem.fleet.node]
        is_free &= ~problem.fleet.regulators.is_fixed
        # Those that share a target do so in proportion to their Q before.
        shared = np.divide(after.state.q, q, np.zeros(len(q)), where=is_free & (q != 0))
        holds_q = np.isnan(problem.v_set) & (problem.q == q)
        carried = np.append(problem.p != 0, shared + holds_q)
        carried[problem.laws.units + len(q) * problem.laws.is_q] = self._is_carried
        return carried

    def _adjoint(self, direct: Floats) -> tuple[Complexes, Floats]:
        """How a value with the `direct` slopes moves with each node's load, and its target."""
        system, n = self._system, len(self._after.vm)
        side, by_target = np.zeros(system.size), np.zeros(n)
        side[: 2 * n] = direct.T.ravel()
        adjoint = self._factors.solve(side, "T") if self._factors else 0 * side
        is_voltage = system.watched < n
        by_target[system.watched[is_voltage]] = adjoint[system.of_targets :][is_voltage]
        return -adjoint[: 2 * n].view(complex) * (self._damaged.network.island >= 0), by_target


class _Flows:
    """The slopes of weighted sums of power at one point: by angle, and then by voltage."""

    def __init__(self, network: Network, at: State | Solved) -> None:
        self.network, self.at = network, at

    @cached_property
    def power(self) -> Complexes:
        return self.network.branch_power(self.at.vm, self.at.va)

    def of_branches(self, weights: Complexes) -> Floats:
        """At both ends of each."""
        vm, weights = self.at.vm[self.network.ends], weights.conj()
        own = vm**2 * self.network.own.conj() * weights
        mutual = self.power * weights - own
        return np.stack([(mutual[::-1] - mutual).imag, (2 * own + mutual.sum(axis=0)).real / vm])

    def of_shunts(self, weights: Complexes) -> Floats:
        return 2 * (weights * self.network.shunt).real * self.at.vm

    def by_node(self, by_branch: Floats) -> Floats:
        ends, n = self.network.ends.ravel(), self.network.n_nodes
        return np.array([np.bincount(ends, it.ravel(), n) for it in by_branch])


def _scaled_limits(after: Solved) -> Laws:
    """The tangents of the limits that go with the voltage, for the units that are at one."""
    problem, fleet = after.problem, after.problem.fleet
    is_pinned = problem.holds_voltage & ~after.regulated[fleet.node]
    is_pinned[problem.laws.units[problem.laws.is_q & ~after.is_followed]] = True
    units = np.flatnonzero(is_pinned & (fleet.exponent > 0))
    node = fleet.node[units]
    slope = fleet.exponent[units] * after.state.q[units] / after.vm[node]
    rows = 2 * node + 1
    return Laws(units, rows, np.array([rows, rows]), np.array([slope, 0 * slope]), 0 * slope)


def _without(slopes: Floats, negligible: float) -> Floats:
    return slopes * (np.abs(slopes) >= negligible)
