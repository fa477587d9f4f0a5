"""The optima that have been found, by price, and what they suggest for the next."""

import bisect
from copy import copy

import numpy as np

from rpd_numba.jit import Floats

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
    """Each optimum's `z`.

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
