"""A period as it would be with no limits across periods. The plan keeps its price."""

import json
from dataclasses import asdict, dataclass, fields
from typing import Any, NoReturn

from rpd.errors import SolveError
from rpd.market.deal import Deal
from rpd.market.devices.purchase import DevicePurchase
from rpd.market.leader.compromise import Utopia
from rpd.market.leader.curve import Curve, Outcome
from rpd.market.leader.leader import Choice

_CHOSEN = ("fair", "genco_best", "exit")


@dataclass(frozen=True)
class Draft:
    """In JSON's types, so that it can wait on disk. `cost` is the TSO's, per hour."""

    price: float
    cost: float
    positions: list[float]
    smooth_savings_alone: float
    leader: dict[str, Any]

    @classmethod
    def of(cls, deal: Deal) -> "Draft":
        choice, names = deal.choice, [it.name for it in fields(Outcome) if it.init]
        leader = {
            "outcomes": [{name: getattr(it, name) for name in names} for it in choice.outcomes],
            "chosen": [
                (it := getattr(choice, name)) and choice.outcomes.index(it) for name in _CHOSEN
            ],
            "utopia": choice.utopia and asdict(choice.utopia),
            "failed": list(deal.curve.failed.items()),
            "noise": deal.curve.noise,
        }
        purchase = deal.purchase
        alone = purchase.smooth_savings_alone if isinstance(purchase, DevicePurchase) else 0.0
        draft = cls(deal.price, deal.total_cost, deal.dispatch.devices.tolist(), alone, leader)
        return cls.from_text(draft.to_text())  # so that one from the disk is the same

    @classmethod
    def from_text(cls, text: str) -> "Draft":
        return cls(**json.loads(text))

    def to_text(self) -> str:
        return json.dumps(asdict(self), default=lambda number: number.item())

    def search(self, buys_nothing: bool) -> tuple[Curve, Choice]:
        """What the leader found."""
        outcomes = [Outcome(**it) for it in self.leader["outcomes"]]
        curve = Curve(_closed, self.leader["noise"])
        curve.failed.update(self.leader["failed"])
        for outcome in outcomes:
            curve.update(outcome)
        fair, *others = self.leader["chosen"]
        genco_best, exit = (None if k is None else outcomes[k] for k in others)
        utopia = self.leader["utopia"] and Utopia(**self.leader["utopia"])
        return curve, Choice(outcomes, outcomes[fair], buys_nothing, genco_best, exit, utopia)


def _closed(*_: object) -> NoReturn:
    raise SolveError("the search is over")
