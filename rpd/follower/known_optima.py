"""The optima that have been found, by price, and what they suggest for the next."""

import bisect
import math

from rpd.model.path import Point
from rpd_numba.jit import Floats

_KEPT_BYTES = 60e6
_FEWEST_KEPT, _MOST_KEPT = 8, 2000
# A straight line is trusted this many times as far as its two points are apart.
_REACH = 1.5


class KnownOptima(dict[float, Point]):
    def __init__(self) -> None:
        self._prices: list[float] = []

    def keep(self, price: float, point: Point) -> None:
        size = point.x.nbytes + point.z.nbytes + point.cost.nbytes
        if len(self) > min(max(_FEWEST_KEPT, _KEPT_BYTES / size), _MOST_KEPT):
            # The one whose neighbours are closest together is missed least.
            prices = self._prices
            at = min(range(1, len(prices) - 1), key=lambda k: prices[k + 1] - prices[k - 1])
            del self[prices.pop(at)]
        if price not in self:
            bisect.insort(self._prices, price)
        self[price] = point

    def nearest(self, price: float) -> Point | None:
        if not self or math.isinf(price):
            return None
        at = bisect.bisect(self._prices, price)
        neighbours = self._prices[max(at - 1, 0) : at + 1]
        return self[min(neighbours, key=lambda known: abs(known - price))]

    def start_for(self, price: float, cost: Floats) -> tuple[Point | None, Floats | None]:
        """A point inside the limits; and past the highest price, a bolder guess at its `z`."""
        prices = self._prices
        at = bisect.bisect(prices, price)
        if 0 < at < len(prices):
            low, high = self[prices[at - 1]], self[prices[at]]
            share = (price - prices[at - 1]) / (prices[at] - prices[at - 1])
            return Point(
                low.x + share * (high.x - low.x), low.z + share * (high.z - low.z), cost
            ), None
        if at >= 2 and (reach := (price - prices[-1]) / (prices[-1] - prices[-2])) < _REACH:
            before, last = self[prices[-2]], self[prices[-1]]
            return last, last.z + reach * (last.z - before.z)
        return self.nearest(price), None
