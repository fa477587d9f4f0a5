"""An optimum's multipliers, and which of them the optimum settles.

If the gradients of the limits that hold are dependent, their multipliers can be traded against
each other. Those trades are the null space of the transposed Jacobian.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from rpd.solver.optimum import Optimum
from rpd_numba.jit import Flags, Floats

# A limit holds if its multiplier passes its slack times this: about the curvature of the losses.
# So one that is 0.00001 p.u. away holds too, as it would after any step worth making.
_STIFFNESS = 1e-2
# With rows of length one, a singular value below this counts as zero.
_SINGULAR = 1e-8
# A multiplier is taken as settled if a trade of size one moves it by less.
_SETTLED = 1e-5


class Multipliers:
    """`of_rows` and `forces` give values in the program's units, and whether each is unique."""

    def __init__(self, optimum: Optimum) -> None:
        self._optimum, nlp, x = optimum, optimum.nlp, optimum.x
        values, self._jacobian = optimum.rows_and_jacobian
        self._row = np.repeat(np.arange(len(values)), np.diff(nlp.sparsity.jacobian_start))
        self._column = nlp.sparsity.columns
        length = np.sqrt(np.bincount(self._row, self._jacobian**2, len(values)))
        self._normal = self._jacobian / np.where(length > 0, length, 1)[self._row]
        pushed = optimum.reduced_cost
        is_free = (pushed < _STIFFNESS * (x - nlp.low)) & (-pushed < _STIFFNESS * (nlp.high - x))
        holds = (nlp.solves >= 0) | (optimum.multiplier > -_STIFFNESS * values)
        self._trade = self._a_trade(holds, is_free & (nlp.low < nlp.high))

    def of_rows(self, name: str) -> tuple[Floats, Flags]:
        rows = self._optimum.nlp.rows[name]
        return self._optimum.multiplier[rows], np.abs(self._trade[rows]) < _SETTLED

    def forces(self, without: tuple[str, ...] = ()) -> tuple[Floats, Flags]:
        """What the objective would gain from one more of each variable, if its bounds let it.

        The rows named in `without` count as its bounds too.
        """
        optimum, counts = self._optimum, np.ones(len(self._trade))
        for name in without:
            counts[optimum.nlp.rows.get(name, [])] = 0
        gradient = self._sum(self._jacobian * (counts * optimum.multiplier)[self._row])
        moved = np.abs(self._sum(self._normal * (counts * self._trade)[self._row]))
        reach = self._sum(np.abs(self._normal) * counts[self._row])
        return -optimum.cost - gradient, moved <= _SETTLED * reach

    def _sum(self, entries: Floats) -> Floats:
        return np.bincount(self._column, entries, len(self._optimum.x))

    def _a_trade(self, holds: Flags, is_free: Flags) -> Floats:
        """A random vector's part in the null space, which is zero only where every trade is."""
        kept = holds[self._row] & is_free[self._column]
        n_rows, size = int(holds.sum()), int(holds.sum() + is_free.sum())
        row = (np.cumsum(holds) - 1)[self._row[kept]]
        column = (n_rows + np.cumsum(is_free) - 1)[self._column[kept]]
        diagonal, entries = np.arange(size), self._normal[kept]
        shift = np.where(diagonal < n_rows, _SINGULAR, -_SINGULAR)
        places = np.concatenate([row, column, diagonal]), np.concatenate([column, row, diagonal])
        matrix = csc_array((np.concatenate([entries, entries, shift]), places))
        factors = splu(matrix, relax=1, panel_size=1)
        vector = np.random.default_rng(0).standard_normal(size)
        # Each pass divides the part at a singular value σ by 1 + (σ / _SINGULAR)².
        for _ in range(2):
            vector = factors.solve(np.maximum(shift, 0) * vector)
        trade = np.zeros(len(holds))
        trade[holds] = vector[:n_rows]
        return trade
