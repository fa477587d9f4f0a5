"""Newton steps on a power flow that differs in a few rows from one whose Jacobian is factorised.

The old factors give the answer to a unit right-hand side in each such row: its column. The mix of
those columns that satisfies the new rows then follows from a small dense system, the border.
A row is numbered 2·node for active power, and 2·node + 1 for reactive.
"""

from typing import NamedTuple

import numpy as np

from rpd_numba.elimination import solve
from rpd_numba.jit import Floats, Ints, inlined, part, unsigned
from rpd_numba.powerflow import Admittance, row_times

# With more rows than this, a new factorisation is cheaper than the border's.
MOST_ROWS = 256


class Border(NamedTuple):
    """Columns are kept from one outage to the next, as the same units keep reaching their limits.

    `slot` says where each row's column is, or −1. Slot 0 is the slack's, for `share`. It goes
    with `rows[0]`, the reference node's active power. `used` holds the number of slots taken.
    `slots` holds those of the border's `rows`, `mix` how much of each column the step takes, and
    `mixed` their sum.

    Under remote control, a node's reactive row is `tied` to another node, and else that is −1. It
    is then that node's voltage if its `ratio` is 0, or its own Q less `ratio` times that node's.
    """

    columns: Floats
    share: Floats
    slot: Ints
    used: Ints
    rows: Ints
    slots: Ints
    matrix: Floats
    mix: Floats
    mixed: Floats
    scratch: Floats
    tied: Ints
    ratio: Floats


def empty_border(n_nodes: int) -> Border:
    most = min(MOST_ROWS, 2 * n_nodes + 1)
    return Border(
        # Single precision halves the memory traffic. The residual, in double, decides convergence.
        columns=np.empty((2 * most, 2 * n_nodes), np.float32),
        share=np.zeros(n_nodes),
        slot=np.full(2 * n_nodes, -1),
        used=np.ones(1, np.int64),
        rows=np.zeros(most, np.int64),
        slots=np.zeros(most, np.int64),
        matrix=np.empty((most, most)),
        mix=np.empty(most),
        mixed=np.zeros(2 * n_nodes, np.float32),
        scratch=np.empty(2 * n_nodes),
        tied=np.full(n_nodes, -1),
        ratio=np.zeros(n_nodes),
    )


@part
def share_slack(
    border: Border, ybus: Admittance, factors: Floats, share: Floats, reference: int
) -> None:
    """Make the slack's column, unless the last outage had the same shares, as most do."""
    is_known = True
    for i in range(len(share)):
        is_known &= border.share[i] == share[i]
        k, border.share[i] = 2 * ybus.pattern.place[i], share[i]
        border.scratch[k], border.scratch[k + 1] = share[i] * (i != reference), 0.0
    if not is_known:
        _keep_column(border, ybus, factors, 0)


@part
def _keep_column(border: Border, ybus: Admittance, factors: Floats, slot: int) -> None:
    """Solve for the right-hand side in `scratch`."""
    solve(ybus.pattern, factors, border.scratch)
    for k in range(len(border.scratch)):
        border.columns[slot, k] = border.scratch[k]


@part
def prepare(border: Border, size: int, ybus: Admittance, factors: Floats, jacobian: Floats) -> bool:
    """Eliminate the border of the first `size` rows, as `jacobian` has them. False if singular."""
    rows, matrix = border.rows, border.matrix
    if border.used[0] + size > len(border.columns):  # out of room: forget all but the slack's
        border.used[0] = 1
        for row in range(len(border.slot)):
            border.slot[row] = -1
    for k in range(1, size):
        row = rows[k]
        if border.slot[row] < 0:
            for i in range(len(border.scratch)):
                border.scratch[i] = 0.0
            border.scratch[2 * ybus.pattern.place[row // 2] + row % 2] = 1.0
            border.slot[row] = border.used[0]
            border.used[0] += 1
            _keep_column(border, ybus, factors, border.slot[row])
        border.slots[k] = border.slot[row]
    for k in range(size):
        node, power = rows[k] // 2, rows[k] % 2
        for j in range(size):
            matrix[k, j] = _row_times(border, ybus, jacobian, k, border.columns[border.slots[j]])
        matrix[k, 0] -= border.share[node] * (power == 0)
    # LU in place, with no row exchanged.
    for k in range(size):
        if not 0 < abs(matrix[k, k]) < np.inf:
            return False
        pivot_row = matrix[k, k + 1 : size]
        for i in range(k + 1, size):
            matrix[i, k] /= matrix[k, k]
            factor, rest = matrix[i, k], matrix[i, k + 1 : size]
            for j in range(len(rest)):
                rest[j] -= factor * pivot_row[j]
    return True


@inlined
def _row_times(border: Border, ybus: Admittance, jacobian: Floats, k: int, step: Floats) -> float:
    """How a step changes the border's row `k`."""
    node, power = border.rows[k] // 2, border.rows[k] % 2
    tied, ratio = border.tied[node] if power else -1, border.ratio[node]
    if tied >= 0 and ratio == 0:
        return step[2 * ybus.pattern.place[tied] + 1]
    change = row_times(ybus, jacobian, node, power, step)
    return change if tied < 0 else change - ratio * row_times(ybus, jacobian, tied, 1, step)


@part
def solve_bordered(
    border: Border, size: int, ybus: Admittance, factors: Floats, jacobian: Floats, step: Floats
) -> float:
    """Turn `step` from the old rows' residuals into the step, and return the slack's.

    `border.mix` comes with the residuals of the border's rows.
    """
    matrix, mix, mixed = border.matrix, border.mix, border.mixed
    solve(ybus.pattern, factors, step)
    for k in range(size):
        rest = mix[k] - _row_times(border, ybus, jacobian, k, step)
        for j in range(k):
            rest -= matrix[k, j] * mix[j]
        mix[k] = rest
    for k in range(size - 1, -1, -1):
        rest = mix[k]
        for j in range(k + 1, size):
            rest -= matrix[k, unsigned(j)] * mix[unsigned(j)]
        mix[k] = rest / matrix[k, k]
        column, amount = border.columns[border.slots[k]], np.float32(mix[k])
        for i in range(len(mixed)):
            mixed[i] += amount * column[i]
    for i in range(len(step)):
        step[i], mixed[i] = step[i] + mixed[i], 0.0
    return mix[0]
