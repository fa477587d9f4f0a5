"""The follower's problem at one price, as arrays and functions that any solver can take."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from rpd.errors import InputError
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.problem import RatingScreen
from rpd.market.follower.purchase import Purchase
from rpd_numba.jit import Floats, Ints
from rpd_numba.terms import accumulate, redirect_hessian


class Problem:
    """Minimise `objective(x)`, in money per hour, over x in per unit on 100 MVA and radians.

    x lies from `lower` to `upper`, and `constraints(x)` from `row_lower` to `row_upper`.
    `variables` and `rows` give each block's indices by its name; `variable_names` and `row_names`
    name every entry, as in "vm[3000]". The matrices keep one pattern, in one order, at every x.
    """

    def __init__(self, purchase: Purchase, price: float) -> None:
        if purchase.idle_reason:
            raise InputError(f"there is no problem to solve: {purchase.idle_reason}")
        screened = purchase.optimiser.problem
        posed = replace(screened, screen=RatingScreen(screened.screen.whole, np.empty(0, int)))
        if (additions := posed.posed.additions) and additions.is_nonlinear:
            raise InputError(
                "a non-linear expression in constraints exists only inside IPOPT, so the problem "
                "cannot show it; leave it out, and give it to your own solver"
            )
        self._nlp = nlp = posed.nlp
        self.x0, self.lower, self.upper = nlp.start.copy(), nlp.low.copy(), nlp.high.copy()
        self.row_lower = np.where(nlp.solves < 0, -np.inf, 0.0)
        self.row_upper = np.zeros(len(nlp.solves))
        self.variables = {name: at.copy() for name, at in nlp.x.items() if at.size}
        self.rows = {name: at.copy() for name, at in nlp.rows.items() if at.size}

        to_money = BASE_MVA * purchase.settings.reference_price
        self._cost, self._curvature = posed.cost(price) * to_money, nlp.curvature * to_money
        own = nlp.x.get("added cost", np.empty(0, int))
        self._base_cost = purchase.base_cost - float(self._cost[own] @ nlp.start[own])

        sparsity, self._terms = nlp.sparsity, nlp.terms.copy()
        self._terms["jacobian_slots"] += sparsity.jacobian_start[nlp.terms["row"], None].astype(
            "i4"
        )
        rows = np.repeat(np.arange(len(nlp.solves)), np.diff(sparsity.jacobian_start))
        self._jacobian_at = rows, sparsity.columns
        row_start = np.repeat(sparsity.jacobian_start[:-1], np.diff(sparsity.hessian_start))
        pairs = np.sort(sparsity.columns[row_start + sparsity.pairs.T], axis=0)
        curved = np.flatnonzero(nlp.curvature)
        self._triangle, slots = np.unique(
            np.hstack([pairs, [curved, curved]]), axis=1, return_inverse=True
        )
        self._diagonal = curved, slots.ravel()[pairs.shape[1] :]
        redirect_hessian(self._terms, sparsity.hessian_start, slots.ravel())
        self.variable_names, self.row_names = self._names(purchase)

    def __repr__(self) -> str:
        return f"<Problem: {len(self.x0):,} variables, {len(self.row_upper):,} rows>"

    def objective(self, x: ArrayLike) -> float:
        """The cost of the losses, the payment, and how much the user's terms rise from x0."""
        at = _vector("x", x, len(self.x0))
        return self._base_cost + float((self._cost + self._curvature * at / 2) @ at)

    def gradient(self, x: ArrayLike) -> Floats:
        return self._cost + self._curvature * _vector("x", x, len(self.x0))

    def constraints(self, x: ArrayLike) -> Floats:
        """Each row's value."""
        return self._evaluated(x, 0 * self.row_upper)[0]

    def jacobian(self, x: ArrayLike) -> coo_array:
        entries = self._evaluated(x, 0 * self.row_upper)[1]
        return coo_array((entries, self._jacobian_at), (len(self.row_upper), len(self.x0)))

    def hessian(self, x: ArrayLike, multipliers: ArrayLike, factor: float = 1.0) -> coo_array:
        """Of `factor` times the objective, plus `multipliers` times the rows. Both triangles."""
        entries, (curved, slots) = self._evaluated(x, multipliers)[2], self._diagonal
        entries[slots] += factor * self._curvature[curved]
        is_mixed = self._triangle[0] != self._triangle[1]
        at = np.hstack([self._triangle, self._triangle[::-1, is_mixed]])
        return coo_array((np.append(entries, entries[is_mixed]), tuple(at)), (len(self.x0),) * 2)

    def _evaluated(self, x: ArrayLike, multipliers: ArrayLike) -> tuple[Floats, Floats, Floats]:
        values, jacobian = self._nlp.constant.copy(), np.zeros(len(self._jacobian_at[0]))
        at, weights = (
            _vector("x", x, len(self.x0)),
            _vector("multipliers", multipliers, len(values)),
        )
        hessian = np.zeros(self._triangle.shape[1])
        accumulate(self._terms, at, weights, values, jacobian, hessian)
        return values, jacobian, hessian

    def _names(self, purchase: Purchase) -> tuple[list[str], list[str]]:
        """An entry that belongs to no one bus, branch or unit is numbered within its block."""
        grid, nlp, (rows, columns) = purchase.start.grid, self._nlp, self._jacobian_at
        nodes, units = grid.topology.node_names, grid.fleet.names
        unit_of = np.full(len(self.x0), -1)
        unit_of[nlp.x["p"]] = unit_of[nlp.x["q"]] = np.arange(len(units))
        of_row: list[set[str]] = [set() for _ in nlp.solves]
        for row, unit in zip(rows.tolist(), unit_of[columns].tolist(), strict=True):
            of_row[row] |= {units[unit]} if unit >= 0 else set()
        labels = {
            block: [min(of_row[k]) for k in at]
            for block, at in self.rows.items()
            if all(len(of_row[k]) == 1 for k in at)
        }
        rated = np.array(grid.branch_names)[np.isfinite(grid.rating)]
        labels["rating"] = [f"{name}, {end}" for end in ("from", "to") for name in rated]
        labels |= {"active balance": nodes, "reactive balance": nodes}
        shifting = labels.get("ΔQ", [])
        of_x = {"vm": nodes, "va": nodes, "p": units, "q": units}
        of_x |= {"ΔQ up": shifting, "ΔQ down": shifting}
        return _named(self.variables, of_x, len(self.x0)), _named(self.rows, labels, len(of_row))


def _named(blocks: dict[str, Ints], labels: dict[str, list[str]], size: int) -> list[str]:
    names: dict[int, str] = {}
    for block, at in blocks.items():
        own = labels[block] if len(set(labels.get(block, ()))) == at.size else range(at.size)
        for k, label in zip(at.ravel().tolist(), own, strict=True):
            names.setdefault(k, f"{block}[{label}]")
    return [names[k] for k in range(size)]


def _vector(name: str, values: ArrayLike, size: int) -> Floats:
    """The kernels do not check their indices."""
    array = np.array(values, float)
    if array.shape != (size,):
        raise InputError(f"{name} has the shape {array.shape}; give {size} numbers")
    return array
