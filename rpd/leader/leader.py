"""The leader: explores the price curve, and chooses the fair price."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from rpd.leader.compromise import Utopia
from rpd.leader.curve import Curve, Outcome
from rpd.leader.search import income_bound, search
from rpd.leader.sweep import sweep
from rpd.settings import Settings

# Where the search starts doubling, as a share of the energy price. Any start finds the same prices.
_FIRST_PRICE_RATIO = 1 / 512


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


def lead(curve: Curve, settings: Settings) -> Choice:
    def utopia(outcomes: Sequence[Outcome]) -> Utopia:
        return Utopia.of(outcomes, settings.utopia_factor, settings.weights)

    if settings.step is None:
        first_price = _FIRST_PRICE_RATIO * settings.energy_price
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
