"""Purchases on a grid with devices. Their savings count from what the devices would save alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rpd.grid.topology import BASE_MVA
from rpd.market.devices.holding import Holder, Placement
from rpd.market.devices.switchgear import Controls, Devices, freed
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.optimiser import Optimiser
from rpd.market.follower.purchase import Purchase
from rpd.market.leader.curve import Origin, Outcome
from rpd.market.model.problems import Block
from rpd.market.start.start import Start
from rpd.settings import Settings
from rpd.solver.optimum import Optimum


@dataclass(frozen=True)
class Alone:
    """Dispatches that move devices but buy nothing, and what they would save with no steps."""

    devices: Devices
    candidates: Sequence[Dispatch] = ()
    smooth_savings: float = 0.0


class DevicePurchase(Purchase):
    """The devices stay put in its follower, though they may move in its baseline."""

    def __init__(
        self,
        start: Start,
        settings: Settings,
        blocks: Sequence[Block],
        alone: Alone,
        hint: Optimum | None = None,
    ) -> None:
        super().__init__(start, settings, blocks, hint)
        self.devices, self.alone = alone.devices, alone
        self.unmoved = Dispatch(start, start.grid, start.state, self.devices.present)

    def with_blocks(self, blocks: Sequence[Block], hint: Optimum | None = None) -> "DevicePurchase":
        return type(self)(self.start, self.settings, blocks, self.alone, hint)

    @cached_property
    def baseline(self) -> Dispatch:
        return min([self.unmoved, *self.alone.candidates], key=partial(self.cost, 0.0))

    @property
    def smooth_savings_alone(self) -> float:
        """Real steps are smooth positions too, should the solver have missed them."""
        return max(self.alone.smooth_savings, self.savings_alone)


class MovingDevices(DevicePurchase):
    """The devices move smoothly, which keeps the price curve concave."""

    @cached_property
    def optimiser(self) -> Optimiser:
        per_step = self.settings.switching_cost / (self.settings.reference_price * BASE_MVA)
        blocks: list[Block] = [Controls(self.devices, per_step), *self.blocks]
        basis = replace(self.start.basis, grid=freed(self.start.grid))
        return Optimiser(basis, self.tariff, blocks, self.settings, self.hint)

    @cached_property
    def holder(self) -> Holder:
        return Holder(self, self.devices)

    @property
    def prohibitive_price(self) -> float:
        """At the price of energy itself, no shift would pay."""
        return self.settings.reference_price

    def respond(self, price: float, origin: Origin = None) -> Outcome:
        outcome = super().respond(price, origin)
        if self.idle_reason or self.baseline is self.unmoved:
            return outcome
        outcome = replace(outcome, benefit=outcome.benefit - self._saved_alone)
        # The baseline is always open to the TSO, also where tangents or a local optimum hide it.
        return outcome if outcome.savings >= 0 else self.idle_outcome(price)

    @cached_property
    def _saved_alone(self) -> float:
        return self.savings_alone

    def dispatch(self, price: float) -> Dispatch:
        if self.idle_reason:
            return self.baseline
        optimum = self.optimiser.marginal(price)
        return Placement(self, self.devices, optimum.x[optimum.nlp.x["devices"]], optimum).dispatch

    def with_devices_held(self, price: float, dispatch: Dispatch) -> Dispatch | None:
        held = self.holder.solve(price, dispatch.devices, dispatch.optimum)
        return held.dispatch if held else None

    def smooth(self, price: float, switching: float) -> Placement | None:
        """The optimum at any cost of a step. The real cost has no say in where it starts."""
        if (price, switching) not in self._smooth:
            present, every = self.devices.present, np.ones(len(self.devices.names), bool)
            free = self.smooth(price, 0.0) if switching else None
            near = free.optimum if free else self.hint
            solve = partial(self.holder.solve, price, present, free=every, switching=switching)
            # The start is within the limits, so a failure is the solver's.
            found = (solve(near) if near else None) or solve(None)
            self._smooth[price, switching] = found
        return self._smooth[price, switching]

    @cached_property
    def _smooth(self) -> dict[tuple[float, float], Placement | None]:
        return {}

    def cost_if(self, price: float, switching: float, dispatch: Dispatch) -> float:
        """The cost if a step cost `switching`."""
        steps = self.devices.steps_moved(dispatch.devices).sum()
        return self.cost(price, replace(dispatch, switching_cost=switching * steps))


def devices_of(purchase: Purchase) -> Devices:
    if isinstance(purchase, DevicePurchase):
        return purchase.devices
    return Devices.of(purchase.start.grid, wanted=False)
