"""The follower's outcomes by price, kept consistent with each other."""

import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpd.errors import SolveError

Amounts = NDArray[np.float64]


@dataclass(slots=True)
class Outcome:
    """What a price buys, per hour.

    `income` is the sellers' margin: what the price brings them on top of their own offers.
    `benefit` is the fall in the TSO's costs, with those offers paid but not yet the margin.
    `loss_cost` and `offers` are for those who report the curve, and `details` are further amounts,
    by name, for a rule of the user's own. One that `is_rough` will do to plot and to bound with,
    but not as an answer.
    """

    price: float
    delta_q_mvar: float
    losses_mw: float
    benefit: float
    loss_cost: float = 0.0
    offers: float = 0.0
    is_rough: bool = False
    details: Mapping[str, float] | None = None
    income: float = field(init=False)
    savings: float = field(init=False)

    def __post_init__(self) -> None:
        self.income = self.price * self.delta_q_mvar
        self.savings = self.benefit - self.income

    @property
    def payment(self) -> float:
        return self.offers + self.income


class Columns(NamedTuple):
    """Outcomes as arrays."""

    price: Amounts
    delta_q_mvar: Amounts
    income: Amounts
    savings: Amounts

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Columns":
        return cls(*(np.fromiter(map(attrgetter(name), outcomes), float) for name in cls._fields))


# Where a solve starts: anywhere, at another price's solution, at its own rough one, or at Q0.
Origin = float | Literal["rough", "Q0"] | None
Respond = Callable[[float, Origin], Outcome]
# Names the prices that are asked for next, so that the follower can solve them together.
Expect = Callable[[Sequence[float]], None]


class Curve:
    """Outcomes in order of price. Differences in savings below `noise` are taken as rounding."""

    def __init__(self, respond: Respond, noise: float, expect: Expect = lambda _: None) -> None:
        self.respond, self._expect = respond, expect
        self.noise = noise
        self.failed: dict[float, str] = {}
        self._prices: list[float] = []
        self._outcomes: dict[float, Outcome] = {}

    def __iter__(self) -> Iterator[Outcome]:
        return iter([*map(self._outcomes.__getitem__, self._prices)])

    def __contains__(self, price: float) -> bool:
        """Whether the price has been tried."""
        return price in self._outcomes or price in self.failed

    def expect(self, prices: Iterable[float]) -> None:
        """A price that fails here is recorded when it is asked for."""
        if new := [price for price in prices if price not in self]:
            with suppress(SolveError):
                self._expect(new)

    def at(self, price: float) -> Outcome | None:
        """The outcome at a price, solved if need be; None, and a record, if that fails."""
        if price not in self._outcomes and price not in self.failed:
            try:
                self.update(self.respond(price, None))
            except SolveError as error:
                self.failed[price] = str(error)
        return self._outcomes.get(price)

    def finish(self, price: float) -> None:
        """Solve a rough outcome in full. If that fails, the price is left out like any other."""
        try:
            self.update(self.respond(price, "rough"))
        except SolveError as error:
            self.failed[price] = str(error)
            self._prices.remove(price)
            del self._outcomes[price]

    def update(self, outcome: Outcome) -> None:
        """Record an outcome, then solve again wherever a neighbour's dispatch would do better.

        A rise in Σ|ΔQ| is such a place: one of its two ends is a poor local optimum.
        """
        if outcome.price not in self._outcomes:
            bisect.insort(self._prices, outcome.price)
        self._outcomes[outcome.price] = outcome
        if outcome.savings < -self.noise:
            self._retry(outcome.price, "Q0")
        changed = [outcome.price]
        while changed:
            price = changed.pop()
            at = bisect.bisect_left(self._prices, price)
            for other in self._prices[at - 1 if at else 0 : at + 2]:
                if other != price:
                    if self._beats(other, price) and self._retry(price, other):
                        changed.append(price)
                    if self._beats(price, other) and self._retry(other, price):
                        changed.append(other)

    def _beats(self, good: float, poor: float) -> bool:
        """Whether the dispatch at `good` would save more at the price `poor` than its own does."""
        better, own = self._outcomes[good], self._outcomes[poor]
        extra_payment = poor * (better.delta_q_mvar - own.delta_q_mvar)
        return better.benefit - own.benefit - extra_payment > self.noise

    def _retry(self, price: float, origin: Origin) -> bool:
        try:
            again = self.respond(price, origin)
        except SolveError:
            return False
        improved = again.savings > self._outcomes[price].savings + self.noise
        if improved:
            self._outcomes[price] = again
        return improved

    def doubtful(self) -> list[float]:
        """Prices that still hold a poor local optimum."""
        pairs = zip(self._prices, self._prices[1:], strict=False)
        ordered = (pair for a, b in pairs for pair in ((a, b), (b, a)))
        return sorted({poor for good, poor in ordered if self._beats(good, poor)})
