"""The search with no step size: bisection, steered by bounds that follow from concavity.

Σ|ΔQ| never rises with the price. So on [a, b] the savings are at most those at a, and
`income_bound` caps the income. An interval is halved only while those bounds say that it could hold
the answer.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from rpd.errors import SolveError
from rpd.leader.curve import Curve, Outcome
from rpd.leader.rules import Rule, Tchebycheff
from rpd.leader.sweep import has_exited, up_to_exit

# The plotted curve has no gap longer than this share of its width and height.
_LONGEST_GAP = 1 / 20
_MOST_FAILURES = 20

Promising = Callable[[Outcome, Outcome], bool]


def search(
    curve: Curve,
    first_price: float,
    tolerance: float,
    exit_mvar: float,
    rule: Rule,
) -> None:
    """Add prices to the curve until the exit, the best income and the compromise are bracketed."""

    def holds_exit(_: Sequence[Outcome]) -> Promising:
        return lambda a, b: a.delta_q_mvar >= exit_mvar > b.delta_q_mvar

    def is_coarse(points: Sequence[Outcome]) -> Promising:
        width = up_to_exit(points, exit_mvar)[-1].price
        height = points[0].delta_q_mvar
        return lambda a, b: (
            a.price < width
            and math.hypot((b.price - a.price) / width, (a.delta_q_mvar - b.delta_q_mvar) / height)
            > _LONGEST_GAP
        )

    def may_hold_more_income(_: Sequence[Outcome]) -> Promising:
        best = curve.best(lambda point: -point.income)
        # What the best price's own tolerance leaves open is not worth looking for elsewhere.
        enough = best.income + tolerance * best.delta_q_mvar
        return lambda a, b: a is best or b is best or income_bound(a, b) > enough

    def may_be_fairer(points: Sequence[Outcome]) -> Promising:
        points = up_to_exit(points, exit_mvar)
        if score := rule.score(points):
            best = curve.best(lambda point: score(point.income, point.savings))
            lowest = score(best.income, best.savings)
            return lambda a, b: score(income_bound(a, b), a.savings) <= lowest
        chosen = rule.choose(points)
        return lambda a, b: a.price <= chosen <= b.price

    if _reach_exit(curve, first_price, exit_mvar):
        for test in (is_coarse, holds_exit, may_hold_more_income, may_be_fairer):
            # A price that is solved again may start to buy, so the exit is sought anew each time.
            while _halve(curve, test, tolerance):
                _reach_exit(curve, first_price, exit_mvar)
        if isinstance(rule, Tchebycheff) and (crossing := rule.crossing(list(curve))):
            _solve(curve, crossing)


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


def _reach_exit(curve: Curve, first_price: float, exit_mvar: float) -> bool:
    """Double the price until nothing is bought. False if nothing is bought even for free."""
    free = curve.at(0.0)
    if free is None:
        raise SolveError(curve.failed[0.0])
    price = first_price
    outcome: Outcome | None = free
    while outcome is None or not has_exited(outcome, curve, exit_mvar):
        outcome = _solve(curve, price)
        price *= 2
    return outcome is not free


def _halve(curve: Curve, test: Callable[[Sequence[Outcome]], Promising], tolerance: float) -> bool:
    """Halve every promising interval, in order so that each solve starts near. False if none is."""
    promising = test(list(curve))
    wide = [(a, b) for a, b in pairwise(curve) if b.price - a.price > tolerance]
    added = [_split(curve, a.price, b.price) for a, b in wide if promising(a, b)]
    return any(added)


def _split(curve: Curve, low: float, high: float) -> bool:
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
