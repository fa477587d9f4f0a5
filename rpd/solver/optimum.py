"""A KKT point of a program, whichever engine found it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from rpd.solver.program import Nlp
from rpd_numba.jit import Floats
from rpd_numba.terms import accumulate

# In per unit. The second is 0.00000001 MW, which is what IPOPT is asked for.
_LEAST_FORCE, _LARGEST_PRODUCT = 1e-8, 1e-10
_Basis = TypeVar("_Basis")


@dataclass(frozen=True)
class Optimum(Generic[_Basis]):
    """The Lagrangian is the objective + multiplier·rows. `basis` is what `nlp` was built from."""

    basis: _Basis
    nlp: Nlp
    cost: Floats
    x: Floats
    multiplier: Floats

    @cached_property
    def rows_and_jacobian(self) -> tuple[Floats, Floats]:
        """Each row's value, and its derivatives in the order of `nlp.sparsity.columns`."""
        terms, sparsity = self.nlp.terms.copy(), self.nlp.sparsity
        terms["jacobian_slots"] += sparsity.jacobian_start[terms["row"], None].astype(np.int32)
        terms["hessian_slots"] = -1
        values, jacobian = self.nlp.constant.copy(), np.zeros(len(sparsity.columns))
        accumulate(terms, self.x, np.zeros(len(values)), values, jacobian, np.empty(0))
        return values, jacobian

    @property
    def reduced_cost(self) -> Floats:
        """The Lagrangian's gradient: above zero at a lower bound, and below zero at an upper."""
        nlp, x = self.nlp, self.x
        weights = np.repeat(self.multiplier, np.diff(nlp.sparsity.jacobian_start))
        of_rows = np.bincount(nlp.sparsity.columns, self.rows_and_jacobian[1] * weights, len(x))
        return self.cost + nlp.curvature * x + of_rows

    def carried_to(self, nlp: Nlp) -> tuple[Floats, Floats]:
        """A start and multipliers for a like program: those of each block that has not changed."""
        x, multiplier = nlp.start.copy(), np.zeros(len(nlp.constant))
        for new, there, old, here in (
            (x, nlp.x, self.x, self.nlp.x),
            (multiplier, nlp.rows, self.multiplier, self.nlp.rows),
        ):
            if there is here:
                new[:] = old
                continue
            for name, at in there.items():
                if name in here and here[name].shape == at.shape:
                    new[at] = old[here[name]]
        return np.where(nlp.low < nlp.high, x, nlp.start), multiplier

    def passes_kkt_test(self, row_tolerance: float) -> bool:
        """From the program's own terms, and so apart from how any engine has laid them out."""
        nlp, x, multiplier, pushed = self.nlp, self.x, self.multiplier, self.reduced_cost
        values, is_limit = self.rows_and_jacobian[0], nlp.solves < 0
        broken = np.concatenate([values, -values[~is_limit], nlp.low - x, x - nlp.high])
        # A force that is not negligible must come from a bound or a limit that is reached.
        is_pushed = np.abs(pushed) > _LEAST_FORCE
        room = np.where(pushed > 0, x - nlp.low, x - nlp.high)[is_pushed]
        unused = np.append(pushed[is_pushed] * room, -(multiplier * values)[is_limit])
        holds = (broken <= row_tolerance).all() and (multiplier[is_limit] >= 0).all()
        return bool(holds and (unused <= _LARGEST_PRODUCT).all() and np.isfinite(pushed).all())
