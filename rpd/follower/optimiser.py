"""The follower's optimum at any price, by either engine, started from the nearest one known."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from rpd.errors import SolveError
from rpd.follower.rating_screen import RatingScreen
from rpd.grid.topology import BASE_MVA
from rpd.model import problems
from rpd.model.ipopt import COLD, LAST_RESORT, WARM, Attempt, Ipopt, from_optimum
from rpd.model.optimum import Optimum
from rpd.model.path import Path
from rpd.model.problems import Basis, Block
from rpd.model.user_model import pose
from rpd.settings import Settings
from rpd_numba.jit import Flags, Floats
from rpd_numba.kkt import Point

# A price of zero is solved at this share of the energy price: that gives the limit from above.
LOWEST_PRICE_RATIO = 1e-6
_KEPT_BYTES = 100e6
_AGREEMENT_MW = 1e-3


class Optimiser:
    """One follower problem. A new price changes only its objective."""

    def __init__(
        self, basis: Basis, sells: Flags, blocks: Sequence[Block], settings: Settings
    ) -> None:
        self._sells, self._blocks, self._settings = sells, blocks, settings
        self._screen = RatingScreen(basis)
        self._build()

    def _build(self) -> None:
        basis, settings = self._screen.basis, self._settings
        self.posed = pose(
            lambda own: problems.follower(basis, self._sells, [*self._blocks, *own]),
            basis,
            settings,
        )
        self.nlp, custom = self.posed.nlp, self.posed.extend
        self._priced = np.append(self.nlp.x["ΔQ up"], self.nlp.x["ΔQ down"])
        self._ipopt = Ipopt(self.nlp, settings.ipopt_options, custom)
        self.named_units = self.posed.named_units
        # The path engine cannot see a user's own constraints.
        self.path = Path(self.nlp) if settings.engine == "path" and custom is None else None
        point_bytes = 8 * (3 * len(self.nlp.start) + 2 * len(self.nlp.constant))
        self._most_kept = min(max(8, _KEPT_BYTES / point_bytes), 2000)
        self._prices: list[float] = []
        self._optima: dict[float, Point] = {}

    def optimum(self, price: float, origin: float | None = None) -> Floats:
        """The solution at `price`, from that at `origin`. An infinite origin means from Q0."""
        if origin is None and price in self._optima:
            return self._optima[price].x
        cost = self._cost(price)
        near = self._guess(price) if origin is None else self._nearest(origin)
        point = self.path.move(near, cost) if self.path and near else None
        point = point or self._anchor(price, cost, near)
        known = self._optima.get(price)
        if known and cost @ known.x <= cost @ point.x:
            return known.x
        return self._kept(price, point)

    def marginal(self, price: float) -> Optimum:
        """The solution at `price`, with its multipliers."""
        x = self.optimum(price)
        multiplier = self._optima[price].multiplier[: len(self.nlp.constant)]
        return Optimum(self._screen.basis, self.nlp, self._cost(price), x, multiplier)

    def confirm(self, price: float) -> bool:
        """Whether IPOPT agrees with the optimum at `price`. If it finds a better, that is kept."""
        x, cost = self.optimum(price), self._cost(price)
        if self.path is None:
            return True
        exact = from_optimum(x, self.path.largest_term(self._optima[price]))
        point = self._by_ipopt(price, cost, [exact, (x, WARM), (x, COLD), (x, LAST_RESORT)])
        if cost @ (x - point.x) * BASE_MVA <= _AGREEMENT_MW:
            return True
        self._kept(price, point)
        return False

    def _cost(self, price: float) -> Floats:
        cost = self.nlp.cost.copy()
        cost[self._priced] = max(price / self._settings.reference_price, LOWEST_PRICE_RATIO)
        return cost

    def _anchor(self, price: float, cost: Floats, near: Point | None) -> Point:
        start = self.nlp.start
        attempts = []
        if self.path and (found := self.path.find_best(start, cost)):
            attempts.append(from_optimum(found.x, self.path.largest_term(found)))
        attempts += [(near.x, WARM)] if near else []
        return self._by_ipopt(price, cost, [*attempts, (start, COLD), (start, LAST_RESORT)])

    def _by_ipopt(self, price: float, cost: Floats, attempts: list[Attempt]) -> Point:
        solution = self._ipopt.first_to_converge(cost, attempts)
        if not solution.converged:
            raise SolveError(
                f"{self._screen.basis.grid.case.name}: IPOPT found no optimum at price {price:g} "
                f"from {len(attempts)} starts ({solution.status}). Check any constraints and IPOPT "
                "options of your own, or try the other engine"
            )
        if self.path:
            return self.path.adopt(solution.x, solution.multiplier, cost)
        return Point(solution.x, solution.multiplier, np.empty(0))

    def _guess(self, price: float) -> Point | None:
        """Between two known optima, the straight line through them; else the nearest."""
        at = bisect.bisect(self._prices, price)
        if not 0 < at < len(self._prices):
            return self._nearest(price)
        low, high = self._prices[at - 1 : at + 1]
        share, ends = (price - low) / (high - low), (self._optima[low], self._optima[high])
        return Point(*(a + share * (b - a) for a, b in zip(*ends, strict=True)))

    def _nearest(self, price: float) -> Point | None:
        if not self._prices or math.isinf(price):
            return None
        at = bisect.bisect(self._prices, price)
        neighbours = self._prices[max(at - 1, 0) : at + 1]
        return self._optima[min(neighbours, key=lambda known: abs(known - price))]

    def _kept(self, price: float, point: Point) -> Floats:
        """The point's solution; or, if it breaks a rating that was left out, a fuller model's."""
        if not self._screen.passes(self.nlp, point.x):
            self._build()
            return self.optimum(price)
        if len(self._prices) > self._most_kept:
            # The one whose neighbours are closest together is missed least.
            gaps = np.subtract(self._prices[2:], self._prices[:-2])
            del self._optima[self._prices.pop(1 + int(gaps.argmin()))]
        if price not in self._optima:
            bisect.insort(self._prices, price)
        self._optima[price] = point
        return point.x
