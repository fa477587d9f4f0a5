"""A period as it would be with no limits across periods. The plan keeps its price."""

import json
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from rpd.day.plan.window_block import told_targets
from rpd.errors import SolveError
from rpd.grid.grid import State
from rpd.grid.topology import BASE_MVA
from rpd.market.deal import Deal
from rpd.market.devices.purchase import DevicePurchase, devices_of
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.leader.compromise import Utopia
from rpd.market.leader.curve import Curve, Outcome
from rpd.market.leader.leader import Choice
from rpd_numba.jit import Floats

_CHOSEN = ("fair", "genco_best", "exit")


class Device(NamedTuple):
    """Its steps as users give them, and the numbers of two: the case's, and the draft's."""

    steps: list[float]
    present: float
    drafted: float


@dataclass(frozen=True)
class Draft:
    """In JSON's types, so that it can wait on disk. The costs are the TSO's, per hour.

    With devices, `plain` is the draft of the same run without them, which `is_plain`.
    """

    price: float
    cost: float
    start_cost: float
    has_declined: bool
    state: list[list[float]]
    positions: list[float]
    targets: dict[str, float]
    devices: dict[str, Device]
    smooth_savings_alone: float
    leader: dict[str, Any]
    plain: "Draft | None" = None
    is_plain: bool = False

    @classmethod
    def of(cls, deal: Deal, plain: Deal | None = None) -> "Draft":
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
        declined, targets = bool(purchase.idle_reason), told_targets(deal.dispatch)
        devices = _devices(devices_of(purchase), deal.dispatch.devices)
        at, costs = deal.dispatch.state, (deal.total_cost, purchase.base_cost)
        point = [it.tolist() for it in (at.vm, at.va, at.p, at.q)], deal.dispatch.devices.tolist()
        draft = cls(deal.price, *costs, declined, *point, targets, devices, alone, leader)
        if plain:
            unmoved = {name: it._replace(drafted=it.present) for name, it in devices.items()}
            draft = replace(draft, plain=replace(cls.of(plain), devices=unmoved, is_plain=True))
        return cls.from_text(draft.to_text())  # so that one from the disk is the same

    @classmethod
    def from_text(cls, text: str) -> "Draft":
        def restored(stored: dict[str, Any]) -> "Draft":
            devices = {name: Device(*it) for name, it in stored["devices"].items()}
            plain = stored["plain"] and restored(stored["plain"])
            return replace(cls(**stored), devices=devices, plain=plain)

        return restored(json.loads(text))

    def to_text(self) -> str:
        return json.dumps(asdict(self), default=lambda number: number.item())

    def dispatch(self, purchase: Purchase) -> Dispatch:
        """Its set points, on a purchase that is posed as its own was."""
        start, devices, positions = purchase.start, devices_of(purchase), np.array(self.positions)
        state = State(*map(np.array, self.state))
        if not devices.names:
            return Dispatch(start, start.grid, state)
        switching = purchase.settings.switching_cost * float(devices.steps_moved(positions).sum())
        return Dispatch(start, devices.moved(start.grid, positions), state, positions, switching)

    def has_set_points_of(self, dispatch: Dispatch) -> bool:
        return dispatch.state.vm.tolist() == self.state[0]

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


def device_keys(devices: Devices) -> list[str]:
    """A tap changer and a shunt may have the same name."""
    kinds = ("tap" if it else "shunt" for it in devices.is_tap)
    return [f"{kind}:{name}" for kind, name in zip(kinds, devices.names, strict=True)]


def _devices(devices: Devices, positions: Floats) -> dict[str, Device]:
    if not devices.names:
        return {}
    present, drafted = map(devices.numbers_of, (devices.present, positions))
    return {
        name: Device(
            (devices.steps[k] * (1 if devices.is_tap[k] else BASE_MVA)).tolist(),
            present[k],
            drafted[k],
        )
        for k, name in enumerate(device_keys(devices))
    }


def _closed(*_: object) -> NoReturn:
    raise SolveError("the search is over")
