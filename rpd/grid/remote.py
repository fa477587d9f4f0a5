"""Newton's power flow where regulators watch another node or a flow, or outputs follow a law.

The unknowns are each node's angle and voltage, each island's slack, and the Q of each group of
regulators. The equations are each node's two balances, each reference angle, and each target.
That system lacks the pivots on its diagonal which the kernel's own factorisation relies on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rpd.grid.network import Network
from rpd.grid.regulators import Laws, readings
from rpd_numba import powerflow
from rpd_numba.formulas import flow
from rpd_numba.jit import Complexes, Floats, Ints

_Entries = tuple[Ints, Ints, Floats]


class Regulation(NamedTuple):
    """For each node that regulates: what it watches, its part of the Q for that, and the target.

    `laws` are those whose outputs are within their limits.
    """

    nodes: Ints
    watch: Ints
    weight: Floats
    target: Floats
    laws: Laws


def newton(
    network: Network,
    scheduled: Complexes,
    share: Floats,
    regulation: Regulation,
    vm: Floats,
    va: Floats,
    tolerance: float,
    most_steps: int,
) -> tuple[int, Floats, Complexes]:
    """As the kernel's `newton`: the steps taken or −1, each island's slack, and the power."""
    system = System(network, share, regulation)
    n, x = network.n_nodes, np.zeros(system.size)
    for steps in range(most_steps + 1):
        power = system.linearise(vm, va)
        rows, columns, values = system.supplied
        residual = np.bincount(rows, values * x[columns], system.size)
        residual[: 2 * n] += ((power - scheduled) * (network.island >= 0)).view(float)
        np.subtract.at(residual, regulation.laws.rows, regulation.laws.asked(vm, va))
        residual[system.of_targets :] = readings(network, vm, va)[system.watched] - system.target
        if np.abs(residual).max() <= tolerance:
            return steps, x[2 * n : system.of_targets], power
        if (factors := system.factors(vm, va)) is None:
            break
        step = factors.solve(-residual)
        step /= max(1, np.abs(step[1 : 2 * n : 2]).max() / powerflow.LARGEST_VOLTAGE_STEP)
        x += step
        va += step[: 2 * n : 2]
        vm += step[1 : 2 * n : 2]
        if not (vm > 0).all():
            break
    return -1, x[2 * n : system.of_targets], power


class System:
    """Each node has two rows and columns. The islands' come next, and the `watched` readings'."""

    def __init__(self, network: Network, share: Floats, regulation: Regulation) -> None:
        n, n_islands, live = network.n_nodes, len(network.references), network.island >= 0
        self._network, self._at = network, powerflow.room(network.admittance)
        self.watched, first, group = np.unique(
            regulation.watch, return_index=True, return_inverse=True
        )
        self.target, self.of_targets = regulation.target[first], 2 * n + n_islands
        self.size = self.of_targets + len(self.watched)
        # The slacks and the groups' Q enter the balances linearly, by these entries.
        self.supplied = (
            np.append(2 * np.flatnonzero(live), 2 * regulation.nodes + 1),
            np.append(2 * n + network.island[live], self.of_targets + group),
            -np.append(share[live], regulation.weight),
        )
        laws = regulation.laws
        self._followed = np.tile(laws.rows, 2), laws.columns.ravel(), -laws.factors.ravel()
        dead = np.flatnonzero(np.repeat(~live, 2))
        self._held = (
            np.append(dead, 2 * n + np.arange(n_islands)),
            np.append(dead, 2 * network.references),
            np.ones(len(dead) + n_islands),
        )

    def linearise(self, vm: Floats, va: Floats) -> Complexes:
        """Returns each node's power into the grid."""
        ybus = self._network.admittance
        powerflow.linearise(ybus, vm, va, np.zeros((len(vm), 2), bool), self._at)
        return self._at.power

    def factors(self, vm: Floats, va: Floats) -> Any:
        """Of the Jacobian where it was linearised. None if that is singular."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        network, ybus = self._network, self._network.admittance
        row = np.repeat(np.arange(len(vm)), np.diff(ybus.start))
        balances = (
            (2 * row[:, None] + [0, 0, 1, 1]).ravel(),
            (2 * ybus.columns[:, None] + [0, 1, 0, 1]).ravel(),
            (self._at.jacobian * (network.island >= 0)[row, None]).ravel(),
        )
        targets = _of_readings(network, vm, va, self.watched, self.of_targets)
        rows, columns, values = map(
            np.concatenate,
            zip(balances, self.supplied, self._held, self._followed, *targets, strict=True),
        )
        try:
            # A grid's factors have no dense parts, for which SuperLU's defaults are made.
            matrix = csc_array((values, (rows, columns)), (self.size, self.size))
            return splu(matrix, diag_pivot_thresh=0.01, relax=1, panel_size=1)
        except RuntimeError:
            return None


def _of_readings(
    network: Network, vm: Floats, va: Floats, watched: Ints, first_row: int
) -> list[_Entries]:
    """The gradients of the watched readings, a row for each."""
    rows, is_voltage = first_row + np.arange(len(watched)), watched < len(vm)
    entries = [(rows[is_voltage], 2 * watched[is_voltage] + 1, np.ones(is_voltage.sum()))]
    for row, reading in zip(rows[~is_voltage], watched[~is_voltage], strict=True):
        end, k = divmod(reading - len(vm), network.ends.shape[1])
        i, j = network.ends[end, k], network.ends[1 - end, k]
        own, mutual, angle = network.own[end, k], network.mutual[end, k], va[i] - va[j]
        point = (vm[i], vm[j], math.cos(angle), math.sin(angle))
        gradient = flow(-own.imag, -mutual.imag, mutual.real, *point)[1]
        columns = np.array([2 * i + 1, 2 * j + 1, 2 * i, 2 * j])
        entries.append((np.full(4, row), columns, np.array(gradient)))
    return entries
