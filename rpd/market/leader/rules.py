"""The rules by which a leader chooses among outcomes: Tchebycheff's, Nash's, or the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any, Protocol

import numpy as np
import pandas as pd

from rpd.errors import InputError
from rpd.market.leader.compromise import Utopia
from rpd.market.leader.curve import Amounts, Columns, Outcome
from rpd.rules import is_number
from rpd.settings import OWN_LEADER, Settings

# Judges incomes and savings. Lower is better, and more for either party is never worse.
Score = Callable[[Amounts, Amounts], Amounts]


class Rule(Protocol):
    """Each method is given the outcomes from price zero to the exit."""

    def score(self, outcomes: Sequence[Outcome]) -> Score | None:
        """What lets the search rule out whole intervals. None if nothing is known of the rule."""

    def choose(self, outcomes: Sequence[Outcome]) -> float:
        """The price. It may lie between those that are solved."""


@dataclass(frozen=True)
class Tchebycheff:
    """The least distance from the utopia point (eq. 18)."""

    factor: float
    weights: tuple[float, float]

    def utopia(self, outcomes: Sequence[Outcome]) -> Utopia:
        return Utopia.of(outcomes, self.factor, self.weights)

    def score(self, outcomes: Sequence[Outcome]) -> Score:
        gaps = self.utopia(outcomes).gaps
        return lambda income, savings: np.maximum(*gaps(income, savings))

    def choose(self, outcomes: Sequence[Outcome]) -> float:
        return outcomes[_lowest(self.score(outcomes), outcomes)].price

    def crossing(self, outcomes: Sequence[Outcome]) -> float | None:
        """A secant step to where both parties fall equally short, which settles the money too."""
        utopia = self.utopia(outcomes)
        best = outcomes[_lowest(self.score(outcomes), outcomes)]
        for a, b in pairwise(outcomes):
            if a is best or b is best:
                low, high = (utopia.lean(point) for point in (a, b))
                if low > 0 > high:
                    return a.price + (b.price - a.price) * low / (low - high)
        return None


@dataclass(frozen=True)
class Nash:
    """The largest product of what both parties gain over no purchase, each to its weight."""

    weights: tuple[float, float]

    def score(self, outcomes: Sequence[Outcome]) -> Score:
        first, second = (weight / sum(self.weights) for weight in self.weights)
        return lambda income, savings: -(income.clip(0) ** first) * savings.clip(0) ** second

    def choose(self, outcomes: Sequence[Outcome]) -> float:
        return outcomes[_lowest(self.score(outcomes), outcomes)].price


@dataclass(frozen=True)
class OwnRule:
    """The user's function, from a table of outcomes to a price."""

    function: Callable[[Any], Any]

    def score(self, outcomes: Sequence[Outcome]) -> None:
        return None

    def choose(self, outcomes: Sequence[Outcome]) -> float:
        names = ("price", "losses_mw", "delta_q_mvar", "income", "savings", "offers")
        table = pd.DataFrame({name: [getattr(it, name) for it in outcomes] for name in names})
        chosen = self.function(table.join(pd.DataFrame([it.details or {} for it in outcomes])))
        price = chosen.get("price") if isinstance(chosen, pd.Series) else chosen
        # A row's number would pass for a price, and `idxmax` is the easy way to return one.
        if not (is_number(price) and price >= 0) or isinstance(price, Integral):
            raise InputError(
                f"leader: the function returned {chosen!r:.60}; return a row of the table, or a "
                "price from 0 up as a float"
            )
        return float(price)


def _lowest(score: Score, outcomes: Sequence[Outcome]) -> int:
    at = Columns.of(outcomes)
    return int(score(at.income, at.savings).argmin())


def rule_of(settings: Settings) -> Rule:
    if callable(settings.leader):
        return OwnRule(settings.leader)
    if settings.leader == OWN_LEADER:
        raise InputError("settings: the leader's function was not stored; give it again")
    if settings.leader == "nash":
        return Nash(settings.weights)
    return Tchebycheff(settings.utopia_factor, settings.weights)
