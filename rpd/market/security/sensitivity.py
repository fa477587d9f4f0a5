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
from rpd.grid.remote import System
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd_numba.jit import Complexes, Floats

# Up to this many slopes on the units' voltages are kept as they are.
_FEW_SLOPES = 60
# In per unit, an output or a shunt moves about this many times as far as a voltage.
_POWER_BY_VOLTAGE = 20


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
        self._system = System(network, problem.node_shares, problem.regulation(after.regulated))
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
        by_state = _without(np.append(np.zeros(n), by_target), negligible)
        if np.count_nonzero(by_state) <= _FEW_SLOPES and not self._watches_flow:
            # What droop adds to the units' P before the outage, it takes back after it.
            by_output *= -self._carried * np.repeat([0, 1], len(node))
        else:
            by_branch = damaged.of_branches(on_ends + weights) - intact.of_branches(weights)
            # A branch goes whole, as its slopes all but cancel when its two ends move alike.
            by_branch *= np.abs(by_branch).max(axis=(0, 1)) >= negligible
            of_nodes[1] += damaged.of_shunts(on_nodes) - intact.of_shunts(on_nodes)
            by_state = (damaged.by_node(by_branch) + _without(of_nodes, negligible)).ravel()
            by_output *= 1 - self._carried
            by_device -= self._devices.gradient(intact.network, intact.at, on_nodes, weights)
        others = _without(np.append(by_output, by_device), negligible / _POWER_BY_VOLTAGE)
        return np.append(by_state, others)

    @cached_property
    def _watches_flow(self) -> bool:
        return bool((self._system.watched >= len(self._after.vm)).any())

    @cached_property
    def _carried(self) -> Floats:
        """How each unit's P, and then its Q, moves after the outage with what it was before."""
        after, problem, q = self._after, self._after.problem, self._before.state.q
        is_free = problem.holds_voltage & after.regulated[problem.fleet.node]
        # Those that share a target do so in proportion to their Q before.
        shared = np.divide(after.state.q, q, np.zeros(len(q)), where=is_free & (q != 0))
        holds_q = ~problem.holds_voltage & (problem.q == q)
        return np.append(problem.p != 0, shared + holds_q)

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


def _without(slopes: Floats, negligible: float) -> Floats:
    return slopes * (np.abs(slopes) >= negligible)
