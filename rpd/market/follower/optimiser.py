"""The follower's optimum at any price, each started from the best of those that are known."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from rpd.grid.topology import BASE_MVA
from rpd.market.follower.problem import FollowerProblem, RatingScreen
from rpd.market.follower.route import KnownOptima, Route
from rpd.market.follower.tariff import Tariff
from rpd.market.model.problems import Basis, Block
from rpd.settings import Settings
from rpd.solver.ipopt import COLD, LAST_RESORT
from rpd.solver.optimum import Optimum
from rpd.solver.path import Path, Point
from rpd_numba.jit import Floats

# With fewer variables, every price is solved in full, and Python's time around a price counts.
_LARGE = 2000
# IPOPT's optimum replaces the path engine's if it is better by more than this much of losses.
_AGREEMENT_MW = 1e-3


class Batch(NamedTuple):
    """Solutions at several prices, with a row of `x` for each."""

    prices: Sequence[float]
    x: Floats
    is_rough: bool = False

    @classmethod
    def of(cls, price: float, point: Point) -> "Batch":
        return cls([price], point.x[None], point.is_rough)


class Optimiser:
    """It keeps each optimum that it finds. `problem` gains any rating that one of them breaks."""

    def __init__(
        self,
        basis: Basis,
        tariff: Tariff,
        blocks: Sequence[Block],
        settings: Settings,
        hint: Optimum[Basis] | None = None,
    ) -> None:
        """The first solve starts from `hint`, an optimum under other blocks."""
        screen = RatingScreen.of(basis, hint.basis if hint else None)
        self.problem, self._hint = FollowerProblem(screen, tariff, blocks, settings), hint
        self._optima = KnownOptima(is_sweep=settings.step is not None)

    def without_solutions(self) -> "Optimiser":
        other = copy(self)
        other._start_anew(self.problem.screen)
        vars(other.problem)["posed"] = self.problem.posed
        return other

    def estimate(self, price: float) -> Point:
        """The solution at `price`, the quickest way. On a large grid it may be rough."""
        if price in self._optima:
            return self._known(price)
        return self._kept(price, self._route(price).from_known(self._may_be_rough).solve())

    def batches(self, prices: Sequence[float]) -> Iterator[Batch]:
        """What `estimate` gives, for those prices that are quicker to solve together."""
        problem, prices = self.problem, [it for it in prices if it not in self._optima]
        if not (prices and problem.solver.trusts_path):
            return
        if self._may_be_rough:
            yield from self._side_by_side(prices)
        elif not problem.settings.step:
            yield Batch(prices, np.array([self.estimate(price).x for price in prices]))
        elif not self._is_large:
            yield from self._in_a_line(prices)

    def optimum(self, price: float) -> Point:
        """The solution at `price`, in full."""
        point = self.estimate(price)
        while point.is_rough:
            point = self._kept(price, self._route(price, point).solve())
        return point

    def from_neighbour(self, price: float, neighbour: float) -> Point:
        """The better of what is known at `price`, and of what another price's optimum leads to."""
        nearest = self._optima.nearest(neighbour)
        return self._again(price, None if nearest is None else self._known(nearest))

    def from_start(self, price: float) -> Point:
        """The better of what is known at `price`, and of what Q0 leads to."""
        return self._again(price, None)

    def surcharged(self, price: float, per_mvarh: Floats) -> Point:
        """The solution if each unit cost so much more, from that at `price`. It is not kept."""
        near, problem = self.optimum(price), self.problem
        cost = problem.cost(price)
        cost[problem.priced] += problem.on_priced(per_mvarh)
        by_path = partial(Path.move, origin=near, cost=cost) if problem.solver.trusts_path else None
        point = self.problem.solve(price, cost, by_path, self._route(price, near).attempts())
        if finer := problem.screen.finer(problem.nlp, point.x):
            other = copy(self)
            other._start_anew(finer)
            return other.surcharged(price, per_mvarh)
        return point

    def marginal(self, price: float) -> Optimum[Basis]:
        """The solution at `price`, with its multipliers."""
        point, problem = self.optimum(price), self.problem
        multiplier = problem.solver.multipliers(point)
        return Optimum(problem.screen.basis, problem.nlp, point.cost, point.x, multiplier)

    def confirm(self, price: float) -> bool:
        """Test the optimum at `price` a second time. False if that has led to a better one.

        IPOPT is the judge if the test fails, or if the user has options for it.
        """
        optimum, solver = self.marginal(price), self.problem.solver
        self._optima.make_room()  # the search is over, and its result takes much memory
        if not solver.trusts_path or (
            optimum.passes_kkt_test(solver.path.system.tolerance)
            and not self.problem.settings.ipopt_options
        ):
            return True
        x, cost = optimum.x, optimum.cost
        attempts = [*solver.starts_at(self._known(price)), (x, COLD), (x, LAST_RESORT)]
        point = self.problem.solve(price, cost, None, attempts)
        if cost @ (x - point.x) * BASE_MVA <= _AGREEMENT_MW:
            return True
        self._kept(price, point)
        return False

    @property
    def _is_large(self) -> bool:
        return len(self.problem.nlp.start) >= _LARGE

    @property
    def _may_be_rough(self) -> bool:
        return self.problem.settings.step is None and self._is_large

    def _known(self, price: float) -> Point:
        return self.problem.point(price, self._optima[price], self._optima.is_rough(price))

    def _route(self, price: float, near: Point | None = None) -> Route:
        return Route(self.problem, self._optima, self._hint, price, near)

    def _side_by_side(self, prices: Sequence[float]) -> Iterator[Batch]:
        """Each starts from what was known before any, so that threads change no digit."""
        problem, known = self.problem, self._optima.snapshot()

        def solve(price: float, path: Path) -> Point | None:
            route = Route(problem, known, self._hint, price).from_known(roughly=True)
            return route.by_path(problem.cost(price), path)

        jobs, finer = [partial(solve, price) for price in prices], None
        with closing(problem.solver.path.side_by_side(jobs)) as points:
            for price, point in zip(prices, points, strict=True):
                if point and (finer := problem.screen.finer(problem.nlp, point.x)):
                    break
                if point:
                    self._keep(price, point)
                    yield Batch.of(price, point)
        if finer:
            self._start_anew(finer)

    def _in_a_line(self, prices: Sequence[float]) -> Iterator[Batch]:
        """A sweep's prices up to the exit. One call of a kernel goes from corner to corner."""
        while prices:
            batch = self._straight_on(prices) or Batch.of(prices[0], self.estimate(prices[0]))
            yield batch
            if self.problem.shifted_mvar(batch.x[-1]) < self.problem.settings.exit_mvar:
                return
            prices = prices[len(batch.prices) :]

    def _straight_on(self, prices: Sequence[float]) -> Batch | None:
        """The first of the prices, for as long as full steps reach them and no rating breaks."""
        problem, optima = self.problem, self._optima
        if not (line := optima.line_to(prices[0])):
            return None
        costs = problem.cost(np.array(prices)[:, None])
        z = problem.solver.path.move_on(optima[line[0]], optima[line[1]], costs)
        x = problem.solver.variables(z)
        screen, kept = problem.screen, len(x)
        if len(screen.left_out):
            kept = len(list(takewhile(lambda it: not screen.finer(problem.nlp, it), x)))
        for price, row in zip(prices[:kept], z, strict=False):
            optima.keep(price, row)
        return Batch(prices[:kept], x[:kept]) if kept else None

    def _again(self, price: float, near: Point | None) -> Point:
        point = self._route(price, near).solve()
        if price in self._optima and (known := self._known(price)).linear_cost <= point.linear_cost:
            return known
        return self._kept(price, point)

    def _kept(self, price: float, point: Point) -> Point:
        """The point, unless it breaks a rating that was left out: then all starts anew."""
        if finer := self.problem.screen.finer(self.problem.nlp, point.x):
            self._start_anew(finer)
            return self.estimate(price)
        self._keep(price, point)
        return point

    def _keep(self, price: float, point: Point) -> None:
        if point.is_rough:
            self._optima.keep_rough(price, point.z, self.problem.solver.path.fixed)
        else:
            self._optima.keep(price, point.z)

    def _start_anew(self, screen: RatingScreen) -> None:
        self.problem = replace(self.problem, screen=screen)
        self._optima = KnownOptima(is_sweep=self.problem.settings.step is not None)
