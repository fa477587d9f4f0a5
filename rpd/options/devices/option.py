"""Letting the TSO's devices move, and what that changes."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from rpd.errors import SolveError
from rpd.follower.dispatch import Dispatch
from rpd.follower.purchase import Purchase
from rpd.options.devices.purchase import DevicePurchase, devices_of
from rpd.options.interface import Deal, Option, Without
from rpd.options.outages.security import Security
from rpd.options.study import Study
from rpd.options.with_and_without import effect


class DeviceOption(Option):
    name, switches, tuning = "devices", ("devices",), ("switching_cost",)

    def prepared(self, purchase: Purchase) -> Purchase:
        return DevicePurchase(purchase, self.settings, partial(self._without, purchase))

    def preferred(self, deal: Deal, without: Without) -> Deal:
        """If no device moves, the smooth curve's gain is not there, and its price is not fair."""
        own, present = deal.purchase, devices_of(deal.purchase).present
        moves = any((it.devices != present).any() for it in (deal.dispatch, own.baseline))
        if moves or deal.scenarios or not (plain := without()):
            return deal
        # The copy keeps its baseline, and takes the cuts that stand behind the new dispatch.
        own = copy(own)
        own.blocks = plain.purchase.blocks
        dispatch = (
            own.baseline if plain.choice.buys_nothing else replace(plain.dispatch, devices=present)
        )
        return replace(plain, purchase=own, dispatches={own: dispatch})

    def study(self, deal: Deal, without: Without) -> Study:
        return _study(deal, without())

    def _without(self, purchase: Purchase, price: float) -> Dispatch | None:
        """With cuts of its own: those made where devices have moved would bind it for nothing."""
        plain = Purchase(purchase.start, self.switched_off(), purchase.blocks)
        security = Security(plain, self.advance) if self.settings.secure else None
        try:
            dispatch = plain.dispatch(price)
            while security and security.tightened(dispatch):
                dispatch = plain.dispatch(price)
        except SolveError:
            return None
        return dispatch


def _study(deal: Deal, plain: Deal | None) -> Study:
    """Where the devices go, and what they change against `plain`, the same run without them."""
    purchase, devices = deal.purchase, devices_of(deal.purchase)
    assert isinstance(purchase, DevicePurchase)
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
