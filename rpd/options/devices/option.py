"""Letting the TSO's devices move, and what that changes."""

import numpy as np
import pandas as pd

from rpd.follower.purchase import Purchase
from rpd.options.devices.purchase import DevicePurchase, devices_of
from rpd.options.interface import Deal, Option, Without
from rpd.options.study import Study
from rpd.options.with_and_without import effect


class DeviceOption(Option):
    name, switches, tuning = "devices", ("devices",), ("switching_cost",)

    def prepared(self, purchase: Purchase) -> Purchase:
        return DevicePurchase(purchase.start, self.settings, purchase.blocks)

    def study(self, deal: Deal, without: Without) -> Study:
        return _study(deal, without())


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
