"""One period under the plan's orders: its devices held, and its voltage targets within a window.

The price stays that of the draft. The start may lie outside the orders, so a search under them
would find a TSO that buys at any price.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from rpd.case import Case
from rpd.day.plan.draft import Draft, device_keys
from rpd.day.plan.targets import Window
from rpd.day.plan.window_block import TargetWindow, told_targets
from rpd.errors import SolveError
from rpd.findings import Finding
from rpd.grid.topology import BASE_MVA
from rpd.market.deal import Deal, Settled, Solve
from rpd.market.devices.holding import Holder, Placement
from rpd.market.devices.purchase import Alone, DevicePurchase, MovingDevices, devices_of
from rpd.market.devices.steps import without_devices
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.method import Method
from rpd.results.result import Result
from rpd.settings import Settings
from rpd_numba.jit import Floats

# Where losses cost nothing, the orders are met with the least shift: energy and Q both cost this.
# That is no real money, so against other periods' costs it only breaks ties.
_STAND_IN_PRICE, _TIE = 1.0, 1e-6
# A window that is missed by this much, in per unit, counts double against one that is just missed.
_FAR = 0.01
_MOST_SEARCHES = 4


class Orders(NamedTuple):
    """Each device's step number, and each unit's lowest and highest target, by name.

    With neither, the draft stands. With `stays`, the start does.
    """

    numbers: Mapping[str, float] | None = None
    window: Mapping[str, tuple[float, float]] | None = None
    stays: bool = False


class Trial(NamedTuple):
    """The TSO's cost per hour under some orders, its slope by each step number, and the targets."""

    cost: float
    slope: dict[str, float]
    targets: dict[str, float]


@dataclass(frozen=True)
class PlannedPeriod:
    """It keeps its model between orders, but no answer depends on those that came before."""

    case: Case
    method: Method

    def draft(self) -> Draft:
        """By a run of its own, as the searches' models are too large to keep for every period."""
        method, plain = Method(self._settings, unscaled=self.method.unscaled), None
        deal = method.deal(self.case)
        if self._settings.devices:
            plain = method.other_deal(self.case, without_devices(self._settings))
        return Draft.of(deal, plain)

    def trials(self, draft: Draft, several: list[Orders]) -> list[Trial | None]:
        """None for orders under which no set points are found."""
        own = self._plain if draft.is_plain else self
        return [own._trial(draft, orders) for orders in several]

    def result(
        self, draft: Draft, orders: Orders, step_cost: float, free_cost: float, found: list[Finding]
    ) -> Result:
        """Per hour, `step_cost` is that of the steps into it, and `free_cost` that with no plan."""
        deal = (self._plain if draft.is_plain else self)._ordered(draft, orders)
        if draft.is_plain:
            deal = deal.with_each(self._with_unmoved_devices)
        if step_cost:
            paid = replace(deal.dispatch, switching_cost=deal.dispatch.switching_cost + step_cost)
            deal = replace(deal, own=Settled(_paying(deal.purchase, step_cost), paid))
        result = self.method.result(self.case, deal, found)
        return replace(result, money=result.money | {"plan_cost": deal.total_cost - free_cost})

    @property
    def _settings(self) -> Settings:
        return self.method.settings

    @cached_property
    def _deal(self) -> Deal:
        return self.method.deal(self.case)

    @cached_property
    def _plain(self) -> "PlannedPeriod":
        return PlannedPeriod(self.case, self.method.under(without_devices(self._settings)))

    @cached_property
    def _own(self) -> Purchase:
        """Without the search for what the devices could do alone, which the orders overrule."""
        if not self._settings.devices:
            return self.method.purchase(self.case)
        plain = self._plain._own
        alone = Alone(Devices.of(plain.start.grid))
        return MovingDevices(plain.start, self._settings, plain.blocks, alone)

    @cached_property
    def _solving(self) -> "PlannedPeriod":
        common = self._own.start.grid.prices.common
        if common is None or common > 0:
            return self
        settings = replace(self._settings, energy_price=_STAND_IN_PRICE, tolerance=None)
        return PlannedPeriod(self.case, Method(settings, unscaled=self.method.unscaled))

    def _price(self, draft: Draft) -> float:
        """A period that has declined to buy shifts no more than its orders need."""
        return self._solving._settings.reference_price if draft.has_declined else draft.price

    def _trial(self, draft: Draft, orders: Orders) -> Trial | None:
        try:
            purchase, found = self._found(draft, orders)
        except SolveError:
            return None
        devices, cost = devices_of(purchase), self._own.cost(draft.price, self._counted(found))
        slope = np.zeros(len(devices.names))
        if found.optimum and "devices" in found.optimum.nlp.rows:
            slope = Placement(purchase, devices, found.devices, found.optimum).gradient
            moved = np.sign(found.devices - devices.present)
            slope += self._settings.switching_cost * moved / devices.step_size
            at = devices.numbers_of(found.devices)
            gaps = devices.at_numbers(at + 0.5) - devices.at_numbers(at - 0.5)
            widths = np.minimum(at + 0.5, devices.counts - 1) - np.maximum(at - 0.5, 0)
            slope *= gaps / np.where(widths, widths, 1)
        if self._solving is not self:
            cost, slope = cost + _TIE * purchase.cost(_STAND_IN_PRICE, found), _TIE * slope
        slopes = dict(zip(device_keys(devices), slope.tolist(), strict=True))
        return Trial(cost, slopes, told_targets(found))

    def _ordered(self, draft: Draft, orders: Orders) -> Deal:
        if orders == Orders():
            return self._deal
        purchase, found = self._found(draft, orders)
        if not (found.optimum or orders.stays) and draft.has_set_points_of(found):
            return self._deal
        purchase, dispatch = purchase if self._solving is self else self._own, self._counted(found)
        if draft.has_declined:  # so it is no optimum at the draft's price
            dispatch = replace(dispatch, optimum=None) if dispatch.optimum else dispatch
        if isinstance(purchase, DevicePurchase):
            alone = Alone(purchase.devices, self._alone(orders), draft.smooth_savings_alone)
            purchase = type(purchase)(self._own.start, self._settings, purchase.blocks, alone)
        # The plan is for the case as given, so each scenario keeps its own answer to the price.
        scenarios = self._deal.scenarios if self._settings.scenarios else []
        searched = [purchase, *(it.purchase for it in scenarios)]
        search = draft.search(dispatch.shifted_mvar < self._settings.exit_mvar)
        return Deal(Settled(purchase, dispatch), scenarios, *search, searched)

    def _found(self, draft: Draft, orders: Orders) -> Settled:
        if orders.stays:
            return Settled(self._own, self._own.baseline)
        drafted = None if draft.has_declined else draft.dispatch(self._own)
        return self._solving._settled(self._price(draft), orders, drafted)

    def _settled(self, price: float, orders: Orders, drafted: Dispatch | None) -> Settled:
        """The search for secure set points sets out from the `drafted` ones, or from the start."""
        purchase, devices, positions = self._own, devices_of(self._own), None
        if orders.numbers:
            positions = devices.at_numbers(
                np.array([*map(orders.numbers.get, device_keys(devices))])
            )
        names = purchase.start.grid.fleet.names
        bounds = [(orders.window or {}).get(name, (np.nan, np.nan)) for name in names]
        window, blocks = Window(*np.array(bounds).T), list(purchase.blocks)
        if orders.window:
            ratio = price / self._settings.reference_price
            blocks.append(TargetWindow.of(purchase.start, window, ratio))
        purchase = purchase.with_blocks(blocks) if orders.window else purchase
        solve = partial(self._dispatch, price, positions)
        if not self._settings.secure:
            return Settled(purchase, solve(purchase))

        def is_held(dispatch: Dispatch) -> bool:
            return positions is None or np.allclose(dispatch.devices, positions, 0, 1e-9)

        def faults(dispatch: Dispatch) -> float:
            targets = told_targets(dispatch) if orders.window else {}
            missed = window.missed_by(np.array([targets.get(name, np.nan) for name in names]))
            return (missed > 0) + missed / _FAR + (not is_held(dispatch))

        secure = [Settled(self._own, it) for it in (self._own.baseline, drafted) if it]
        least = np.inf
        # A search ends a little short of a window that it must creep up to, so another goes on.
        for _ in range(_MOST_SEARCHES if orders.window else 1):
            self._search(purchase, solve, price, faults, secure)
            last, least = least, min(faults(it.dispatch) for it in secure)
            if not 0 < least < last:
                break
        if held := [it for it in secure if is_held(it.dispatch)]:
            return min(
                held, key=lambda it: (faults(it.dispatch), purchase.cost(price, it.dispatch))
            )
        raise SolveError(
            f"{self.case.name}: no secure set points were found with the devices where the day's "
            "plan has them; raise max_steps"
        )

    def _search(
        self,
        purchase: Purchase,
        solve: Solve,
        price: float,
        faults: Callable[[Dispatch], float],
        secure: list[Settled],
    ) -> None:
        """Add to the `secure` answers. Meeting the orders outweighs any money that is at stake."""
        first, known = solve(purchase), [it.dispatch for it in secure]
        stake = 2 * np.ptp([purchase.cost(price, it) for it in (first, *known)]) + _TIE
        if price >= self._settings.reference_price:  # no shift pays, so any may be needed
            stake += price * BASE_MVA * purchase.start.grid.fleet.rating.sum()

        def cost(dispatch: Dispatch) -> float:
            return purchase.cost(price, dispatch) + stake * faults(dispatch)

        found = self.method.security.guard(purchase.start, not purchase.start.is_insecure).secured(
            purchase, lambda it: first if it is purchase else solve(it), cost, min(known, key=cost)
        )
        secure += [found] if found else []

    def _dispatch(self, price: float, positions: Floats | None, purchase: Purchase) -> Dispatch:
        base = self._own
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

    def _counted(self, dispatch: Dispatch) -> Dispatch:
        """At the period's real energy price."""
        start = self._own.start
        if self._solving is self or dispatch.start is start:
            return dispatch
        if dispatch is self._solving._own.baseline:
            return self._own.baseline
        grid = replace(dispatch.grid, prices=start.grid.prices)
        return replace(dispatch, start=start, grid=grid, optimum=None)

    def _alone(self, orders: Orders) -> list[Dispatch]:
        """The orders with every unit at Q0, if they can be met so."""
        solving = self._solving
        try:
            found = solving._settled(solving._settings.reference_price, orders, None).dispatch
        except SolveError:
            return []
        return [self._counted(found)] * (found.shifted_mvar < self._settings.exit_mvar)

    def _with_unmoved_devices(self, plain: Settled) -> Settled:
        start, blocks = plain.purchase.start, plain.purchase.blocks
        own = DevicePurchase(start, self._settings, blocks, Alone(Devices.of(start.grid)))
        own.idle_reason = plain.purchase.idle_reason
        return Settled(own, replace(plain.dispatch, devices=own.devices.present))


def _paying(purchase: Purchase, step_cost: float) -> Purchase:
    """What the devices do alone takes the same steps into the period."""
    assert isinstance(purchase, DevicePurchase)
    candidates = [
        replace(it, switching_cost=it.switching_cost + step_cost)
        for it in purchase.alone.candidates
    ]
    alone = replace(purchase.alone, candidates=candidates)
    return type(purchase)(purchase.start, purchase.settings, purchase.blocks, alone)
