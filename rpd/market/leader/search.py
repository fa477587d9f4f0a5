"""The search with no step size: bisection, steered by bounds that follow from concavity.

Σ|ΔQ| never rises with the price. So on [a, b] the savings are at most those at a, and
`income_bound` caps the income. An interval is halved only while those bounds say that it could hold
the answer. The search goes in rounds, and a round's prices do not depend on each other, so the
follower can solve them at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from rpd.errors import SolveError
from rpd.market.leader.curve import Curve, Outcome
from rpd.market.leader.rules import Rule, Score, Tchebycheff
from rpd.market.leader.sweep import has_exited, up_to_exit

# The plotted curve has no gap longer than this share of its width and height.
_LONGEST_GAP = 1 / 20
_MOST_FAILURES = 20

Interval = tuple[float, float]
Promising = Callable[[Outcome, Outcome], bool]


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


@dataclass(frozen=True)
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
        promising = self._intervals(self._is_coarse(math.inf)) if doubled else self._promising()
        self.curve.expect([*doubled, *(low + (high - low) / 2 for low, high in promising)])
        for price in doubled:
            _solve(self.curve, price)
        added = [_split(self.curve, low, high) for low, high in promising]
        return any(added) or bool(doubled)

    def _promising(self) -> list[Interval]:
        is_coarse = self._is_coarse(self._up_to_exit()[-1].price)
        tests = [is_coarse, self._holds_exit]
        # Narrowing in on the best prices is wasted while a large gap may hide a higher income.
        may_hold_more_income = self._may_hold_more_income()
        if self._intervals(lambda a, b: is_coarse(a, b) and may_hold_more_income(a, b)):
            return self._intervals(*tests)
        tests.append(may_hold_more_income)
        if score := self.rule.score(self._up_to_exit()):
            return self._intervals(*tests, self._may_be_fairer(score))
        # A rule of the user's own is asked only when the rest of the curve stands.
        return self._intervals(*tests) or self._intervals(self._holds_choice())

    def _intervals(self, *tests: Promising) -> list[Interval]:
        """Those that pass any of the tests, and are wider than the tolerance."""
        return [
            (a.price, b.price)
            for a, b in pairwise(self.curve)
            if b.price - a.price > self.tolerance and any(test(a, b) for test in tests)
        ]

    def _up_to_exit(self) -> list[Outcome]:
        return up_to_exit(list(self.curve), self.exit_mvar)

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

    def _holds_exit(self, a: Outcome, b: Outcome) -> bool:
        return a.delta_q_mvar >= self.exit_mvar > b.delta_q_mvar

    def _is_coarse(self, width: float) -> Promising:
        height = next(iter(self.curve)).delta_q_mvar
        return lambda a, b: (
            a.price < width
            and math.hypot((b.price - a.price) / width, (a.delta_q_mvar - b.delta_q_mvar) / height)
            > _LONGEST_GAP
        )

    def _may_hold_more_income(self) -> Promising:
        best = self._best(lambda point: -point.income)
        # What the best price's own tolerance leaves open is not worth looking for elsewhere.
        enough = best.income + self.tolerance * best.delta_q_mvar
        return lambda a, b: a is best or b is best or income_bound(a, b) > enough

    def _may_be_fairer(self, score: Score) -> Promising:
        best = self._best(lambda point: score(point.income, point.savings))
        lowest = score(best.income, best.savings)
        return lambda a, b: score(income_bound(a, b), a.savings) <= lowest

    def _holds_choice(self) -> Promising:
        chosen = self.rule.choose(self._up_to_exit())
        return lambda a, b: a.price <= chosen <= b.price

    def _best(self, key: Callable[[Outcome], float]) -> Outcome:
        """The best price moves in most rounds, so it is solved in full once it is bracketed."""
        best = min(self.curve, key=key)
        if best.is_rough and not self._intervals(lambda a, b: a is best or b is best):
            return self.curve.best(key)
        return best


def income_bound(a: Outcome, b: Outcome) -> float:
    """The most income between two prices.

    Σ|ΔQ| falls from one end's value to the other's, and its mean is the slope of the savings. It
    can stay at the first only up to some price, and be no more than the mean at the last.
    """
    mean = (a.savings - b.savings) / (b.price - a.price)
    if not a.delta_q_mvar > mean > b.delta_q_mvar:
        return b.price * max(a.delta_q_mvar, b.delta_q_mvar)
    share = (mean - b.delta_q_mvar) / (a.delta_q_mvar - b.delta_q_mvar)
    return max((a.price + share * (b.price - a.price)) * a.delta_q_mvar, b.price * mean)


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
