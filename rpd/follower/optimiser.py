"""The follower's optimum at any price, each started from the best of those that are known."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from rpd.errors import SolveError
from rpd.follower.known_optima import KnownOptima
from rpd.follower.problem import FollowerProblem
from rpd.follower.rating_screen import RatingScreen
from rpd.follower.tariff import Tariff
from rpd.grid.topology import BASE_MVA
from rpd.model.ipopt import COLD, LAST_RESORT, NEXT, WARM, Attempt
from rpd.model.optimum import Optimum
from rpd.model.path import Path, Point
from rpd.model.problems import Basis, Block
from rpd.model.solver import NoOptimumError
from rpd.settings import Settings
from rpd_numba.jit import Floats

_DISTANT_PRICE_RATIO = 1e-3
# With fewer variables, every price is solved in full.
_WORTH_ROUGH_POINTS = 2000
_AGREEMENT_MW = 1e-3


class Optimiser:
    """It keeps each optimum that it finds. `problem` gains any rating that one of them breaks."""

    def __init__(
        self, basis: Basis, tariff: Tariff, blocks: Sequence[Block], settings: Settings
    ) -> None:
        self.problem = FollowerProblem(RatingScreen.of(basis), tariff, blocks, settings)
        self._optima = KnownOptima()

    def estimate(self, price: float) -> Point:
        """The solution at `price`, the quickest way. On a large grid it may be rough."""
        if known := self._optima.get(price):
            return known
        problem = self.problem
        roughly = problem.settings.step is None and len(problem.nlp.start) >= _WORTH_ROUGH_POINTS
        cost = problem.cost(price)
        near, guess = self._optima.start_for(price, cost)
        return self._kept(price, self._solved(price, cost, near, guess, roughly))

    def optimum(self, price: float) -> Point:
        """The solution at `price`, in full."""
        point = self.estimate(price)
        while point.is_rough:
            point = self._kept(price, self._solved(price, point.cost, point))
        return point

    def from_neighbour(self, price: float, neighbour: float) -> Point:
        """The better of what is known at `price`, and of what another price's optimum leads to."""
        return self._again(price, self._optima.nearest(neighbour))

    def from_start(self, price: float) -> Point:
        """The better of what is known at `price`, and of what Q0 leads to."""
        return self._again(price, None)

    def surcharged(self, price: float, per_mvarh: Floats) -> Point:
        """The solution if each unit cost so much more, from that at `price`. It is not kept."""
        near, problem = self.optimum(price), self.problem
        cost = problem.cost(price)
        cost[problem.priced] += problem.on_priced(per_mvarh)
        by_path = partial(Path.move, origin=near, cost=cost) if problem.solver.trusts_path else None
        point = self._run(price, cost, by_path, self._attempts(price, near, None))
        if finer := problem.screen.finer(problem.nlp, point.x):
            other = copy(self)
            other.problem, other._optima = replace(problem, screen=finer), KnownOptima()
            return other.surcharged(price, per_mvarh)
        return point

    def marginal(self, price: float) -> Optimum:
        """The solution at `price`, with its multipliers."""
        point, problem = self.optimum(price), self.problem
        multiplier = problem.solver.multipliers(point)
        return Optimum(problem.screen.basis, problem.nlp, point.cost, point.x, multiplier)

    def confirm(self, price: float) -> bool:
        """Test the optimum at `price` a second time. False if that has led to a better one.

        IPOPT is the judge if the test fails, or if the user has options for it.
        """
        optimum, solver = self.marginal(price), self.problem.solver
        if not solver.trusts_path or (
            optimum.passes_kkt_test(solver.path.system.tolerance)
            and not self.problem.settings.ipopt_options
        ):
            return True
        x, cost = optimum.x, optimum.cost
        attempts = [*solver.starts_at(self._optima[price]), (x, COLD), (x, LAST_RESORT)]
        point = self._run(price, cost, None, attempts)
        if cost @ (x - point.x) * BASE_MVA <= _AGREEMENT_MW:
            return True
        self._kept(price, point)
        return False

    def _again(self, price: float, near: Point | None) -> Point:
        known, cost = self._optima.get(price), self.problem.cost(price)
        point = self._solved(price, cost, near)
        return known if known and cost @ known.x <= cost @ point.x else self._kept(price, point)

    def _solved(
        self,
        price: float,
        cost: Floats,
        near: Point | None,
        guess: Floats | None = None,
        roughly: bool = False,
    ) -> Point:
        by_path = partial(self._by_path, cost, near, guess, roughly)
        attempts = self._attempts(price, near, guess)
        return self._run(
            price, cost, by_path if self.problem.solver.trusts_path else None, attempts
        )

    def _by_path(
        self, cost: Floats, near: Point | None, guess: Floats | None, roughly: bool, path: Path
    ) -> Point | None:
        problem = self.problem
        is_unfinished = near and near.is_rough and np.array_equal(near.cost, cost)
        moved = near and (near if is_unfinished else path.move(near, cost, guess, roughly))
        # The exit price is told by a hundredth of a MVAr, which is far below a rough point's error.
        near_exit = 1 + problem.settings.exit_mvar / BASE_MVA
        if (
            moved
            and moved.is_rough
            and (is_unfinished or moved.x[problem.priced].sum() < near_exit)
        ):
            moved = path.finish(moved)
        if near is None or moved is None:
            return path.find_best(problem.nlp.start, cost)
        # Optima that tie at the first price may differ at a distant second, so Q0 gets a say too.
        if len(self._optima) == 1 and np.abs(cost - near.cost).max() > _DISTANT_PRICE_RATIO:
            return path.find_best(problem.nlp.start, cost, moved)
        return moved

    def _attempts(
        self, price: float, near: Point | None, guess: Floats | None
    ) -> Iterator[Attempt]:
        start = self.problem.nlp.start
        if guess is not None and not self.problem.solver.trusts_path:
            yield (guess + self._optima.bend_towards(price))[: len(start)], NEXT
        if near:
            yield near.x, WARM
        yield from ((start, COLD), (start, LAST_RESORT))

    def _run(
        self,
        price: float,
        cost: Floats,
        by_path: Callable[[Path], Point | None] | None,
        attempts: Iterable[Attempt],
    ) -> Point:
        try:
            return self.problem.solver.solve(cost, by_path, attempts)
        except NoOptimumError as status:
            raise SolveError(
                f"{self.problem.screen.basis.grid.case.name}: IPOPT found no optimum at price "
                f"{price:g} from {status.starts} starts ({status}). Check any constraints and "
                "IPOPT options of your own, or try the other engine"
            ) from None

    def _kept(self, price: float, point: Point) -> Point:
        """The point, unless it breaks a rating that was left out: then all starts anew."""
        if finer := self.problem.screen.finer(self.problem.nlp, point.x):
            self.problem, self._optima = replace(self.problem, screen=finer), KnownOptima()
            return self.estimate(price)
        self._optima.keep(price, point)
        return point
