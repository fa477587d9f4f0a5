"""The way to the follower's optimum at one price: where each engine starts, and what comes next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rpd.market.follower.known_optima import KnownOptima
from rpd.market.follower.problem import FollowerProblem
from rpd.solver.ipopt import COLD, LAST_RESORT, NEXT, WARM, Attempt
from rpd.solver.optimum import Optimum
from rpd.solver.path import Path, Point
from rpd_numba.jit import Floats

# A second price is distant from the first if they differ by this share of the energy price.
_DISTANT_PRICE_RATIO = 1e-3
# The exit price is told by a hundredth of a MVAr, which is far below a rough point's error. So a
# point within this many MVAr of the exit is solved in full.
_NEAR_EXIT_MVAR = 100.0


@dataclass(frozen=True)
class Route:
    """A route changes nothing, so several may be taken at once.

    `near` is a start inside the limits, and `guess` a bolder one at the `z`. With neither, the
    start is Q0; or `hint`, an optimum under other blocks, while nothing is `known`.
    """

    problem: FollowerProblem
    known: KnownOptima
    hint: Optimum | None
    price: float
    near: Point | None = None
    guess: Floats | None = None
    roughly: bool = False

    def from_known(self, roughly: bool) -> "Route":
        """The quickest start: on a line through two known optima, or else at the nearest."""
        known, price, point = self.known, self.price, self.problem.point
        near = guess = None
        if line := known.line_to(price):
            near, guess = point(line[1], known[line[1]]), known.on_line(price, *line)
        elif around := known.around(price):
            near = point(price, known.on_line(price, *around))
        elif (nearest := known.nearest(price)) is not None:
            near = point(nearest, known[nearest])
        return replace(self, near=near, guess=guess, roughly=roughly)

    def solve(self) -> Point:
        problem = self.problem
        by_path = self.by_path if problem.solver.trusts_path else None
        return problem.solve(self.price, problem.cost(self.price), by_path, self.attempts())

    def by_path(self, path: Path) -> Point | None:
        cost, near, nlp = self.problem.cost(self.price), self.near, self.problem.nlp
        if near is None:
            hint = self.hint.carried_to(nlp) if self.hint and not self.known else None
            hinted = path.restore(path.adopt(*hint, cost)) if hint else None
            return hinted or path.find_best(nlp.start, cost)
        # Optima that tie at the first price may differ at a distant second, so Q0 gets a say too.
        if len(self.known) == 1 and np.abs(cost - near.cost).max() > _DISTANT_PRICE_RATIO:
            return path.find_best(nlp.start, cost, rival=lambda own: self._moved(own, near, cost))
        return self._moved(path, near, cost) or path.find_best(nlp.start, cost)

    def attempts(self) -> Iterator[Attempt]:
        """IPOPT's starts, in the order tried."""
        at_q0 = self.problem.nlp.start
        if self.guess is not None and not self.problem.solver.trusts_path:
            bent = self.guess + self.known.bend_towards(self.price, len(at_q0))
            yield bent[: len(at_q0)], NEXT
        if self.near:
            yield self.near.x, WARM
        yield from ((at_q0, COLD), (at_q0, LAST_RESORT))

    def _moved(self, path: Path, near: Point, cost: Floats) -> Point | None:
        if near.is_rough and np.array_equal(near.cost, cost):
            return path.finish(near)
        point = path.move(near, cost, self.guess, self.roughly and not self._is_near_exit(near))
        if point and point.is_rough and self._is_near_exit(point):
            return path.finish(point)
        return point

    def _is_near_exit(self, point: Point) -> bool:
        problem = self.problem
        return problem.shifted_mvar(point.x) < problem.settings.exit_mvar + _NEAR_EXIT_MVAR
