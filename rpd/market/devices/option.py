"""Letting the TSO's devices move, and what that changes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from rpd.errors import InputError, SolveError
from rpd.grid.grid import Grid
from rpd.market.devices.alone import StepSearch
from rpd.market.devices.purchase import Alone, DevicePurchase, MovingDevices
from rpd.market.devices.rounding import ladder, on_real_steps
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.interface import Deal, Option, Settle, Settled, Without, at_price
from rpd.market.study import Study
from rpd.market.with_and_without import effect


class DeviceOption(Option):
    name, switches, tuning = "devices", ("devices",), ("switching_cost", "max_steps", "step_cost")

    def check(self, grid: Grid) -> None:
        if not Devices.of(grid).names:
            raise InputError(
                f"{grid.case.name}: devices is on, but no live branch has "
                "tap_positions and no live shunt has steps_mvar; give some, or turn devices off"
            )

    def prepared(self, purchase: Purchase, settle: Settle) -> Purchase:
        """What the devices can do alone is found once, as no price has a say in it."""
        start, settings, blocks = purchase.start, purchase.settings, purchase.blocks
        devices = Devices.of(start.grid)
        moving = MovingDevices(start, settings, blocks, Alone(devices))
        common = start.grid.prices.common
        if common is not None and common <= 0:
            return moving
        smooth_savings = 0.0
        if smooth := _settled(settle, moving, _smooth_alone):
            moving, price = _moving(smooth.purchase), moving.prohibitive_price
            smooth_savings = moving.base_cost - moving.cost(price, smooth.dispatch)
        search = cache(StepSearch)

        def alone(switching: float) -> Settled | None:
            return _settled(settle, moving, lambda it: search(it).best(switching))

        found = map(alone, ladder(moving, moving.prohibitive_price))
        moved = [it.dispatch for it in found if it and it.dispatch.optimum]
        return MovingDevices(start, settings, blocks, Alone(devices, moved, smooth_savings))

    def finished(self, settled: Settled, posed: Purchase, price: float, settle: Settle) -> Settled:
        """The cheaper of real steps, and of the run without devices, which makes its own cuts."""
        moving = _moving(settled.purchase)
        if moving.idle_reason:
            return settled
        found = [_settled(settle, moving, partial(on_real_steps, price=price))]
        plain = Purchase(posed.start, self.switched_off(), posed.blocks)
        with suppress(SolveError):
            found.append(_staying_put(moving, settle(plain, at_price(price))))
        found.append(Settled(moving, moving.baseline))
        return min(filter(None, found), key=lambda it: it.cost(price))

    def preferred(self, deal: Deal, without: Without) -> Deal:
        """If no device moves, the smooth curve's gain is not there, and its price is not fair."""
        tried = deal.purchase
        assert isinstance(tried, DevicePurchase)
        present = tried.devices.present
        moves = any((it.devices != present).any() for it in (deal.dispatch, tried.baseline))
        if moves or deal.scenarios or not (plain := without()):
            return deal
        own, dispatch = _staying_put(tried, Settled(plain.purchase, plain.dispatch))
        dispatch = own.baseline if plain.choice.buys_nothing else dispatch
        return replace(plain, purchase=own, dispatches={own: dispatch})

    def study(self, deal: Deal, without: Without) -> Study:
        return _study(deal, without())


def _moving(purchase: Purchase) -> MovingDevices:
    assert isinstance(purchase, MovingDevices)
    return purchase


def _settled(
    settle: Settle, purchase: MovingDevices, solve: Callable[[MovingDevices], Dispatch]
) -> Settled | None:
    """None if this way of moving the devices leads nowhere."""
    try:
        return settle(purchase, lambda it: solve(_moving(it)))
    except SolveError:
        return None


def _smooth_alone(purchase: MovingDevices) -> Dispatch:
    smooth = purchase.smooth(purchase.prohibitive_price, purchase.settings.switching_cost)
    return smooth.dispatch if smooth else purchase.unmoved


def _staying_put(tried: DevicePurchase, plain: Settled) -> Settled:
    """An answer of the run without devices, counted as one of the run with them."""
    own = DevicePurchase(plain.purchase.start, tried.settings, plain.purchase.blocks, tried.alone)
    return Settled(own, replace(plain.dispatch, devices=own.devices.present))


def _study(deal: Deal, plain: Deal | None) -> Study:
    """Where the devices go, and what they change against `plain`, the same run without them."""
    purchase = deal.purchase
    assert isinstance(purchase, DevicePurchase)
    devices, money = purchase.devices, purchase.settings.currency
    steps = devices.steps_moved(deal.dispatch.devices)
    columns = {
        "kind": np.where(devices.is_tap, "tap", "shunt").tolist(),
        "unit": np.where(devices.is_tap, "ratio", "MVAr").tolist(),
        "setting0": devices.shown(devices.present),
        "setting_alone": devices.shown(purchase.baseline.devices),
        "setting": devices.shown(deal.dispatch.devices),
        "steps_moved": steps,
    }
    in_all = purchase.savings_alone + deal.outcome.savings
    comparison, compared = effect("the devices", deal, plain)
    numbers = {
        "devices_moved": int(np.count_nonzero(steps)),
        "savings_alone": purchase.savings_alone,
        "savings_alone_without_steps": purchase.smooth_savings_alone,
        "savings_in_all": in_all,
    }
    summary = (
        f"Moved: {numbers['devices_moved']} of {len(steps)}. Alone, with every unit at Q0, they "
        f"save {purchase.savings_alone:z.2f} {money}/h ({purchase.smooth_savings_alone:.2f} if "
        f"they had no steps). With the purchase, that is {in_all:z.2f} {money}/h. "
        f"{comparison}"
    )
    table = pd.DataFrame(columns, pd.Index(devices.names, name="device"))
    return Study(summary, numbers | compared, table)
