"""The leader: explores the price curve, and chooses the fair price."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

from rpd.errors import SolveError
from rpd.leader.compromise import Utopia
from rpd.leader.curve import Curve, Outcome
from rpd.leader.search import income_bound, search
from rpd.leader.sweep import sweep
from rpd.settings import Settings

# Where the search starts doubling, as a share of the energy price. Any start finds the same prices.
_FIRST_PRICE_RATIO = 1 / 512
_MOST_CONFIRMATIONS = 10


@dataclass(frozen=True)
class Choice:
    """The three prices that matter, among `outcomes`, which run from zero to the exit price."""

    outcomes: list[Outcome]
    utopia: Utopia
    fair: Outcome
    genco_best: Outcome
    exit: Outcome

    @property
    def buys_nothing(self) -> bool:
        """Whether nothing is bought even for free."""
        return len(self.outcomes) == 1

    def bracket(self, outcome: Outcome) -> list[float]:
        """The solved prices on either side."""
        at = self.outcomes.index(outcome)
        around = self.outcomes[max(at - 1, 0) : at + 2]
        return [around[0].price, around[-1].price]

    def summary(self) -> dict[str, Any]:
        bounds = (income_bound(a, b) for a, b in pairwise(self.outcomes))
        return {
            "price_bracket": self.bracket(self.fair),
            "genco_price_bracket": self.bracket(self.genco_best),
            "exit_price_bracket": self.bracket(self.exit),
            "income_bound": max(bounds, default=0.0),
            "utopia_income": self.utopia.income,
            "utopia_savings": self.utopia.savings,
        }


class Market(Protocol):
    """Whatever answers a price."""

    def respond(self, price: float, origin: float | None = None) -> Outcome: ...

    def confirm(self, price: float) -> bool:
        """Whether a second solver agrees. If it has done better, `respond` now gives that."""


def lead(
    market: Market, settings: Settings, noise: float, advance: Callable[[], object]
) -> tuple[Curve, Choice]:
    """The leader's choice, made again whenever IPOPT finds a better optimum at the chosen price."""

    def respond(price: float, origin: float | None) -> Outcome:
        advance()
        return market.respond(price, origin)

    curve = Curve(respond, noise)
    for _ in range(_MOST_CONFIRMATIONS):
        choice = explore(curve, settings)
        if market.confirm(choice.fair.price):
            return curve, choice
        curve.update(respond(choice.fair.price, None))
    raise SolveError(
        f"IPOPT keeps finding better local optima near the price {choice.fair.price:g}; "
        "use the engine 'ipopt'"
    )


def explore(curve: Curve, settings: Settings) -> Choice:
    def utopia(outcomes: Sequence[Outcome]) -> Utopia:
        return Utopia.of(outcomes, settings.utopia_factor, settings.weights)

    if settings.step is None:
        first_price = _FIRST_PRICE_RATIO * settings.reference_price
        search(curve, first_price, settings.price_tolerance, settings.exit_mvar, utopia)
    else:
        sweep(curve, settings.step, settings.exit_mvar)
    return choose(list(curve), settings)


def choose(outcomes: list[Outcome], settings: Settings) -> Choice:
    last = next(k for k, point in enumerate(outcomes) if point.delta_q_mvar < settings.exit_mvar)
    outcomes = outcomes[: last + 1]
    utopia = Utopia.of(outcomes, settings.utopia_factor, settings.weights)
    fair, best = min(outcomes, key=utopia.distance), max(outcomes, key=lambda point: point.income)
    return Choice(outcomes, utopia, fair, best, outcomes[-1])
