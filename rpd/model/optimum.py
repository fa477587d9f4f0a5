"""A KKT point of a program, whichever engine found it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpd.model.problems import Basis
from rpd.model.program import Nlp
from rpd_numba.jit import Floats
from rpd_numba.terms import accumulate


@dataclass(frozen=True)
class Optimum:
    """The Lagrangian is the objective + multiplier·rows. `basis` holds the ratings in the model."""

    basis: Basis
    nlp: Nlp
    cost: Floats
    x: Floats
    multiplier: Floats

    @cached_property
    def reduced_cost(self) -> Floats:
        """The Lagrangian's gradient: above zero at a lower bound, and below zero at an upper."""
        return lagrangian_gradient(self.nlp, self.cost, self.x, self.multiplier)


def rows_and_jacobian(nlp: Nlp, x: Floats) -> tuple[Floats, Floats]:
    """Each row's value, and its derivatives in the order of `nlp.sparsity.columns`."""
    terms, sparsity = nlp.terms.copy(), nlp.sparsity
    terms["jacobian_slots"] += sparsity.jacobian_start[terms["row"], None].astype(np.int32)
    terms["hessian_slots"] = -1
    values, jacobian = nlp.constant.copy(), np.zeros(len(sparsity.columns))
    accumulate(terms, x, np.zeros(len(values)), values, jacobian, np.empty(0))
    return values, jacobian


def lagrangian_gradient(nlp: Nlp, cost: Floats, x: Floats, multiplier: Floats) -> Floats:
    sparsity = nlp.sparsity
    weighted = rows_and_jacobian(nlp, x)[1] * np.repeat(
        multiplier, np.diff(sparsity.jacobian_start)
    )
    return cost + nlp.curvature * x + np.bincount(sparsity.columns, weighted, len(x))
