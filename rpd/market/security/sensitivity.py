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
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd_numba.elimination import solve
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

    def of(self, value: int, negligible: float) -> Floats:
        """The slopes of one of the nodes' voltages, or then of the branches' |S|."""
        intact, damaged, n = self._intact, self._damaged, len(self._after.vm)
        of_nodes, on_ends = np.zeros((2, n)), np.zeros(damaged.power.shape, complex)
        if value < n:
            direct, of_nodes[1, value] = of_nodes, 1
        else:
            power = damaged.power[:, value - n]
            end = np.abs(power).argmax()
            on_ends[end, value - n] = power[end] / abs(power[end])
            direct = damaged.by_node(damaged.of_branches(on_ends))
        on_nodes, by_set_point = self._adjoint(direct.T)
        weights, node = on_nodes[damaged.network.ends], self._before.grid.fleet.node
        by_output = np.zeros(2 * len(node))
        by_device = self._devices.gradient(damaged.network, damaged.at, on_nodes, on_ends + weights)
        by_state = _without(np.append(np.zeros(n), by_set_point), negligible)
        if np.count_nonzero(by_state) > _FEW_SLOPES:
            by_branch = damaged.of_branches(on_ends + weights) - intact.of_branches(weights)
            # A branch goes whole, as its slopes all but cancel when its two ends move alike.
            by_branch *= np.abs(by_branch).max(axis=(0, 1)) >= negligible
            of_nodes[1] += damaged.of_shunts(on_nodes) - intact.of_shunts(on_nodes)
            by_state = (damaged.by_node(by_branch) + _without(of_nodes, negligible)).ravel()
            is_lost = self._after.problem.p == 0
            by_output = np.append(on_nodes.real[node] * is_lost, on_nodes.imag[node])
            by_device -= self._devices.gradient(intact.network, intact.at, on_nodes, weights)
        others = _without(np.append(by_output, by_device), negligible / _POWER_BY_VOLTAGE)
        return np.append(by_state, others)

    def _adjoint(self, direct: Floats) -> tuple[Complexes, Floats]:
        """How a value with the `direct` slopes moves with each node's load, and its set point."""
        after, network = self._after, self._damaged.network
        if after.linearised is None:
            return np.zeros(len(direct), complex), np.zeros(len(direct))
        adjoint, island = self._solved(direct), np.maximum(network.island, 0)
        adjoint[network.references, 0] = 0
        moved, by_slack = (
            np.bincount(island, after.problem.node_shares * it[:, 0])
            for it in (adjoint, self._of_references)
        )
        adjoint -= (moved / by_slack)[island, None] * self._of_references
        active, second = adjoint.T * (network.island >= 0)
        # At a regulated node, the second row is its set point's.
        return -(active + 1j * second * ~after.regulated), second * after.regulated

    @cached_property
    def _of_references(self) -> Floats:
        """The references' active balances are not among the factors' rows. They size the slacks."""
        at, network = self._after.linearised, self._damaged.network
        assert at is not None
        ybus, slopes = network.admittance, np.zeros((network.n_nodes, 2))
        for node in network.references:
            row = slice(*ybus.start[node : node + 2])
            slopes[ybus.columns[row]] += at.jacobian[row, :2]
        response = self._solved(slopes)
        response[network.references, 0] = -1
        return response

    @cached_property
    def _transposed(self) -> Floats:
        """The same factors, with the pivots transposed and the triangles swapped."""
        assert self._after.linearised is not None
        pivots, triangles = np.split(self._after.linearised.factors, [4 * len(self._after.vm)])
        return np.append(pivots.reshape(-1, 2, 2).mT, triangles.reshape(2, -1)[::-1])

    def _solved(self, side: Floats) -> Floats:
        pattern, ordered = self._damaged.network.admittance.pattern, np.empty(side.shape)
        ordered[pattern.place] = side
        solve(pattern, self._transposed, ordered.ravel())
        return ordered[pattern.place]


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
