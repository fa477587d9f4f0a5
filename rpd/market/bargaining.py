"""The search for the price, where options object to set points and so change the price curve."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple, TypeVar

from rpd.errors import SolveError
from rpd.market.follower.purchase import Purchase
from rpd.market.interface import Market, Settle, Settled, at_price
from rpd.market.leader.curve import Curve, Outcome
from rpd.market.leader.leader import Choice

_MOST_SEARCHES, _MOST_RESTARTS = 40, 2
# Rival runs are made so many rungs from the price, on a ladder of powers of √2, so that searches
# share them. On a larger grid, each would take about as long as the search.
_RIVAL_RUNGS, _MOST_RIVAL_BUSES = (2, -2, 1, -1), 300
# A curve stands if the set points at its price give both parties what it promised, to this share.
_CLOSE = 0.02

_T = TypeVar("_T")

# By the purchase as it was posed, before any objection.
Answers = Mapping[Purchase, Settled]

# Searches a market for the fair price.
Lead = Callable[[Market], tuple[Curve, Choice]]


class Bargain(NamedTuple):
    """The curve's own answer at its price, and that of a run at the price if it is another.

    `searched` are the purchases that have made the curve.
    """

    curve: Curve
    choice: Choice
    answers: Sequence[Answers]
    searched: Sequence[Purchase]


def agree(
    market: Market, posed: Mapping[Purchase, Purchase], lead: Lead, settle: Settle
) -> Bargain:
    """Where no objection can move the price: it is given, or no option objects."""
    curve, choice = lead(market)
    found = _answers(settle, posed, choice)
    if _purchases(found) != posed:
        curve, choice = lead(market.among(_purchases(found)))
    return Bargain(curve, choice, [found], [it.purchase for it in found.values()])


class _Run(NamedTuple):
    """Drafts at one price, and what they buy."""

    answers: Answers
    outcome: Outcome

    def gain(self, other: "_Run") -> float:
        """Set points that pass at one price pass at any, so both are judged halfway."""
        ours, theirs = self.outcome, other.outcome
        price = (ours.price + theirs.price) / 2
        return replace(ours, price=price).savings - replace(theirs, price=price).savings

    def beats(self, other: "_Run", margin: float) -> bool:
        """For both parties, or for the TSO by `margin`."""
        ours, theirs = self.outcome, other.outcome
        is_better = ours.savings > theirs.savings and ours.income > theirs.income
        return (is_better and ours.price != theirs.price) or self.gain(other) > margin


class _Stand(NamedTuple):
    """A search whose curve stands: its `run` keeps the promise to within `close`."""

    curve: Curve
    choice: Choice
    searched: Mapping[Purchase, Purchase]
    run: _Run
    close: float

    @property
    def price(self) -> float:
        return self.choice.fair.price


@dataclass(frozen=True)
class Bargaining:
    """Meets the objections at a price, searches for the next, and repeats until the curve stands.

    Blocks that were made at other prices may lead to a poorer optimum. So rival runs are made from
    the purchases as `posed`, and if one saves more than the curve, the search goes on from there.
    `draft` is the first part of `settle`, whose set points only steer the search.
    """

    market: Market
    posed: Mapping[Purchase, Purchase]
    rough_price: Callable[[Market], float]
    lead: Lead
    settle: Settle
    draft: Settle

    def bargain(self) -> Bargain:
        run = cache(partial(_unless_failed, self._run))
        stand = self._stand(self._prepared())
        followed: set[float] = set()
        for _ in range(_MOST_RESTARTS):
            rivals = (it for it in self._rivals(stand, run) if it.outcome.price not in followed)
            if not (better := [it for it in rivals if it.beats(stand.run, stand.close)]):
                break
            rival = max(better, key=partial(_Run.gain, other=stand.run))
            followed.add(rival.outcome.price)
            other = _unless_failed(self._stand, _purchases(rival.answers))
            if other and other.run.beats(stand.run, 0):
                stand = other
        # With no block in the search, its run is the one at its own price.
        return self._concluded(stand, None if stand.searched == self.posed else run(stand.price))

    def _prepared(self) -> Mapping[Purchase, Purchase]:
        """The first objections move the price most, and a whole search would be wasted on them."""
        current, tried = self.posed, []
        with suppress(SolveError):
            while (price := self.rough_price(self.market.among(current))) not in tried:
                tried.append(price)
                current = _purchases(_settled(self.draft, current, price))
        return current

    def _stand(self, current: Mapping[Purchase, Purchase]) -> _Stand:
        for _ in range(_MOST_SEARCHES):
            curve, choice = self.lead(self.market.among(current))
            promised, found = choice.fair, _answers(self.draft, current, choice)
            real = self._outcome(found, promised.price)
            close = _CLOSE * (abs(promised.savings) + promised.income) + curve.noise
            gaps = real.savings - promised.savings, real.income - promised.income
            if max(map(abs, gaps)) <= close:
                return _Stand(curve, choice, current, _Run(found, real), close)
            current = _purchases(found)
        raise SolveError(
            f"{self._own.start.grid.case.name}: the set points at each of {_MOST_SEARCHES} prices "
            "in a row had to be tightened, which moved the price again; give a price of your own"
        )

    def _rivals(self, stand: _Stand, run: Callable[[float], _Run | None]) -> Iterator[_Run]:
        """Runs at and around its price. If the first two agree with it, there is one optimum."""
        if stand.searched == self.posed:
            return
        prices, gaps = [stand.price], []
        if stand.price > 0 and self._is_small:
            unit = self._own.settings.reference_price
            rung = round(2 * math.log2(stand.price / unit))
            prices += [unit * 2 ** ((rung + it) / 2) for it in _RIVAL_RUNGS]
        for rival in filter(None, map(run, prices)):
            yield rival
            gaps.append(abs(rival.gain(stand.run)))
            if len(gaps) > 1 and max(gaps) <= stand.close / 4:
                return

    def _run(self, price: float) -> _Run:
        answers = _settled(self.draft, self.posed, price)
        return _Run(answers, self._outcome(answers, price))

    def _concluded(self, stand: _Stand, own: _Run | None) -> Bargain:
        def finished(run: _Run) -> Answers:
            return _settled(self.settle, _purchases(run.answers), stand.price)

        curve, choice, searched = stand.curve, stand.choice, list(stand.searched.values())
        if choice.buys_nothing:
            return Bargain(curve, choice, [stand.run.answers], searched)
        answers = list(filter(None, [own and _unless_failed(finished, own)]))
        # On a large grid, the last rounds take too long to be made twice for a small gain.
        if self._is_small or not (own and answers and own.gain(stand.run) >= -stand.close):
            answers.insert(0, finished(stand.run))
        fair = max((self._outcome(it, stand.price) for it in answers), key=lambda it: it.savings)
        return Bargain(curve, _with_fair(choice, fair), answers, searched)

    def _outcome(self, answers: Answers, price: float) -> Outcome:
        return self.market.among(_purchases(answers)).respond(price, "rough")

    @property
    def _own(self) -> Purchase:
        return next(iter(self.posed))

    @property
    def _is_small(self) -> bool:
        return len(self._own.start.grid.case.buses) <= _MOST_RIVAL_BUSES


def _answers(settle: Settle, purchases: Mapping[Purchase, Purchase], choice: Choice) -> Answers:
    if choice.buys_nothing:
        return {posed: Settled(it, it.baseline) for posed, it in purchases.items()}
    return _settled(settle, purchases, choice.fair.price)


def _settled(settle: Settle, purchases: Mapping[Purchase, Purchase], price: float) -> Answers:
    return {posed: settle(it, at_price(price)) for posed, it in purchases.items()}


def _unless_failed(find: Callable[..., _T], *arguments: object) -> _T | None:
    try:
        return find(*arguments)
    except SolveError:
        return None


def _purchases(answers: Answers) -> dict[Purchase, Purchase]:
    return {posed: it.purchase for posed, it in answers.items()}


def _with_fair(choice: Choice, fair: Outcome) -> Choice:
    """With the outcome of the set points in place of the one that the curve had at their price."""
    outcomes = [fair if it is choice.fair else it for it in choice.outcomes]
    best = choice.genco_best and max(outcomes, key=lambda it: it.income)
    return replace(choice, outcomes=outcomes, fair=fair, genco_best=best)
