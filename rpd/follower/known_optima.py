"""The optima that have been found, by price, and what they suggest for the next."""

import bisect

from rpd.model.path import Point
from rpd_numba.jit import Floats

_KEPT_BYTES = 60e6
_FEWEST_KEPT, _MOST_KEPT = 8, 2000
# A straight line is trusted this many times as far as its two points are apart.
_REACH = 1.5
# A price above says less than two below, if it is this many times as far away.
_FAR = 100
# A slope that changes by a larger share than this has passed a corner.
_SMOOTH = 0.05


class KnownOptima(dict[float, Point]):
    def __init__(self) -> None:
        self._prices: list[float] = []

    def keep(self, price: float, point: Point) -> None:
        size = point.x.nbytes + point.z.nbytes + point.cost.nbytes
        if price not in self and len(self) > min(max(_FEWEST_KEPT, _KEPT_BYTES / size), _MOST_KEPT):
            # The one whose neighbours are closest together is missed least.
            prices = self._prices
            at = min(range(1, len(prices) - 1), key=lambda k: prices[k + 1] - prices[k - 1])
            del self[prices.pop(at)]
        if price not in self:
            bisect.insort(self._prices, price)
        self[price] = point

    def nearest(self, price: float) -> Point | None:
        if not self:
            return None
        at = bisect.bisect(self._prices, price)
        neighbours = self._prices[max(at - 1, 0) : at + 1]
        return self[min(neighbours, key=lambda known: abs(known - price))]

    def start_for(self, price: float, cost: Floats) -> tuple[Point | None, Floats | None]:
        """A point inside the limits; and where a sweep goes on, a bolder guess at its `z`."""
        prices = self._prices
        at = bisect.bisect(prices, price)
        if at >= 2:
            reach = (price - prices[at - 1]) / (prices[at - 1] - prices[at - 2])
            is_open = at == len(prices) or prices[at] - price > _FAR * (price - prices[at - 2])
            if reach < _REACH and is_open:
                before, last = self[prices[at - 2]], self[prices[at - 1]]
                return last, last.z + reach * (last.z - before.z)
        if not 0 < at < len(prices):
            return self.nearest(price), None
        low, high = self[prices[at - 1]], self[prices[at]]
        share = (price - prices[at - 1]) / (prices[at] - prices[at - 1])
        x, z = low.x + share * (high.x - low.x), low.z + share * (high.z - low.z)
        return Point(x, z, cost), None

    def bend_towards(self, price: float) -> Floats | float:
        """What a parabola through the three optima below `price` adds to the line's guess.

        Nothing if they lie around a corner, where a limit has switched.
        """
        at = bisect.bisect(self._prices, price)
        if at < 3:
            return 0.0
        a, b, c = self._prices[at - 3 : at]
        early, late = (self[b].z - self[a].z) / (b - a), (self[c].z - self[b].z) / (c - b)
        turn, size = late - early, len(self[c].x)
        is_smooth = abs(turn[:size]).max() < _SMOOTH * abs(late[:size]).max()
        return turn * ((price - c) * (price - b) / (c - a)) if is_smooth else 0.0
