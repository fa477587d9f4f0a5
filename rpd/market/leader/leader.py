"""The leader: explores the price curve, and chooses the fair price."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from rpd.errors import SolveError
from rpd.market.leader.compromise import Utopia
from rpd.market.leader.curve import Columns, Curve, Origin, Outcome
from rpd.market.leader.rules import Rule, Tchebycheff, rule_of
from rpd.market.leader.search import income_bounds, search
from rpd.market.leader.sweep import sweep, up_to_exit
from rpd.settings import Settings

# Where the search starts doubling, as a share of the energy price. Any start finds the same prices.
_FIRST_PRICE_RATIO = 1 / 512
_MOST_CONFIRMATIONS = 10


@dataclass(frozen=True)
class Choice:
    """The prices that matter, among `outcomes`, which run from zero to the exit price.

    A price that was given has no others beside it, and only Tchebycheff's rule has a utopia.
    """

    outcomes: list[Outcome]
    fair: Outcome
    buys_nothing: bool
    genco_best: Outcome | None = None
    exit: Outcome | None = None
    utopia: Utopia | None = None

    def bracket(self, outcome: Outcome) -> list[float]:
        """The solved prices on either side."""
        at = [it.price for it in self.outcomes].index(outcome.price)
        around = self.outcomes[max(at - 1, 0) : at + 2]
        return [around[0].price, around[-1].price]

    def with_fair(self, fair: Outcome, buys_nothing: bool) -> "Choice":
        """With what the set points really give, in place of what the curve had at their price."""
        others = [it for it in self.outcomes if it.price != fair.price]
        outcomes = sorted([*others, fair], key=lambda it: it.price)
        best = self.genco_best and max(outcomes, key=lambda it: it.income)
        last = self.exit and outcomes[-1]
        return Choice(outcomes, fair, buys_nothing, best, last, self.utopia)

    def summary(self) -> dict[str, Any]:
        if self.genco_best is None or self.exit is None:
            return {}
        found = {
            "price_bracket": self.bracket(self.fair),
            "genco_price_bracket": self.bracket(self.genco_best),
            "exit_price_bracket": self.bracket(self.exit),
            "income_bound": float(income_bounds(Columns.of(self.outcomes)).max(initial=0.0)),
        }
        if self.utopia:
            found |= {"utopia_income": self.utopia.income, "utopia_savings": self.utopia.savings}
        return found


class Market(Protocol):
    """Whatever answers a price."""

    def respond(self, price: float, origin: Origin = None) -> Outcome: ...

    def expect(self, prices: Sequence[float]) -> None:
        """These prices are asked for next, in this order. Solving them together may be quicker."""

    def confirm(self, price: float) -> bool:
        """Whether the optimum stands up to a second test. If not, `respond` now gives a better."""


def lead(
    market: Market, settings: Settings, noise: float, advance: Callable[[], object]
) -> tuple[Curve, Choice]:
    """The leader's choice, made again whenever IPOPT finds a better optimum at the chosen price."""

    def respond(price: float, origin: Origin) -> Outcome:
        advance()
        return market.respond(price, origin)

    curve = Curve(respond, noise, market.expect)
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
    if settings.price is not None:
        given = _solved(curve, float(settings.price))
        return Choice([given], given, buys_nothing=given.delta_q_mvar < settings.exit_mvar)
    rule = rule_of(settings)
    _add_prices(curve, rule, settings)
    # Solving one price in full can change the choice, and even what its neighbours buy.
    while True:
        outcomes = up_to_exit(list(curve), settings.exit_mvar)
        if (last := outcomes[-1]).delta_q_mvar >= settings.exit_mvar:
            _add_prices(curve, rule, settings)
            continue
        price = last.price if len(outcomes) == 1 else rule.choose(outcomes)
        best = max(outcomes, key=lambda point: point.income)
        rough = [
            it for it in outcomes if it.is_rough and it.price in (price, best.price, last.price)
        ]
        if not rough:
            break
        curve.finish(rough[0].price)
    if (fair := _solved(curve, price)) not in outcomes:
        outcomes = sorted([*outcomes, fair], key=lambda point: point.price)
        best = max(best, fair, key=lambda point: point.income)
    utopia = rule.utopia(outcomes) if isinstance(rule, Tchebycheff) else None
    return Choice(outcomes, fair, fair.delta_q_mvar < settings.exit_mvar, best, last, utopia)


def _add_prices(curve: Curve, rule: Rule, settings: Settings) -> None:
    if settings.step is None:
        first_price = _FIRST_PRICE_RATIO * settings.reference_price
        search(curve, first_price, settings.price_tolerance, settings.exit_mvar, rule)
    else:
        sweep(curve, settings.step, settings.exit_mvar)


def _solved(curve: Curve, price: float) -> Outcome:
    if (outcome := curve.at(price)) and outcome.is_rough:
        curve.finish(price)
    if outcome := curve.at(price):
        return outcome
    raise SolveError(curve.failed[price])
