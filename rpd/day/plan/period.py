"""One period under the plan's orders: its devices held, and its voltage targets within a window.

The price stays that of the draft. The start may lie outside the orders, so a search under them
would find a TSO that buys at any price.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from rpd.case import Case
from rpd.day.plan.draft import Draft
from rpd.day.plan.targets import Window
from rpd.day.plan.window_block import TargetWindow, target_nodes
from rpd.errors import SolveError
from rpd.findings import Finding
from rpd.market.deal import Deal, Settled
from rpd.market.devices.holding import Holder, Placement
from rpd.market.devices.purchase import Alone, DevicePurchase, MovingDevices
from rpd.market.devices.steps import without_devices
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.method import Method
from rpd.results.result import Result
from rpd.settings import Settings
from rpd_numba.jit import Floats

# Where losses cost nothing, the orders are met with the least shift: energy and Q both cost this.
_STAND_IN_PRICE = 1.0


class Orders(NamedTuple):
    positions: Floats | None = None
    window: Window | None = None


class Trial(NamedTuple):
    """What orders add to the draft's cost per hour, its slope by each position, and the targets."""

    cost: float
    slope: Floats
    targets: Floats


@dataclass(frozen=True)
class PlannedPeriod:
    """It keeps its model between orders, but no answer depends on those that came before."""

    case: Case
    settings: Settings
    unscaled: Case

    def draft(self) -> Draft:
        return Draft.of(self._method.deal(self.case))

    def trials(self, draft: Draft, several: list[Orders]) -> list[Trial | None]:
        """None for orders under which no set points are found."""
        return [self._trial(draft, orders) for orders in several]

    def result(
        self, draft: Draft, orders: Orders, step_cost: float, findings: list[Finding]
    ) -> Result:
        """`step_cost` is that of the steps into this period, per hour."""
        if findings and self.settings.strict:
            raise SolveError(f"{self.case.name}: {findings[0].text} Raise it, or turn strict off")
        purchase, dispatch = self._counted(draft, orders, step_cost)
        buys_nothing = dispatch.shifted_mvar < self.settings.exit_mvar
        if buys_nothing and orders.positions is None and orders.window is None:
            dispatch = purchase.baseline
        # The plan is for the case as given, so each scenario keeps its own answer to the price.
        scenarios = self._method.deal(self.case).scenarios if self.settings.scenarios else []
        searched = [purchase, *(it.purchase for it in scenarios)]
        deal = Deal(Settled(purchase, dispatch), scenarios, *draft.search(buys_nothing), searched)
        result = self._method.result(self.case, deal, findings)
        return replace(result, money=result.money | {"plan_cost": deal.total_cost - draft.cost})

    @cached_property
    def _method(self) -> Method:
        return Method(self.settings, unscaled=self.unscaled)

    @cached_property
    def _own(self) -> Purchase:
        return self._posed(self.settings)

    @cached_property
    def _solving(self) -> Purchase:
        common = self._own.start.grid.prices.common
        if common is None or common > 0:
            return self._own
        return self._posed(replace(self.settings, energy_price=_STAND_IN_PRICE, tolerance=None))

    def _posed(self, settings: Settings) -> Purchase:
        """Without the search for what the devices could do alone, which the orders overrule."""
        plain = Method(without_devices(settings), unscaled=self.unscaled).purchase(self.case)
        if not settings.devices:
            return plain
        return MovingDevices(
            plain.start, settings, plain.blocks, Alone(Devices.of(plain.start.grid))
        )

    def _price(self, draft: Draft) -> float:
        return draft.price if self._solving is self._own else _STAND_IN_PRICE

    def _settled(self, price: float, orders: Orders) -> Settled:
        purchase = self._solving
        if orders.window:
            ratio = price / purchase.settings.reference_price
            block = TargetWindow.of(purchase.start, orders.window, ratio)
            purchase = purchase.with_blocks([*purchase.blocks, block])
        solve = partial(self._dispatch, price, orders.positions)
        if settled := self._method.settle(purchase, solve, price):
            return settled
        if (
            not isinstance(purchase, DevicePurchase)
            or orders.positions is None
            or (orders.positions == purchase.devices.present).all()
        ):
            return Settled(purchase, purchase.baseline)
        raise SolveError(
            f"{self.case.name}: no secure set points were found with the devices where the day's "
            "plan has them; raise max_steps"
        )

    def _dispatch(self, price: float, positions: Floats | None, purchase: Purchase) -> Dispatch:
        base = self._solving
        if positions is None or not isinstance(base, MovingDevices):
            # A purchase remembers its optima, so it is only ever asked for one price.
            return purchase.dispatch(price)
        holder, smooth = Holder(purchase, base.devices), base.smooth(price, 0.0)
        held = holder.solve(price, positions, smooth.optimum) if smooth else None
        if held := held or holder.solve(price, positions):
            return held.dispatch
        raise SolveError(
            f"{self.case.name}: no set points were found with the devices where the day's plan "
            "has them; raise max_steps, or try the other engine"
        )

    def _trial(self, draft: Draft, orders: Orders) -> Trial | None:
        price = self._price(draft)
        try:
            purchase, dispatch = self._settled(price, orders)
        except SolveError:
            return None
        slope = np.empty(0)
        if isinstance(purchase, DevicePurchase) and dispatch.optimum:
            devices, at = purchase.devices, dispatch.devices
            slope = Placement(purchase, devices, at, dispatch.optimum).gradient
            slope += (
                self.settings.switching_cost * np.sign(at - devices.present) / devices.step_size
            )
        nodes = target_nodes(purchase.start)
        drafted = draft.cost if self._solving is self._own else purchase.base_cost
        targets = np.where(nodes >= 0, dispatch.state.vm[nodes], np.nan)
        return Trial(purchase.cost(price, dispatch) - drafted, slope, targets)

    def _counted(self, draft: Draft, orders: Orders, step_cost: float) -> Settled:
        """The answer at the period's real energy price, with the baseline that the orders leave."""
        own = self._own

        def counted(dispatch: Dispatch) -> Dispatch:
            dispatch = replace(dispatch, switching_cost=dispatch.switching_cost + step_cost)
            if self._solving is own:
                return dispatch
            grid = replace(dispatch.grid, prices=own.start.grid.prices)
            return replace(dispatch, start=own.start, grid=grid, optimum=None)

        purchase, dispatch = self._settled(self._price(draft), orders)
        purchase = purchase if self._solving is own else own
        if not isinstance(purchase, MovingDevices):
            return Settled(purchase, counted(dispatch))
        candidates = [counted(it) for it in self._alone(orders)]
        alone = Alone(purchase.devices, candidates, draft.smooth_savings_alone)
        purchase = MovingDevices(own.start, own.settings, purchase.blocks, alone)
        return Settled(purchase, counted(dispatch))

    def _alone(self, orders: Orders) -> list[Dispatch]:
        """The orders with every unit at Q0, if they can be met so."""
        try:
            found = self._settled(self._solving.settings.reference_price, orders).dispatch
        except SolveError:
            return []
        return [found] * (found.shifted_mvar < self.settings.exit_mvar)
