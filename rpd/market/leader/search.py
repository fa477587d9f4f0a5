"""The search with no step size: bisection, steered by bounds that follow from concavity.

Σ|ΔQ| never rises with the price. So on [a, b] the savings are at most those at a, and
`income_bounds` caps the income. An interval is halved only while those bounds say that it could
hold the answer. The search goes in rounds, and a round's prices do not depend on each other, so the
follower can solve them at once.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpd.errors import SolveError
from rpd.market.leader.curve import Amounts, Columns, Curve, Outcome
from rpd.market.leader.rules import Rule, Tchebycheff
from rpd.market.leader.sweep import has_exited, up_to_exit

# The plotted curve has no gap longer than this share of its width and height.
_LONGEST_GAP = 1 / 20
_MOST_FAILURES = 20

# For each interval between two neighbouring prices, whether it is worth halving.
Promising = NDArray[np.bool_]


def search(
    curve: Curve,
    first_price: float,
    tolerance: float,
    exit_mvar: float,
    rule: Rule,
) -> None:
    """Add prices to the curve until the exit, the best income and the compromise are bracketed."""
    free = curve.at(0.0)
    if free is None:
        raise SolveError(curve.failed[0.0])
    if has_exited(free, curve, exit_mvar):
        return
    rounds = _Rounds(curve, first_price, tolerance, exit_mvar, rule)
    while rounds.add_prices():
        pass
    if isinstance(rule, Tchebycheff) and (crossing := rule.crossing(list(curve))):
        _solve(curve, crossing)


@dataclass
class _Rounds:
    curve: Curve
    first_price: float
    tolerance: float
    exit_mvar: float
    rule: Rule

    def add_prices(self) -> bool:
        """Double the price if the exit is not reached, and halve every promising interval.

        False if there was nothing left to solve.
        """
        doubled = self._next_doubling()
        self._read_curve()
        promising = self._is_coarse(math.inf) if doubled else self._promising()
        price, halved = self._at.price, np.flatnonzero(promising & self._is_wide)
        intervals = list(zip(price[halved].tolist(), price[halved + 1].tolist(), strict=True))
        self.curve.expect([*doubled, *(low + (high - low) / 2 for low, high in intervals)])
        for new in doubled:
            _solve(self.curve, new)
        added = [_split(self.curve, low, high) for low, high in intervals]
        return any(added) or bool(doubled)

    def _read_curve(self) -> None:
        self._outcomes = list(self.curve)
        self._at = at = Columns.of(self._outcomes)
        self._widths = at.price[1:] - at.price[:-1]
        self._is_wide = self._widths > self.tolerance

    def _promising(self) -> Promising:
        at, best = self._at, int(self._at.income.argmax())
        if self._finishes(best):
            return self._promising()
        bought, buys = up_to_exit(self._outcomes, self.exit_mvar), at.delta_q_mvar >= self.exit_mvar
        is_coarse, bounds = self._is_coarse(bought[-1].price), income_bounds(at)
        promising = is_coarse | (buys[:-1] & ~buys[1:])
        # What the best price's own tolerance leaves open is not worth looking for elsewhere.
        may_hold_more = bounds > at.income[best] + self.tolerance * at.delta_q_mvar[best]
        may_hold_more[_beside(best)] = True
        # Narrowing in on the best prices is wasted while a large gap may hide a higher income.
        if (is_coarse & may_hold_more & self._is_wide).any():
            return promising
        promising |= may_hold_more
        if score := self.rule.score(bought):
            scores = score(at.income, at.savings)
            if self._finishes(int(scores.argmin())):
                return self._promising()
            return promising | (score(bounds, at.savings[:-1]) <= scores.min())
        # A rule of the user's own is asked only when the rest of the curve stands.
        if (promising & self._is_wide).any():
            return promising
        chosen = self.rule.choose(bought)
        return (at.price[:-1] <= chosen) & (chosen <= at.price[1:])

    def _next_doubling(self) -> list[float]:
        """Empty once the exit is reached. A price that is solved again may start to buy anew."""
        price = self.first_price
        while price in self.curve:
            if (outcome := self.curve.at(price)) and has_exited(
                outcome, self.curve, self.exit_mvar
            ):
                return []
            price *= 2
        return [price]

    def _is_coarse(self, width: float) -> Promising:
        price, bought = self._at.price, self._at.delta_q_mvar
        gaps = np.hypot(self._widths / width, (bought[:-1] - bought[1:]) / bought[0])
        return (price[:-1] < width) & (gaps > _LONGEST_GAP)

    def _finishes(self, best: int) -> bool:
        """A best price moves in most rounds, so it is solved in full once it is bracketed."""
        outcome = self._outcomes[best]
        if not outcome.is_rough or self._is_wide[_beside(best)].any():
            return False
        self.curve.finish(outcome.price)
        self._read_curve()
        return True


def _beside(point: int) -> slice:
    """The intervals that end at it."""
    return slice(max(point - 1, 0), point + 1)


def income_bounds(at: Columns) -> Amounts:
    """The most income between each two neighbouring prices.

    Σ|ΔQ| falls from one end's value to the other's, and its mean is the slope of the savings. It
    can stay at the first only up to some price, and be no more than the mean at the last.
    """
    low, high, first, last = at.price[:-1], at.price[1:], at.delta_q_mvar[:-1], at.delta_q_mvar[1:]
    mean = (at.savings[:-1] - at.savings[1:]) / (high - low)
    falls = (first > mean) & (mean > last)
    share = (mean - last) / np.where(falls, first - last, 1.0)
    closer = np.maximum((low + share * (high - low)) * first, high * mean)
    return np.where(falls, closer, high * np.maximum(first, last))


def _split(curve: Curve, low: float, high: float) -> bool:
    """Solve the middle, or another price if that fails."""
    for share in (1 / 2, 1 / 3):
        price = low + share * (high - low)
        if low < price < high and _solve(curve, price):
            return True
    return False


def _solve(curve: Curve, price: float) -> Outcome | None:
    outcome = curve.at(price)
    if len(curve.failed) > _MOST_FAILURES:
        raise SolveError(f"{len(curve.failed)} prices failed: {[*curve.failed.values()][-1]}")
    return outcome
