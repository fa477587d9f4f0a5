"""A branch's four flows at once, added straight to the KKT system. Most of a grid is these."""

from typing import Any

import numpy as np

from rpd_numba.formulas import cos_and_sin, flow
from rpd_numba.jit import Floats, inlined, part, unsigned
from rpd_numba.quads import prefetch

# A large matrix does not fit the cache, so a branch's entries are asked for this many turns early.
_AHEAD = 8

# Variables: V and then θ, each at the from and the to end. Rows: P and then Q, likewise. The
# Jacobian's slots go by row and then by variable, and the Hessian's as in `formulas`.
BRANCH = np.dtype(
    [
        ("own", np.complex128, 2),
        ("mutual", np.complex128, 2),
        ("variables", np.uint32, 4),
        ("rows", np.uint32, 4),
        ("jacobian_slots", np.uint32, 16),
        ("hessian_slots", np.uint32, 10),
    ],
    align=True,
)


@inlined
def _add_end(
    branch: Any, near: int, z: Floats, cos: float, sin: float, residual: Floats, matrix: Floats
) -> Any:
    """Add one end's P and Q. Returns their weighted sum's derivatives, with that end first."""
    own, mutual, slots, far = branch.own[near], branch.mutual[near], branch.jacobian_slots, 1 - near
    vi, vj = z[branch.variables[near]], z[branch.variables[far]]
    p_row, q_row = branch.rows[near], branch.rows[2 + near]
    p, dp, _ = flow(own.real, mutual.real, mutual.imag, vi, vj, cos, sin)
    q, dq, _ = flow(-own.imag, -mutual.imag, mutual.real, vi, vj, cos, sin)
    residual[p_row] += p
    residual[q_row] += q
    for k, d in ((4 * near, dp), (8 + 4 * near, dq)):
        matrix[slots[unsigned(k + near)]] += d[0]
        matrix[slots[unsigned(k + far)]] += d[1]
        matrix[slots[unsigned(k + 2 + near)]] += d[2]
        matrix[slots[unsigned(k + 2 + far)]] += d[3]
    # A flow is linear in its admittances, so the weighted sum is one more flow.
    weight = complex(z[p_row], z[q_row])
    a, b = weight * own, weight * mutual
    return flow(a.real, b.real, b.imag, vi, vj, cos, sin)


@inlined
def _ask_for(branch: Any, z: Floats, residual: Floats, matrix: Floats) -> None:
    """These entries of the Hessian touch every line of the cache that the branch adds to."""
    for entry in (0, 1, 2, 5, 8, 9):
        prefetch(matrix, branch.hessian_slots[entry])
    for end in range(2):
        prefetch(z, branch.variables[end])
        prefetch(residual, branch.variables[end])


@part
def add_branches(branches: Any, z: Floats, residual: Floats, matrix: Floats) -> None:
    """`z` holds variables and multipliers, and `residual` gets ∇L and the rows in their places."""
    for k in range(len(branches)):
        prefetch(branches, k + 3 * _AHEAD)
        _ask_for(branches[min(k + _AHEAD, len(branches) - 1)], z, residual, matrix)
        branch = branches[k]
        x, slots = branch.variables, branch.hessian_slots
        cos, sin = cos_and_sin(z[x[2]] - z[x[3]])
        _, g, h = _add_end(branch, 0, z, cos, sin, residual, matrix)
        _, g_to, h_to = _add_end(branch, 1, z, cos, -sin, residual, matrix)
        # The to end has its variables the other way round: 1, 0, 3, 2.
        residual[x[0]] += g[0] + g_to[1]
        residual[x[1]] += g[1] + g_to[0]
        residual[x[2]] += g[2] + g_to[3]
        residual[x[3]] += g[3] + g_to[2]
        matrix[slots[0]] += h[0]
        matrix[slots[1]] += h[1] + h_to[1]
        matrix[slots[2]] += h_to[0]
        matrix[slots[3]] += h[3] + h_to[7]
        matrix[slots[4]] += h[4] + h_to[6]
        matrix[slots[5]] += h[5] + h_to[9]
        matrix[slots[6]] += h[6] + h_to[4]
        matrix[slots[7]] += h[7] + h_to[3]
        matrix[slots[8]] += h[8] + h_to[8]
        matrix[slots[9]] += h[9] + h_to[5]
