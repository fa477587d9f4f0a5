"""The way to the follower's optimum at one price, from the optima that are known at others."""

import bisect
from collections.abc import Iterator
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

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

_KEPT_BYTES = 60e6
_FEWEST_KEPT, _MOST_KEPT = 8, 2000
# The widest round of a search needs about this many optima.
_NEEDED = 60
# A straight line is trusted this many times as far as its two points are apart.
_REACH = 1.5
# A price above says less than two below, if it is this many times as far away.
_FAR = 100
# A slope that changes by a larger share than this has passed a corner.
_SMOOTH = 0.05


class KnownOptima:
    """Each optimum's `z`, by price.

    A rough one is only a start for others. Where room is short, it is kept in single precision,
    but for the fixed variables: no step would correct those.
    """

    def __init__(self, is_sweep: bool) -> None:
        self._fixed, self._fixed_values = slice(0), np.empty(0)
        self._is_sweep = is_sweep
        self._prices: list[float] = []
        # In the order of their last use.
        self._z: dict[float, Floats] = {}
        self._rough: set[float] = set()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._z)

    def __contains__(self, price: float) -> bool:
        return price in self._z

    def __getitem__(self, price: float) -> Floats:
        z = self._z[price]
        return z if z.dtype == float else self._with_fixed(z.astype(float))

    def is_rough(self, price: float) -> bool:
        return price in self._rough

    def snapshot(self) -> "KnownOptima":
        """What is known now, which keeping more does not change."""
        other = copy(self)
        other._prices, other._z, other._rough = copy(self._prices), copy(self._z), copy(self._rough)
        return other

    def keep_rough(self, price: float, z: Floats, fixed: slice) -> None:
        self._fixed, self._fixed_values = fixed, z[fixed].copy()
        self.keep(price, z.astype(np.float32) if _NEEDED * z.nbytes > _KEPT_BYTES else z)
        self._rough.add(price)

    def keep(self, price: float, z: Floats) -> None:
        if price in self._z:
            self._drop(price)
        at = bisect.bisect(self._prices, price)
        for neighbour in self._prices[max(at - 1, 0) : at + 1]:
            self._z[neighbour] = self._z.pop(neighbour)
        self._prices.insert(at, price)
        self._z[price] = z
        self._bytes += z.nbytes
        while len(self._z) > (_FEWEST_KEPT if self._bytes > _KEPT_BYTES else _MOST_KEPT):
            self._drop(self._least_missed(price))

    def make_room(self) -> None:
        """Drop the rough optima, if there was no room for all anyway."""
        for price in [price for price, z in self._z.items() if z.dtype != float]:
            self._drop(price)

    def _least_missed(self, newest: float) -> float:
        """A search comes back to where it has just been, and a sweep to anywhere."""
        if not self._is_sweep:
            return next(iter(self._z))
        prices = self._prices
        inner = (k for k in range(1, len(prices) - 1) if prices[k] != newest)
        return prices[min(inner, key=lambda k: prices[k + 1] - prices[k - 1])]

    def _drop(self, price: float) -> None:
        self._prices.remove(price)
        self._rough.discard(price)
        self._bytes -= self._z.pop(price).nbytes

    def nearest(self, price: float) -> float | None:
        at = bisect.bisect(self._prices, price)
        neighbours = self._prices[max(at - 1, 0) : at + 1]
        return min(neighbours, key=lambda known: abs(known - price), default=None)

    def line_to(self, price: float) -> tuple[float, float] | None:
        """The two prices below, if the line through their optima is the best guess at `price`."""
        prices = self._prices
        at = bisect.bisect(prices, price)
        if at < 2:
            return None
        before, last = prices[at - 2 : at]
        is_open = at == len(prices) or prices[at] - price > _FAR * (price - before)
        return (before, last) if is_open and price - last < _REACH * (last - before) else None

    def around(self, price: float) -> tuple[float, float] | None:
        """The prices on either side."""
        at = bisect.bisect(self._prices, price)
        return (self._prices[at - 1], self._prices[at]) if 0 < at < len(self._prices) else None

    def on_line(self, price: float, low: float, high: float) -> Floats:
        """The `z` at `price` on the straight line through two optima."""
        z = np.subtract(self._z[high], self._z[low], dtype=float)
        z *= (price - low) / (high - low)
        z += self._z[low]
        return self._with_fixed(z)

    def _with_fixed(self, z: Floats) -> Floats:
        z[self._fixed] = self._fixed_values
        return z

    def bend_towards(self, price: float, n_variables: int) -> Floats | float:
        """What a parabola through the three optima below `price` adds to the line's guess.

        Nothing if they lie around a corner, where a limit has switched.
        """
        at = bisect.bisect(self._prices, price)
        if at < 3:
            return 0.0
        a, b, c = self._prices[at - 3 : at]
        early, late = (self[b] - self[a]) / (b - a), (self[c] - self[b]) / (c - b)
        turn = late - early
        is_smooth = abs(turn[:n_variables]).max() < _SMOOTH * abs(late[:n_variables]).max()
        return turn * ((price - c) * (price - b) / (c - a)) if is_smooth else 0.0


class Route(NamedTuple):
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
        return Route(self.problem, known, self.hint, price, near, guess, roughly)

    def solve(self) -> Point:
        problem, cost = self.problem, self.problem.cost(self.price)
        by_path = partial(self.by_path, cost) if problem.solver.trusts_path else None
        return problem.solve(self.price, cost, by_path, self.attempts())

    def by_path(self, cost: Floats, path: Path) -> Point | None:
        near, nlp = self.near, self.problem.nlp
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
