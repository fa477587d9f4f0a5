"""Ratings that are far from binding stay out of a large model, and are checked after each solve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpd.market.model.problems import Basis
from rpd.solver.program import Nlp
from rpd_numba.jit import Floats, Ints
from rpd_numba.powerflow import largest_apparent

_NEAR = 0.6
# With fewer ratings the gain is small, and all periods of a day keep one model.
_WORTH_SCREENING = 300


@dataclass(frozen=True)
class RatingScreen:
    """An optimum without some ratings that keeps them anyway is an optimum with them."""

    whole: Basis
    left_out: Ints

    @classmethod
    def of(cls, basis: Basis, earlier: Basis | None = None) -> "RatingScreen":
        """It lets in the ratings that the start nears, and those that an `earlier` model had."""
        ends, rated = basis.grid.network.ends, np.isfinite(basis.grid.rating)
        may_go = rated & (np.isinf(earlier.grid.rating) if earlier else True)
        screen = cls(basis, np.flatnonzero(may_go & (rated.sum() >= _WORTH_SCREENING)))
        return screen._keeping_out(screen._loading(basis.start.vm[ends], basis.start.va[ends]))

    @cached_property
    def basis(self) -> Basis:
        """The basis with only the ratings that the model needs."""
        rating = self.whole.grid.rating.copy()
        rating[self.left_out] = np.inf
        return replace(self.whole, grid=replace(self.whole.grid, rating=rating))

    def finer(self, nlp: Nlp, x: Floats) -> "RatingScreen | None":
        """If `x` breaks a rating that is left out, the screen that lets in all that it nears."""
        if not len(self.left_out):
            return None
        ends = self.whole.grid.network.ends
        loading = self._loading(x[nlp.x["vm at branch ends"]], x[nlp.x["va"]][ends])
        return None if loading.max() <= 1 else self._keeping_out(loading)

    def _keeping_out(self, loading: Floats) -> "RatingScreen":
        return replace(self, left_out=self.left_out[loading < _NEAR])

    def _loading(self, vm: Floats, va: Floats) -> Floats:
        grid, k = self.whole.grid, self.left_out
        apparent = largest_apparent(grid.network.own, grid.network.mutual, vm, va, k)
        return apparent / grid.rating[k]
