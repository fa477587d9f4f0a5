"""What the leader and the follower arrive at, before it is put into tables."""

from collections.abc import Callable
from dataclasses import dataclass

from rpd.follower.dispatch import Dispatch
from rpd.follower.purchase import Purchase
from rpd.leader.curve import Curve, Outcome
from rpd.leader.leader import Choice


@dataclass(frozen=True)
class Deal:
    """`dispatches` holds the set points of the case's own purchase, and of each scenario's."""

    purchase: Purchase
    scenarios: list[Purchase]
    curve: Curve
    choice: Choice
    dispatches: dict[Purchase, Dispatch]

    @property
    def price(self) -> float:
        return float(self.choice.fair.price)

    @property
    def dispatch(self) -> Dispatch:
        return self.dispatches[self.purchase]

    @property
    def outcome(self) -> Outcome:
        return self.purchase.outcome(self.price, self.dispatch)

    @property
    def total_cost(self) -> float:
        return self.purchase.cost(self.price, self.dispatch)


# Moves the progress bar on by one solve.
Advance = Callable[[], object]
