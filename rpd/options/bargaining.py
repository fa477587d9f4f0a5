"""The search for the price, where options object to set points and so change the price curve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from rpd.errors import SolveError
from rpd.follower.purchase import Purchase
from rpd.leader.curve import Curve, Outcome
from rpd.leader.leader import Choice
from rpd.options.interface import Market, Settle, Settled, at_price

_MOST_SEARCHES, _MOST_RESTARTS = 40, 2
# A curve stands if the set points at its price give both parties what it promised, to this share.
_CLOSE = 0.02

# By the purchase as it was posed, before any objection.
Answers = Mapping[Purchase, Settled]


class Bargain(NamedTuple):
    """The curve's own answer at its price, and that of a run at the price if it is another."""

    curve: Curve
    choice: Choice
    answers: Sequence[Answers]


def bargain(
    market: Market,
    posed: Sequence[Purchase],
    lead: Callable[[Market], tuple[Curve, Choice]],
    settle: Settle,
    draft: Settle | None,
) -> Bargain:
    """Search, meet the objections at the chosen price, and search again if that has mattered.

    Blocks that were made at other prices may lead to a poorer optimum. So a run at the chosen price
    is made from the purchases as `posed`, and if it saves more, the search goes on from there.
    `draft` is a quicker way to settle, whose set points only steer the search.
    """

    def settled(way: Settle, purchases: Mapping[Purchase, Purchase]) -> Answers:
        return {it: way(now, at_price(price)) for it, now in purchases.items()}

    @cache
    def afresh(_price: float) -> Answers:
        return settled(settle, first)

    def outcome(answers: Answers) -> Outcome:
        return market.among(_purchases(answers)).respond(price, "rough")

    current = first = {it: it for it in posed}
    restarts = 0
    for _ in range(_MOST_SEARCHES):
        curve, choice = lead(market.among(current))
        promised, price = choice.fair, choice.fair.price
        if choice.buys_nothing:
            found: Answers = {it: Settled(now, now.baseline) for it, now in current.items()}
        elif draft:
            found = settled(draft, current)
        else:
            found = afresh(price) if current is first else settled(settle, current)
        if _purchases(found) == first and not choice.buys_nothing:
            found = afresh(price)
        if _purchases(found) == first:
            return Bargain(curve, choice, [found])
        close = _CLOSE * (abs(promised.savings) + promised.income) + curve.noise
        real, current = outcome(found), _purchases(found)
        if max(abs(real.savings - promised.savings), abs(real.income - promised.income)) > close:
            continue
        own = _unless_failed(afresh, price) or settled(settle, current)
        gain = outcome(own).savings - real.savings
        if gain > close and restarts < _MOST_RESTARTS:
            current, restarts = _purchases(own), restarts + 1
        elif choice.buys_nothing:
            return Bargain(curve, choice, [found])
        elif gain < -close:
            both = [settled(settle, current), own]
            fair = max(map(outcome, both), key=lambda it: it.savings)
            return Bargain(curve, _with_fair(choice, fair), both)
        else:
            return Bargain(curve, _with_fair(choice, outcome(own)), [own])
    raise SolveError(
        f"{posed[0].start.grid.case.name}: the set points at each of {_MOST_SEARCHES} prices in a "
        "row had to be tightened, which moved the price again; give a price of your own"
    )


def _unless_failed(afresh: Callable[[float], Answers], price: float) -> Answers | None:
    try:
        return afresh(price)
    except SolveError:
        return None


def _purchases(answers: Answers) -> dict[Purchase, Purchase]:
    return {posed: it.purchase for posed, it in answers.items()}


def _with_fair(choice: Choice, fair: Outcome) -> Choice:
    """With the outcome of the set points in place of the one that the curve had at their price."""
    outcomes = [fair if it is choice.fair else it for it in choice.outcomes]
    best = choice.genco_best and max(outcomes, key=lambda it: it.income)
    return replace(choice, outcomes=outcomes, fair=fair, genco_best=best)
