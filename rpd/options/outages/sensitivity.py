"""How one voltage or flow of a solved power flow moves with the controls, by one adjoint solve."""

import math

import numpy as np
from scipy.sparse import bmat, csr_matrix

from rpd.grid.newton import Solved
from rpd.options.devices.switchgear import Devices
from rpd_numba.formulas import apparent_squared
from rpd_numba.jit import Complexes, Floats
from rpd_numba.powerflow import injections


def sensitivity(solved: Solved, devices: Devices, limit: str, element: int) -> Floats:
    """The gradient of a limit's value, by each node's voltage set point and then by each device.

    A node that is at a reactive limit, or has no unit, has no set point: its entry is zero.
    """
    from scipy.sparse.linalg import splu

    network, n = solved.problem.network, len(solved.vm)
    direct = np.zeros(2 * n + len(network.references))
    on_ends = np.zeros(network.ends.shape, complex)
    if limit == "rating":
        _of_flow(solved, element, direct, on_ends)
    else:
        direct[n + element] = 1
    live = network.island >= 0
    free_angle, free_voltage = live.copy(), live & ~solved.regulated
    free_angle[network.references] = False
    rows = np.flatnonzero(np.append(live, free_voltage))
    unknown = np.flatnonzero(np.r_[free_angle, free_voltage, np.ones(len(network.references))])
    jacobian, adjoint = _jacobian(solved), np.zeros(2 * n)
    adjoint[rows] = splu(jacobian[rows][:, unknown].tocsc()).solve(direct[unknown], "T")
    by_voltage = (direct - jacobian.T @ adjoint)[n : 2 * n] * (live & solved.regulated)
    on_nodes = -(adjoint[:n] + 1j * adjoint[n:])
    by_device = devices.gradient(solved, on_nodes, on_ends + on_nodes[network.ends])
    return np.append(by_voltage, by_device)


def _of_flow(solved: Solved, branch: int, gradient: Floats, on_ends: Complexes) -> None:
    """|S| at the branch's fuller end, by angles and voltages, and as a weight on that end."""
    network, n = solved.problem.network, len(solved.vm)
    power = network.branch_power(solved.vm, solved.va)[:, branch]
    end = int(np.abs(power).argmax())
    i, j = network.ends[end, branch], network.ends[1 - end, branch]
    own, mutual = network.own[end, branch], network.mutual[end, branch]
    angle = solved.va[i] - solved.va[j]
    admittances = (own.real, own.imag, mutual.real, mutual.imag)
    point = (solved.vm[i], solved.vm[j], math.cos(angle), math.sin(angle))
    squared = np.array(apparent_squared(*admittances, *point)[1])
    np.add.at(gradient, [n + i, n + j, i, j], squared / (2 * abs(power[end])))
    on_ends[end, branch] = power[end] / abs(power[end])


def _jacobian(solved: Solved) -> csr_matrix:
    """The active, then the reactive mismatches, by angles, voltages and each island's slack."""
    network, n = solved.problem.network, len(solved.vm)
    ybus = network.admittance
    entries = np.empty((len(ybus.columns), 4))
    injections(ybus, solved.vm, solved.va, np.empty(n, complex), entries)
    parts = [csr_matrix((part, ybus.columns, ybus.start), (n, n)) for part in entries.T]
    where = (np.arange(n), np.maximum(network.island, 0))
    slack = csr_matrix((-solved.problem.node_shares, where), (n, len(network.references)))
    return bmat([[*parts[:2], slack], [*parts[2:], None]], "csr")
