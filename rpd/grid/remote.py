"""Newton's power flow where regulators watch other nodes than their own, or a branch's flow.

The unknowns are each node's angle and voltage, each island's slack, and the Q of each group of
regulators. The equations are each node's two balances, each reference angle, and each target.
That system lacks the pivots on its diagonal which the kernel's own factorisation relies on.
"""

import math
from typing import NamedTuple

import numpy as np

from rpd.grid.network import Network
from rpd.grid.regulators import readings
from rpd_numba import powerflow
from rpd_numba.formulas import flow
from rpd_numba.jit import Complexes, Floats, Ints

_Entries = tuple[Ints, Ints, Floats]


class Regulation(NamedTuple):
    """For each node that regulates: what it watches, its part of the Q for that, and the target."""

    nodes: Ints
    watch: Ints
    weight: Floats
    target: Floats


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
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    ybus, n, live = network.admittance, network.n_nodes, network.island >= 0
    watched, first, group = np.unique(regulation.watch, return_index=True, return_inverse=True)
    n_islands, at = len(network.references), powerflow.room(ybus)
    size, of_targets = 2 * n + n_islands + len(watched), 2 * n + n_islands
    dead = np.flatnonzero(np.repeat(~live, 2))
    # The slacks and the groups' Q enter the balances linearly, by these entries.
    supplied = (
        np.append(2 * np.flatnonzero(live), 2 * regulation.nodes + 1),
        np.append(2 * n + network.island[live], of_targets + group),
        -np.append(share[live], regulation.weight),
    )
    held = (
        np.append(dead, 2 * n + np.arange(n_islands)),
        np.append(dead, 2 * network.references),
        np.ones(len(dead) + n_islands),
    )
    row = np.repeat(np.arange(n), np.diff(ybus.start))
    places = (2 * row[:, None] + [0, 0, 1, 1]), (2 * ybus.columns[:, None] + [0, 1, 0, 1])
    x = np.zeros(size)
    for steps in range(most_steps + 1):
        powerflow.linearise(ybus, vm, va, np.zeros((n, 2), bool), at)
        residual = np.bincount(supplied[0], supplied[2] * x[supplied[1]], size)
        residual[: 2 * n] += ((at.power - scheduled) * live).view(float)
        residual[of_targets:] = readings(network, vm, va)[watched] - regulation.target[first]
        if np.abs(residual).max() <= tolerance:
            return steps, x[2 * n : of_targets], at.power
        balances = (places[0].ravel(), places[1].ravel(), (at.jacobian * live[row, None]).ravel())
        targets = _of_readings(network, vm, va, watched, of_targets)
        rows, columns, values = map(
            np.concatenate, zip(balances, supplied, held, *targets, strict=True)
        )
        try:
            step = splu(csc_array((values, (rows, columns)), (size, size))).solve(-residual)
        except RuntimeError:  # singular: a regulator has no hold on what it watches
            break
        step /= max(1, np.abs(step[1 : 2 * n : 2]).max() / powerflow.LARGEST_VOLTAGE_STEP)
        x += step
        va += step[: 2 * n : 2]
        vm += step[1 : 2 * n : 2]
        if not (vm > 0).all():
            break
    return -1, x[2 * n : of_targets], at.power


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
