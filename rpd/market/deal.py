"""What the market hands on: set points with the purchase behind them, and the whole deal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.leader.curve import Curve, Outcome
from rpd.market.leader.leader import Choice

# Moves the progress bar on by one solve.
Advance = Callable[[], object]


class Settled(NamedTuple):
    """Set points, and the purchase that has given them."""

    purchase: Purchase
    dispatch: Dispatch

    def cost(self, price: float) -> float:
        return self.purchase.cost(price, self.dispatch)


# Gives a purchase's set points at one price.
Solve = Callable[[Purchase], Dispatch]
# Solves at that price until no outage is worse, if that is asked for. None if it finds no way.
Settle = Callable[[Purchase, Solve, float], Settled | None]


def at_price(price: float) -> Solve:
    return lambda purchase: purchase.dispatch(price)


@dataclass(frozen=True)
class Deal:
    """The chosen price, and the set points of the case's own purchase and of each scenario's.

    `searched` are the purchases that have made the curve. `unsecured` is the deal as it stood
    before the outages had a say.
    """

    own: Settled
    scenarios: Sequence[Settled]
    curve: Curve
    choice: Choice
    searched: Sequence[Purchase] = ()
    unsecured: "Deal | None" = None

    @property
    def purchase(self) -> Purchase:
        return self.own.purchase

    @property
    def dispatch(self) -> Dispatch:
        return self.own.dispatch

    @property
    def answers(self) -> list[Settled]:
        return [self.own, *self.scenarios]

    @property
    def price(self) -> float:
        return float(self.choice.fair.price)

    @property
    def outcome(self) -> Outcome:
        return self.purchase.outcome(self.price, self.dispatch)

    @property
    def total_cost(self) -> float:
        return self.own.cost(self.price)

    def has_set_points_of(self, other: "Deal") -> bool:
        pairs = zip(self.answers, other.answers, strict=True)
        return all(ours.dispatch is theirs.dispatch for ours, theirs in pairs)

    def with_each(self, change: Callable[[Settled], Settled]) -> "Deal":
        """With other set points. A scenario that equals the case shares the case's."""
        own = change(self.own)
        scenarios = [own if it is self.own else change(it) for it in self.scenarios]
        return replace(self, own=own, scenarios=scenarios)
