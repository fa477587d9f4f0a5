"""What an option is, and what it is given to study."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol

from rpd.case import Case
from rpd.grid.grid import Grid
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.leader import leader
from rpd.market.leader.curve import Curve, Outcome
from rpd.market.leader.leader import Choice
from rpd.market.model.problems import Block
from rpd.market.study import Study
from rpd.settings import Settings

# Moves the progress bar on by one solve.
Advance = Callable[[], object]


class Market(leader.Market, Protocol):
    @property
    def members(self) -> list[Purchase]:
        """The purchases that answer in place of the case's own, if any do."""

    def among(self, renewed: Mapping[Purchase, Purchase]) -> "Market":
        """The same market, with each of its purchases replaced."""


class Objection(NamedTuple):
    """What is wrong with a dispatch, and a block against it, if the option can make one.

    The block takes the place of any earlier one of its type.
    """

    reason: str
    block: Block | None


class Settled(NamedTuple):
    """Set points to which no option objects, and the purchase that has given them."""

    purchase: Purchase
    dispatch: Dispatch

    def cost(self, price: float) -> float:
        return self.purchase.cost(price, self.dispatch)


# Gives a purchase's set points at one price.
Solve = Callable[[Purchase], Dispatch]
# Solves again and again, until every objection is met.
Settle = Callable[[Purchase, Solve], Settled]


def at_price(price: float) -> Solve:
    return lambda purchase: purchase.dispatch(price)


@dataclass(frozen=True)
class Deal:
    """The chosen price, and the set points of the case's own purchase and of each scenario's.

    The curve is that of the purchases `searched`, which may have met other objections.
    """

    purchase: Purchase
    scenarios: list[Purchase]
    curve: Curve
    choice: Choice
    dispatches: dict[Purchase, Dispatch]
    searched: Sequence[Purchase]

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


# Runs the method again with the option switched off. None if that has no answer.
Without = Callable[[], Deal | None]


class Option(ABC):
    """One addition to the paper's method. It overrides the steps in which it has a part.

    It also serves the runs without another option. A purchase has the settings of its own run.
    """

    # The key of its study in a result.
    name: ClassVar[str]
    # The settings that turn it on, and those that only tune it.
    switches: ClassVar[tuple[str, ...]]
    tuning: ClassVar[tuple[str, ...]] = ()

    def __init__(self, settings: Settings, advance: Advance) -> None:
        self.settings, self.advance = settings, advance

    @classmethod
    def is_on(cls, settings: Settings) -> bool:
        return any(_is_given(getattr(settings, name)) for name in cls.switches)

    @classmethod
    def moves_set_points(cls) -> bool:
        """Whether it has a part in the follower's answer to a given price."""
        steps = ("prepared", "objection", "finished")
        return any(getattr(cls, step) is not getattr(Option, step) for step in steps)

    def switched_off(self) -> Settings:
        """The settings of the run that its study compares with."""
        names = (*self.switches, *self.tuning)
        return replace(self.settings, **{name: getattr(Settings, name) for name in names})

    def check(self, grid: Grid) -> None:  # noqa: B027
        """Refuse settings that do not fit the grid, before anything is solved."""

    def prepared(self, purchase: Purchase, settle: Settle) -> Purchase:
        """The purchase with the option's blocks, or its start."""
        return purchase

    def market(self, market: Market, own: Purchase, build: Callable[[Case], Purchase]) -> Market:
        """What answers the leader's prices. `build` prepares the purchase on another case."""
        return market

    @property
    def may_object(self) -> bool:
        return False

    def objection(self, purchase: Purchase, dispatch: Dispatch, is_draft: bool) -> Objection | None:
        """Why the dispatch may not stand, if that is so. A draft need only pass a quick test."""
        return None

    def finished(self, settled: Settled, posed: Purchase, price: float, settle: Settle) -> Settled:
        """Set points that can be sent, from the curve's. `posed` has met no objection yet."""
        return settled

    def preferred(self, deal: Deal, without: Without) -> Deal:
        """The deal that stands: this one, or one made from the run without the option."""
        return deal

    @abstractmethod
    def study(self, deal: Deal, without: Without) -> Study | None:
        """What it has found; None if the case gives it nothing to study."""


def _is_given(value: object) -> bool:
    return value is not None and value is not False and value != ()
