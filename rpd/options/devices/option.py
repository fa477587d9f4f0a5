"""Letting the TSO's devices move, and what that changes."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from rpd.errors import SolveError
from rpd.follower.dispatch import Dispatch
from rpd.follower.purchase import Purchase
from rpd.options.devices.purchase import DevicePurchase, UnmovedDevices, devices_of
from rpd.options.interface import Deal, Option, Settle, Without
from rpd.options.study import Study
from rpd.options.with_and_without import effect


class DeviceOption(Option):
    name, switches, tuning = "devices", ("devices",), ("switching_cost",)

    def prepared(self, purchase: Purchase, settle: Settle) -> Purchase:
        @lru_cache(1)
        def without(price: float) -> Dispatch | None:
            """With cuts of its own: those made where devices have moved would bind for nothing."""
            try:
                plain = Purchase(purchase.start, self.switched_off(), purchase.blocks)
                return settle(plain, price).dispatch
            except SolveError:
                return None

        return DevicePurchase(purchase, self.settings, without)

    def preferred(self, deal: Deal, without: Without) -> Deal:
        """If no device moves, the smooth curve's gain is not there, and its price is not fair."""
        tried, present = deal.purchase, devices_of(deal.purchase).present
        assert isinstance(tried, DevicePurchase)
        moves = any((it.devices != present).any() for it in (deal.dispatch, tried.baseline))
        if moves or deal.scenarios or not (plain := without()):
            return deal
        own = UnmovedDevices(plain.purchase, tried)
        dispatch = (
            own.baseline if plain.choice.buys_nothing else replace(plain.dispatch, devices=present)
        )
        return replace(plain, purchase=own, dispatches={own: dispatch})

    def study(self, deal: Deal, without: Without) -> Study:
        return _study(deal, without())


def _study(deal: Deal, plain: Deal | None) -> Study:
    """Where the devices go, and what they change against `plain`, the same run without them."""
    purchase, devices = deal.purchase, devices_of(deal.purchase)
    assert isinstance(purchase, DevicePurchase | UnmovedDevices)
    money = purchase.settings.currency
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
        f"they had no steps). With the purchase, the TSO saves {in_all:z.2f} {money}/h in all. "
        f"{comparison}"
    )
    table = pd.DataFrame(columns, pd.Index(devices.names, name="device"))
    return Study(summary, numbers | compared, table)
