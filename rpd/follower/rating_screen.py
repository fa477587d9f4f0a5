"""Ratings that are far from binding stay out of a large model, and are checked after each solve."""

from dataclasses import replace

import numpy as np

from rpd.model.problems import Basis
from rpd.model.program import Nlp
from rpd_numba.jit import Floats
from rpd_numba.powerflow import largest_apparent

_NEAR = 0.6
# With fewer ratings the gain is small, and all periods of a day keep one model.
_WORTH_SCREENING = 300


class RatingScreen:
    """An optimum without some ratings that keeps them anyway is an optimum with them."""

    def __init__(self, basis: Basis) -> None:
        self._basis, grid = basis, basis.grid
        ends, rated = grid.network.ends, np.isfinite(grid.rating)
        self._left_out = np.flatnonzero(rated & (rated.sum() >= _WORTH_SCREENING))
        loading = self._loading(basis.start.vm[ends], basis.start.va[ends])
        self._left_out = self._left_out[loading < _NEAR]

    @property
    def basis(self) -> Basis:
        """The basis with only the ratings that the model needs."""
        rating = self._basis.grid.rating.copy()
        rating[self._left_out] = np.inf
        return replace(self._basis, grid=replace(self._basis.grid, rating=rating))

    def passes(self, nlp: Nlp, x: Floats) -> bool:
        """Whether `x` keeps the ratings left out. If not, all that it nears join `basis`."""
        if not len(self._left_out):
            return True
        ends = self._basis.grid.network.ends
        loading = self._loading(x[nlp.x["vm at branch ends"]], x[nlp.x["va"]][ends])
        if loading.max() <= 1:
            return True
        self._left_out = self._left_out[loading < _NEAR]
        return False

    def _loading(self, vm: Floats, va: Floats) -> Floats:
        grid, k = self._basis.grid, self._left_out
        apparent = largest_apparent(grid.network.own, grid.network.mutual, vm, va, k)
        return apparent / grid.rating[k]
