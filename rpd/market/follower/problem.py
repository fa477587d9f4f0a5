"""The follower's problem, posed once. A price changes only its objective."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpd.errors import SolveError
from rpd.grid.grid import State
from rpd.grid.topology import BASE_MVA
from rpd.market.constraints.user_model import Posed, pose
from rpd.market.follower.tariff import Tariff
from rpd.market.model import problems
from rpd.market.model.problems import Basis, Block
from rpd.settings import Settings
from rpd.solver.ipopt import Attempt
from rpd.solver.path import Job, Point
from rpd.solver.program import Nlp
from rpd.solver.solver import NoOptimumError, Solver
from rpd_numba.jit import Flags, Floats, Ints
from rpd_numba.powerflow import largest_apparent

# A price of zero is solved at this share of the energy price: that gives the limit from above.
LOWEST_PRICE_RATIO = 1e-6
# An offer of more than this multiple of the energy price would only spoil the solver's scaling.
_HIGHEST_OFFER_RATIO = 10
# A rating enters a screened model once its branch is loaded to this share.
_NEAR = 0.6
# With fewer ratings the gain is small, and all periods of a day keep one model.
_WORTH_SCREENING = 300


def may_shift(tariff: Tariff, settings: Settings) -> Flags:
    """The sellers whose offers are in reach. A user's additions can make any shift worth while."""
    if settings.constraints:
        return tariff.sells
    highest = _HIGHEST_OFFER_RATIO * settings.reference_price
    return tariff.sells & (tariff.offer_per_mvarh <= highest)


@dataclass(frozen=True)
class RatingScreen:
    """Ratings far from binding stay out of a large model, and are checked after each solve.

    An optimum without some ratings that keeps them anyway is an optimum with them.
    """

    whole: Basis
    left_out: Ints

    @classmethod
    def of(cls, basis: Basis, earlier: Basis | None = None) -> "RatingScreen":
        """It lets in the ratings that the start nears, and those that an `earlier` model had."""
        ends, rated = basis.grid.network.ends, np.isfinite(basis.grid.rating)
        may_go = rated & (np.isinf(earlier.grid.rating) if earlier else True)
        screen = cls(basis, np.flatnonzero(may_go & (rated.sum() >= _WORTH_SCREENING)))
        return screen._keeping_out(screen._loading(basis.start.vm[ends], basis.start))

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
        loading = self._loading(x[nlp.x["vm at branch ends"]], problems.state_of(nlp, x))
        return None if loading.max() <= 1 else self._keeping_out(loading)

    def _keeping_out(self, loading: Floats) -> "RatingScreen":
        return replace(self, left_out=self.left_out[loading < _NEAR])

    def _loading(self, vm: Floats, at: State) -> Floats:
        """`vm` is what the branches' ends see behind any tap. A current may be overstated."""
        network, k = self.whole.grid.network, self.left_out
        apparent = largest_apparent(network.own, network.mutual, vm, at.va[network.ends], k)
        if network.rates_current.any():
            apparent /= network.rated_voltage(at.vm).min(axis=0)[k]
        return apparent / self.whole.grid.rating[k]


@dataclass(frozen=True)
class FollowerProblem:
    screen: RatingScreen
    tariff: Tariff
    blocks: Sequence[Block]
    settings: Settings

    @cached_property
    def posed(self) -> Posed:
        basis = self.screen.basis
        return pose(
            lambda own: problems.follower(basis, self._shifts, [*self.blocks, *own]),
            basis,
            self.settings,
        )

    @cached_property
    def nlp(self) -> Nlp:
        return self.posed.nlp

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.posed, self.settings.engine, self.settings.ipopt_options)

    @cached_property
    def priced(self) -> Ints:
        """The variables whose sum is Σ|ΔQ|."""
        return np.append(self.nlp.x["ΔQ up"], self.nlp.x["ΔQ down"])

    def cost(self, price: float | Floats) -> Floats:
        """Of one price, or a row for each in a column of them."""
        with_offers, is_priced = self._cost_parts
        ratio = np.maximum(price / self.settings.reference_price, LOWEST_PRICE_RATIO)
        return with_offers + ratio * is_priced

    def solve(
        self, price: float, cost: Floats, by_path: Job | None, attempts: Iterable[Attempt]
    ) -> Point:
        try:
            return self.solver.solve(cost, by_path, attempts)
        except NoOptimumError as status:
            raise SolveError(
                f"{self.screen.basis.grid.case.name}: IPOPT found no optimum at price "
                f"{price:g} from {status.starts} starts ({status}). Check any constraints and "
                "IPOPT options of your own, or try the other engine"
            ) from None

    def point(self, price: float, z: Floats, is_rough: bool = False) -> Point:
        return Point(self.solver.variables(z), z, self.cost(price), is_rough)

    def shifted_mvar(self, x: Floats) -> float:
        return float(x[self.priced].sum()) * BASE_MVA

    @cached_property
    def _shifts(self) -> Flags:
        return may_shift(self.tariff, self.settings)

    @cached_property
    def _cost_parts(self) -> tuple[Floats, Floats]:
        """The objective with the offers but no price, and what each unit of price adds."""
        with_offers, is_priced = self.nlp.cost.copy(), np.zeros(len(self.nlp.cost))
        with_offers[self.priced], is_priced[self.priced] = self.on_priced(self.tariff.rates(0.0)), 1
        return with_offers, is_priced

    def on_priced(self, per_mvarh: Floats) -> Floats:
        """An amount for each unit, as costs of the `priced` variables."""
        return np.tile(per_mvarh[self._shifts] / self.settings.reference_price, 2)
