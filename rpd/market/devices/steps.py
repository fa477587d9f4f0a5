"""The devices' part in a run: what they can do alone, and their real steps at the price."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

from rpd.errors import InputError, SolveError
from rpd.grid.grid import Grid
from rpd.market.deal import Deal, Settle, Settled, at_price
from rpd.market.devices.alone import StepSearch
from rpd.market.devices.purchase import Alone, DevicePurchase, MovingDevices
from rpd.market.devices.rounding import ladder, on_real_steps
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.security.tangents import Tangents, reopened
from rpd.settings import Settings


def check_devices(grid: Grid) -> None:
    if not (Devices.of(grid).names or grid.fleet.is_adjustable.any()):
        raise InputError(
            f"{grid.case.name}: devices is on, but no live branch has tap_positions and no live "
            "shunt has steps_mvar, and the TSO has no SVC or the like; "
            "give some, or turn devices off"
        )


def without_devices(settings: Settings) -> Settings:
    return replace(settings, devices=False, switching_cost=0.0, max_steps=None, step_cost=0.0)


def with_devices(purchase: Purchase, settle: Settle) -> MovingDevices:
    """What the devices can do alone is found once, as no price has a say in it."""
    start, settings, blocks = purchase.start, purchase.settings, purchase.blocks
    devices = Devices.of(start.grid)
    moving = MovingDevices(start, settings, blocks, Alone(devices))
    common, price = start.grid.prices.common, moving.prohibitive_price
    if common is not None and common <= 0:
        return moving
    smooth_savings = 0.0
    if smooth := _settled(settle, moving, _smooth_alone, price):
        moving = _moving(reopened(smooth))
        smooth_savings = moving.base_cost - moving.cost(price, smooth.dispatch)
    search = cache(StepSearch)

    def alone(switching: float) -> Settled | None:
        return _settled(settle, moving, lambda it: search(it).best(switching), price)

    found = map(alone, ladder(moving, price))
    moved = [it.dispatch for it in found if it and it.dispatch.optimum]
    return MovingDevices(start, settings, blocks, Alone(devices, moved, smooth_savings))


def rounded(smooth: Settled, price: float, settle: Settle) -> Settled:
    """The cheaper of real steps, and of the run without devices, which finds its own tangents."""
    moving = _moving(reopened(smooth))
    if moving.idle_reason:
        return smooth
    found = [_settled(settle, moving, partial(on_real_steps, price=price), price)]
    blocks = [it for it in moving.blocks if not isinstance(it, Tangents)]
    plain = Purchase(moving.start, without_devices(moving.settings), blocks)
    with suppress(SolveError):
        if unmoved := settle(plain, at_price(price), price):
            found.append(_staying_put(moving, unmoved))
    found.append(Settled(moving, moving.baseline))
    return min(filter(None, found), key=lambda it: it.cost(price))


def at_rest(purchase: Purchase) -> Purchase:
    """The purchase, with any devices left where they are if it buys nothing."""
    if not isinstance(purchase, DevicePurchase):
        return purchase
    alone = replace(purchase.alone, candidates=())
    return type(purchase)(purchase.start, purchase.settings, purchase.blocks, alone)


def unless_unmoved(deal: Deal, plain: Deal | None) -> Deal:
    """If no device moves, the smooth curve's gain is not there, and the `plain` price is fair."""
    tried = deal.purchase
    assert isinstance(tried, DevicePurchase)
    present = tried.devices.present
    moves = any((it.devices != present).any() for it in (deal.dispatch, tried.baseline))
    if moves or tried.start.grid.fleet.is_adjustable.any() or deal.scenarios or not plain:
        return deal
    own, dispatch = _staying_put(tried, plain.own)
    return replace(plain, own=Settled(own, own.baseline if plain.choice.buys_nothing else dispatch))


def _moving(purchase: Purchase) -> MovingDevices:
    assert isinstance(purchase, MovingDevices)
    return purchase


def _settled(
    settle: Settle,
    purchase: MovingDevices,
    solve: Callable[[MovingDevices], Dispatch],
    price: float,
) -> Settled | None:
    """None if this way of moving the devices leads nowhere."""
    try:
        return settle(purchase, lambda it: solve(_moving(it)), price)
    except SolveError:
        return None


def _smooth_alone(purchase: MovingDevices) -> Dispatch:
    smooth = purchase.smooth(purchase.prohibitive_price, purchase.settings.switching_cost)
    return smooth.dispatch if smooth else purchase.unmoved


def _staying_put(tried: DevicePurchase, plain: Settled) -> Settled:
    """An answer of the run without devices, counted as one of the run with them."""
    own = DevicePurchase(plain.purchase.start, tried.settings, plain.purchase.blocks, tried.alone)
    return Settled(own, replace(plain.dispatch, devices=own.devices.present))
