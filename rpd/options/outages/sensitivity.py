"""How one voltage or flow of a solved power flow moves with the controls, by adjoint solves."""

import math

import numpy as np

from rpd.grid.newton import Solved
from rpd.options.devices.switchgear import Devices
from rpd_numba.elimination import Pattern, solve
from rpd_numba.formulas import apparent_squared
from rpd_numba.jit import Complexes, Floats


def sensitivity(solved: Solved, devices: Devices, value: int) -> Floats:
    """The gradient of a value, by each node's voltage set point and then by each device.

    Values are the nodes' voltages, then the branches' |S|. A node that is at a reactive limit, or
    has no unit, has no set point: its entry is zero.
    """
    network, n, at = solved.problem.network, len(solved.vm), solved.linearised
    if at is None:
        return np.zeros(n + len(devices.names))
    ybus, live, references = network.admittance, network.island >= 0, network.references
    direct, on_ends = np.zeros((n, 2)), np.zeros(network.ends.shape, complex)
    if value < n:
        direct[value, 1] = 1
    else:
        _of_flow(solved, value - n, direct, on_ends)
    # The references' active balances are not among the factors' rows. They size the slacks.
    of_references = np.zeros((n, 2))
    for node in references:
        row = slice(*ybus.start[node : node + 2])
        of_references[ybus.columns[row]] += at.jacobian[row, :2]
    adjoint, response = _solved_transposed(ybus.pattern, at.factors, direct, of_references)
    adjoint[references, 0], response[references, 0] = 0, -1
    island, shares = np.maximum(network.island, 0), solved.problem.node_shares
    moved, by_slack = (np.bincount(island, shares * it[:, 0]) for it in (adjoint, response))
    adjoint = (adjoint - (moved / by_slack)[island, None] * response) * live[:, None]
    # At a regulated node, the second row is its set point's.
    by_voltage = adjoint[:, 1] * solved.regulated
    on_nodes = -(adjoint[:, 0] + 1j * (adjoint[:, 1] - by_voltage))
    by_device = devices.gradient(solved, on_nodes, on_ends + on_nodes[network.ends])
    return np.append(by_voltage, by_device)


def _of_flow(solved: Solved, branch: int, gradient: Floats, on_ends: Complexes) -> None:
    """|S| at the branch's fuller end, by angles and voltages, and as a weight on that end."""
    network = solved.problem.network
    power = network.branch_power(solved.vm, solved.va)[:, branch]
    end = int(np.abs(power).argmax())
    i, j = network.ends[end, branch], network.ends[1 - end, branch]
    own, mutual = network.own[end, branch], network.mutual[end, branch]
    angle = solved.va[i] - solved.va[j]
    admittances = (own.real, own.imag, mutual.real, mutual.imag)
    point = (solved.vm[i], solved.vm[j], math.cos(angle), math.sin(angle))
    squared = np.array(apparent_squared(*admittances, *point)[1])
    np.add.at(gradient, ([i, j, i, j], [1, 1, 0, 0]), squared / (2 * abs(power[end])))
    on_ends[end, branch] = power[end] / abs(power[end])


def _solved_transposed(pattern: Pattern, factors: Floats, *sides: Floats) -> list[Floats]:
    """A transpose has the same factors, with the pivots transposed and the triangles swapped."""
    n = len(pattern.place)
    pivots, triangles = factors[: 4 * n].reshape(n, 2, 2), factors[4 * n :].reshape(2, -1)
    transposed, answers = np.append(pivots.mT, triangles[::-1]), []
    for side in sides:
        ordered = np.empty_like(side)
        ordered[pattern.place] = side
        solve(pattern, transposed, ordered.ravel())
        answers.append(ordered[pattern.place])
    return answers
