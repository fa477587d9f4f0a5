"""The utopia point, the Pareto front and the Tchebycheff choice (eqs. 16–18)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from rpd.market.leader.curve import Amounts, Outcome

_Money = TypeVar("_Money", float, Amounts)


@dataclass(frozen=True)
class Utopia:
    income: float
    savings: float
    weights: tuple[float, float]

    @classmethod
    def of(
        cls, outcomes: Iterable[Outcome], factor: float, weights: tuple[float, float]
    ) -> "Utopia":
        points = list(outcomes)
        best = max([it.income for it in points]), max([it.savings for it in points])
        return cls(factor * best[0], factor * best[1], weights)

    def gaps(self, income: _Money, savings: _Money) -> tuple[_Money, _Money]:
        """How far each party falls short, weighted."""
        return self.weights[0] * (self.income - income), self.weights[1] * (self.savings - savings)

    def lean(self, outcome: Outcome) -> float:
        """How much further the GenCos fall short than the TSO."""
        income_gap, savings_gap = self.gaps(outcome.income, outcome.savings)
        return income_gap - savings_gap

    def distance(self, outcome: Outcome) -> float:
        return max(self.gaps(outcome.income, outcome.savings))


def on_front(outcomes: Sequence[Outcome]) -> list[bool]:
    """For each outcome, whether no other is as good for both parties and better for one."""
    front = [False] * len(outcomes)
    best_income = -1.0
    for _, less_income, k in sorted((-it.savings, -it.income, k) for k, it in enumerate(outcomes)):
        front[k] = -less_income > best_income
        best_income = max(best_income, -less_income)
    return front
