"""What reserves, devices and scenarios have changed. The first two compare with a run without."""

from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd

from rpd.errors import SolveError, name_list
from rpd.grid.grid import State
from rpd.grid.topology import BASE_MVA
from rpd.market.deal import Deal
from rpd.market.devices.purchase import DevicePurchase
from rpd.market.follower.dispatch import replay
from rpd.market.follower.purchase import Purchase
from rpd.market.model.problems import state_of
from rpd.market.reserves import WAYS, Reserves
from rpd.market.scenarios import probabilities, within
from rpd.market.study import Study

_BINDING = 1e-4


def effect(option: str, deal: Deal, plain: Deal | None) -> tuple[str, dict[str, float]]:
    """A sentence, and its numbers. `plain` is None if the run without the option failed."""
    if plain is None:
        return f"The run without {option} has no answer to compare with.", {}
    money = deal.purchase.settings.currency
    numbers = {
        "price_without": plain.price,
        "savings_without": plain.outcome.savings,
        "extra_cost": deal.total_cost - plain.total_cost,
    }
    sentence = (
        f"Without {option}, the fair price is {plain.price:.4f} {money}/MVArh and the savings are "
        f"{plain.outcome.savings:z,.2f} {money}/h."
    )
    return sentence, numbers


def reserve_study(deal: Deal, without: Callable[[], Deal | None]) -> Study:
    """What is held, and what that costs against the same run with no reserve."""
    plain = None
    with suppress(SolveError):
        plain = deal if _changes_nothing(deal) else None
    plain = plain or without()
    reserves = _reserves_of(deal.purchase)
    start, areas, money = deal.purchase.start, reserves.areas, deal.purchase.settings.currency
    before, after = areas.room(start.grid, start.state), areas.room(start.grid, deal.dispatch.state)
    columns = {}
    for k, way in enumerate(WAYS):
        columns[f"required_{way}_mvar"] = reserves.required[k] * BASE_MVA
        columns[f"room_{way}0_mvar"] = before[k] * BASE_MVA
        columns[f"room_{way}_mvar"] = after[k] * BASE_MVA
    binds = ((after < reserves.required + _BINDING) & (reserves.required > 0)).any(axis=0)
    table = pd.DataFrame(columns | {"binds": binds}, pd.Index(areas.names, name="area"))
    comparison, numbers = effect("the reserve", deal, plain)
    binding = name_list(table.index[table["binds"]].map(repr)) or "none"
    summary = f"Each area with a unit holds its reserve. It binds in: {binding}. {comparison}"
    if plain and abs(start.losses_mw - plain.purchase.start.losses_mw) > 1e-3:
        summary += (
            " The starting set points moved to hold it, so the TSO's whole cost changes by "
            f"{numbers['extra_cost']:+.2f} {money}/h."
        )
    return Study(summary, numbers, table)


def _changes_nothing(deal: Deal) -> bool:
    """Whether the reserves bind at no price, so that a run without them would repeat the deal."""
    for purchase, dispatch in (deal.own, *deal.scenarios):
        if _reserves_of(purchase).has_moved_start or purchase.idle_reason:
            return False
        if _binds(purchase, dispatch.state) or _binds(purchase, purchase.baseline.state):
            return False
    for purchase, outcome in product(deal.searched, deal.choice.outcomes):
        x = purchase.optimiser.estimate(outcome.price).x
        if _binds(purchase, state_of(purchase.optimiser.problem.nlp, x)):
            return False
    return True


def _binds(purchase: Purchase, state: State) -> bool:
    reserves = _reserves_of(purchase)
    room = reserves.areas.room(purchase.start.grid, state)
    return bool((room < reserves.required + _BINDING)[reserves.held].any())


def _reserves_of(purchase: Purchase) -> Reserves:
    return next(block for block in purchase.blocks if isinstance(block, Reserves))


def device_study(deal: Deal, plain: Deal | None) -> Study:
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


def scenario_study(deal: Deal) -> Study:
    settings, rows = deal.purchase.settings, []
    weights = probabilities(settings.scenarios)
    for scenario, weight, settled in zip(settings.scenarios, weights, deal.scenarios, strict=True):
        purchase, dispatch = settled
        with within(scenario):
            replay(dispatch)
        outcome = purchase.outcome(deal.price, dispatch)
        rows.append(
            {
                "scenario": scenario.name,
                "probability": weight,
                "load": float(scenario.load),
                "wind": float(scenario.wind),
                "base_losses_mw": purchase.start.losses_mw,
                "losses_mw": outcome.losses_mw,
                "delta_q_mvar": outcome.delta_q_mvar,
                "income": outcome.income,
                "savings": outcome.savings,
                "limits_widened": len(purchase.start.relaxed),
                "offers": outcome.offers,
            }
        )
    table, phrases = pd.DataFrame(rows).set_index("scenario"), {}
    numbers: dict[str, float] = {}
    for name in ("savings", "income"):
        values = table[name].to_numpy()
        mean, low, high = float(weights @ values), float(values.min()), float(values.max())
        deviation = float(np.sqrt(weights @ (values - mean) ** 2))
        numbers |= {f"expected_{name}": mean, f"{name}_std": deviation}
        numbers |= {f"{name}_min": low, f"{name}_max": high}
        phrases[name] = f"{mean:z.2f} {settings.currency}/h ({low:z.2f} to {high:z.2f})"
    summary = (
        "The price is chosen on the weighted mean. Expected savings are "
        f"{phrases['savings']}, and expected income is {phrases['income']}. The set points and "
        "the other amounts are those of the case as given, at that price."
    )
    if widened := int((table["limits_widened"] > 0).sum()):
        summary += f" Limits had to be widened in {widened} of the scenarios."
    return Study(summary, numbers, table)
