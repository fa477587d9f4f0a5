"""The relaxation as a conic program for Clarabel, with W semidefinite on a chordal graph's cliques.

Only its dual point is used. `Lagrangian` judges that, so the solver need not be trusted.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from rpd.grid.network import Network
from rpd.studies.global_optimum.relaxation import Lagrangian, Multipliers, Relaxation
from rpd_numba.elimination import locate
from rpd_numba.jit import Complexes, Floats, Ints

# Complex sparse rows on the variables, and last on the constant 1.
Affine = Any


def cliques(network: Network) -> list[Ints]:
    """The largest cliques of the grid with the fill of its elimination, as places in that."""
    pattern = network.admittance.pattern
    later = [pattern.rows[a:b] for a, b in pairwise(pattern.start)]
    inside = {rows[0] for rows in later if len(rows) and len(rows) > len(later[rows[0]])}
    return [np.append(k, rows) for k, rows in enumerate(later) if k not in inside]


def least_cost(relaxation: Relaxation) -> tuple[float, str]:
    """A cost that no dispatch is below, and how Clarabel ended."""
    program = _Program(relaxation)
    dual, status = program.solve()
    if not np.isfinite(dual).all():
        return -np.inf, status
    lagrangian = Lagrangian(relaxation, program.multipliers(dual))
    diagonal = program.diagonal(dual)
    # The dual point is feasible only to the solver's tolerance. The least lift that mends it:
    for lift in np.geomspace(1e-12, 1e3, 200):
        if lagrangian.is_definite(diagonal + lift):
            return lagrangian.least_cost(diagonal + lift), status
    return -np.inf, status


class _Program:
    """The variables: W on the filled pattern, each island's slack, and each unit's Q and |ΔQ|."""

    def __init__(self, relaxation: Relaxation) -> None:
        import clarabel

        grid, basis = relaxation.grid, relaxation.start.basis
        network, fleet = grid.network, grid.fleet
        self._relaxation, self._pattern = relaxation, network.admittance.pattern
        sizes = [network.n_nodes, *[len(self._pattern.rows)] * 2, len(network.references)]
        edges = np.cumsum([0, *sizes, len(fleet), len(fleet), 1])
        identity = sparse.eye_array(edges[-1], format="csr")
        own, real, imag, slack, q, moved, self._one = (identity[a:b] for a, b in pairwise(edges))
        self._real, self._imag = sparse.vstack([own, real]), sparse.vstack([0 * own, imag])
        self._blocks: list[Affine] = []
        self._cones: list[Any] = []
        self._rows: dict[str, slice] = {}

        place, constant = self._pattern.place, self._constant
        near, far = place[network.ends.ravel()], place[network.ends[::-1].ravel()]
        w = own[place]
        flows = _times(network.own.conj(), own[near])
        flows += _times(network.mutual.conj(), self._w(near, far))
        p = constant(basis.p0) + _times(basis.shares, slack[fleet.island])
        power = p + 1j * q
        balance = _summed(network.ends.ravel(), flows, len(place)) + constant(network.load)
        balance += _times(network.shunt.conj(), w) - _summed(fleet.node, power, len(place))
        self._add("balance", [balance.real, balance.imag], clarabel.ZeroConeT)

        signs = []
        boxes = (w, [grid.v_min**2, grid.v_max**2]), (slack, relaxation.slack_box)
        for variables, (low, high) in (*boxes, (q, relaxation.q_box)):
            for side, limit in ((1, low), (-1, high)):
                kept = np.isfinite(limit)
                signs.append(side * (variables[kept] - constant(limit[kept])))
        signs += [moved + side * (q - constant(basis.start.q)) for side in (1, -1)]
        self._add("signs", signs, clarabel.NonnegativeConeT)
        leading = q + _times(relaxation.leading_slope, p)
        self._add("leading", [leading[relaxation.leads]], clarabel.NonnegativeConeT)

        self._rated = np.isfinite([grid.rating] * 2)
        loading = _times(1 / np.tile(grid.rating, 2), flows)[self._rated.ravel()]
        output = _times(1 / fleet.rating, power)
        for name, circle in (("rating", loading), ("stator", output[relaxation.curved])):
            self._circles(name, [constant(np.ones(circle.shape[0])), circle.real, circle.imag])
        # |u|² ≤ r², with r² linear in W, is ‖(u, (r² − 1)/2)‖ ≤ (r² + 1)/2.
        u = (output + 1j * _times(1 / fleet.xd, w[fleet.node]))[fleet.is_rotor]
        reach = _times((fleet.eq_max / fleet.xd) ** 2 / 2, w[fleet.node])[fleet.is_rotor]
        half = constant(np.full(u.shape[0], 0.5))
        self._circles("field", [reach + half, u.real, u.imag, reach - half])

        self._semidefinite(cliques(network))
        loss_cost = np.tile(grid.prices.branch, 2) @ flows.real + grid.prices.shunt @ w
        self._cost = (loss_cost / grid.prices.reference + relaxation.rates @ moved)[:-1]

    def solve(self) -> tuple[Floats, str]:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = settings.chordal_decomposition_enable = False
        settings.max_threads = 1
        # Cliques overlap, so the dual point is not unique, and the default pivots break down early.
        settings.dynamic_regularization_enable = False
        settings.static_regularization_constant = 1e-7
        rows, n = sparse.vstack(self._blocks, "csc"), len(self._cost)
        rows.eliminate_zeros()
        problem = (self._cost, -rows[:, :n], rows[:, [n]].toarray().ravel(), self._cones)
        solution = clarabel.DefaultSolver(sparse.csc_array((n, n)), *problem, settings).solve()
        return np.array(solution.z), str(solution.status)

    def multipliers(self, dual: Floats) -> Multipliers:
        """Clarabel's Lagrangian is the cost − dual·rows."""
        relaxation, grid = self._relaxation, self._relaxation.grid

        def circles(name: str, present: Any, radius: Floats, width: int) -> Complexes:
            values = np.zeros(present.shape, complex)
            values[present] = dual[self._rows[name]].reshape(-1, width)[:, 1:3] @ [-1, -1j]
            return values / radius

        leading = np.zeros(len(grid.fleet))
        leading[relaxation.leads] = dual[self._rows["leading"]]
        return Multipliers(
            balance=[-1, -1j] @ dual[self._rows["balance"]].reshape(2, -1),
            rating=circles("rating", self._rated, grid.rating, 3),
            stator=circles("stator", relaxation.curved, grid.fleet.rating, 3),
            field=circles("field", grid.fleet.is_rotor, grid.fleet.rating, 4),
            leading=leading,
        )

    def diagonal(self, dual: Floats) -> Floats:
        """The diagonal of the sum of the cliques' dual matrices, by node."""
        return (dual[self._rows["cliques"]] @ self._blocks[-1])[self._pattern.place]

    def _constant(self, values: Any) -> Affine:
        return sparse.csr_array(values.reshape(-1, 1)) @ self._one

    def _w(self, row: Ints, column: Ints) -> Affine:
        at = locate(self._pattern, row, column)
        return self._real[at] + 1j * _times(np.sign(row - column), self._imag[at])

    def _add(self, name: str, parts: list[Affine], cone: Any) -> None:
        rows = sparse.vstack(parts, "csr")
        self._append(name, rows, [cone(rows.shape[0])])

    def _circles(self, name: str, parts: list[Affine]) -> None:
        """A second-order cone for each row of the parts. The first part is its radius."""
        import clarabel

        count = parts[0].shape[0]
        by_cone = np.arange(count * len(parts)).reshape(len(parts), count).T.ravel()
        cones = [clarabel.SecondOrderConeT(len(parts))] * count
        self._append(name, sparse.vstack(parts, "csr")[by_cone], cones)

    def _semidefinite(self, groups: list[Ints]) -> None:
        """[[Re W, −Im W], [Im W, Re W]] on each, as the scaled triangle that Clarabel takes."""
        import clarabel

        entries = []
        for places in groups:
            row, column = np.tril_indices(2 * len(places))
            is_imag = (row >= len(places)) & (column < len(places))
            factor = np.where(is_imag, -1j, 1) * np.where(row == column, 1, np.sqrt(2))
            entries.append((places[row % len(places)], places[column % len(places)], factor))
        row, column, factor = map(np.concatenate, zip(*entries, strict=True))
        cones = [clarabel.PSDTriangleConeT(2 * len(places)) for places in groups]
        self._append("cliques", _times(factor, self._w(row, column)).real, cones)

    def _append(self, name: str, rows: Affine, cones: list[Any]) -> None:
        first = sum(block.shape[0] for block in self._blocks)
        self._rows[name] = slice(first, first + rows.shape[0])
        self._blocks.append(rows)
        self._cones += cones


def _times(factors: Any, rows: Affine) -> Affine:
    return sparse.csr_array(rows.multiply(factors.reshape(-1, 1)))


def _summed(group: Ints, rows: Affine, size: int) -> Affine:
    return sparse.eye_array(size, format="csr")[:, group] @ rows
