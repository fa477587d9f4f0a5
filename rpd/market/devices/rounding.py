"""From smooth positions to real steps.

The candidates do not depend on what switching costs, so cheaper switching cannot cost the TSO more.
"""

from functools import partial

import numpy as np

from rpd.market.devices.holding import Placement
from rpd.market.devices.purchase import MovingDevices
from rpd.market.devices.switchgear import ON_A_STEP
from rpd.market.follower.dispatch import Dispatch

# Up to this many devices are rounded one at a time; more are rounded in this many batches.
_MOST_BATCHES = 12
# If the nearest step adds less than this share to the losses' cost, the other is not tried.
_NEGLIGIBLE = 4e-5
# Switching costs, as multiples of what a step gains on average when steps are free and smooth.
_RUNGS = (0.0, 1 / 8, 1 / 2, 2.0)


def on_real_steps(purchase: MovingDevices, price: float) -> Dispatch:
    """The cheapest of the candidates, which include those that buy nothing."""
    alone = purchase.alone.candidates
    found = [_rounded(purchase, price, switching) for switching in ladder(purchase, price)]
    found += [purchase.holder.solve(price, it.devices, it.optimum) for it in alone]
    candidates = [purchase.unmoved, *alone, *(it.dispatch for it in found if it)]
    return min(candidates, key=partial(purchase.cost, price))


def ladder(purchase: MovingDevices, price: float) -> list[float]:
    """The switching costs for which candidates are made, whatever the real one is."""
    if purchase.settings.secure:
        # Each round of security would climb the ladder again, and its tangents follow the choice.
        return [purchase.settings.switching_cost]
    smooth = purchase.smooth(price, 0.0)
    steps = purchase.devices.steps_moved(smooth.positions).sum() if smooth else 0.0
    if not smooth or steps < ON_A_STEP:
        return [0.0]
    held = purchase.holder.solve(price, purchase.devices.present, smooth.optimum)
    unmoved = held.dispatch if held else purchase.unmoved
    gain = purchase.cost(price, unmoved) - purchase.cost_if(price, 0.0, smooth.dispatch)
    return sorted({max(gain, 0.0) / steps * rung for rung in _RUNGS})


def _rounded(purchase: MovingDevices, price: float, switching: float) -> Placement | None:
    """Hold the devices whose rounding upsets most, let the others make up for it, and repeat."""
    devices, here = purchase.devices, purchase.smooth(price, switching)
    strength, free = devices.strength(purchase.start.grid), np.ones(len(devices.names), bool)
    batch = -(-len(free) // _MOST_BATCHES)

    def cost(placement: Placement) -> float:
        return placement.cost + switching * devices.steps_moved(placement.positions).sum()

    while here and free.any():
        nearest, second = devices.nearest_two(here.positions)
        distance = np.abs(nearest - here.positions) / devices.step_size
        is_between = free & (distance >= ON_A_STEP)
        chosen = np.argsort(-distance * strength * is_between, kind="stable")[:batch]
        free = is_between & ~np.isin(np.arange(len(free)), chosen)
        solve = partial(
            purchase.holder.solve, price, near=here.optimum, free=free, switching=switching
        )
        trials = [first := solve(nearest)]
        # One neighbouring step may press on a limit that the other keeps.
        if is_between.any() and not (
            first and cost(first) - cost(here) < _NEGLIGIBLE * abs(purchase.base_cost)
        ):
            trials.append(solve(np.where(np.arange(len(free)) == chosen[0], second, nearest)))
        here = min(filter(None, trials), key=cost, default=None)
    return here
