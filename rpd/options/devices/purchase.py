"""A purchase in which the TSO also moves its own devices.

The price curve lets them move smoothly, which keeps it concave. A dispatch is the cheapest of some
candidates on real steps. Those include leaving the devices alone, and do not depend on what
switching costs, so neither devices nor cheaper switching can make the TSO pay more.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from rpd.errors import InputError, SolveError
from rpd.follower.dispatch import Dispatch, shared
from rpd.follower.optimiser import Optimiser
from rpd.follower.purchase import Purchase
from rpd.grid.grid import State
from rpd.grid.topology import BASE_MVA
from rpd.leader.curve import Origin, Outcome
from rpd.model.problems import Block, state_of
from rpd.options.devices.stepping import walk
from rpd.options.devices.switchgear import Controls, Devices
from rpd.settings import Settings
from rpd_numba.jit import Flags, Floats

# The TSO acts alone at this multiple of the energy price, where no purchase would pay.
_PROHIBITIVE = 1.0
# Up to this many devices are rounded one at a time; more are rounded in this many batches.
_MOST_BATCHES = 8
_ON_A_STEP = 1e-3
# Switching costs, as multiples of what a step gains on average when steps are free and smooth.
_RUNGS = (0.0, 1 / 16, 1 / 4, 1.0, 4.0)


class DevicePurchase(Purchase):
    """Its savings count from the baseline: what the devices alone, at Q0, would give.

    `without` gives the dispatch at a price of the same run with no devices, if that has one.
    """

    def __init__(
        self, plain: Purchase, settings: Settings, without: Callable[[float], Dispatch | None]
    ) -> None:
        self.devices, self._without = Devices.of(plain.start.grid), without
        if not self.devices.names:
            raise InputError(
                f"{plain.start.grid.case.name}: devices is on, but no live branch has "
                "tap_positions and no live shunt has steps_mvar; give some, or turn devices off"
            )
        super().__init__(plain.start, settings, plain.blocks)

    @property
    def _every(self) -> Flags:
        return np.ones(len(self.devices.names), bool)

    def with_blocks(self, blocks: Sequence[Block]) -> "DevicePurchase":
        return DevicePurchase(super().with_blocks(blocks), self.settings, self._without)

    @cached_property
    def optimiser(self) -> Optimiser:
        present, switching = self.devices.present, self.settings.switching_cost
        return self._optimiser(self.start.state, present, self._every, switching)

    @cached_property
    def baseline(self) -> Dispatch:
        return min(self._alone, key=partial(self.cost, 0.0))

    @cached_property
    def _alone(self) -> list[Dispatch]:
        """The candidates that buy nothing. The first moves nothing either."""
        found = [Dispatch(self.start, self.start.grid, self.start.state, self.devices.present)]
        if self.settings.reference_price <= 0:
            return [found[0], *(it for it in found if (it.devices != self.devices.present).any())]
        price = _PROHIBITIVE * self.settings.reference_price

        def buys_nothing(dispatch: Dispatch | None) -> bool:
            return bool(dispatch and dispatch.shifted_mvar < self.settings.exit_mvar)

        for switching in self._ladder(price, found[0]):
            # The walk knows no reserves, cuts or constraints of the user's: the follower vets it.
            trail = walk(self.start, self.devices, switching)
            picks = sorted({len(trail) >> k for k in range(len(trail).bit_length())}, reverse=True)
            walked = (self._held(price, trail[k - 1]) for k in picks)
            for tried in (walked, [self._rounded(price, switching)]):
                found += filter(None, [next(filter(buys_nothing, tried), None)])
        return [found[0], *(it for it in found if (it.devices != self.devices.present).any())]

    @cached_property
    def smooth_savings_alone(self) -> float:
        """What the devices alone would save if they had no steps."""
        return max(super().respond(_PROHIBITIVE * self.settings.reference_price).savings, 0.0)

    def respond(self, price: float, origin: Origin = None) -> Outcome:
        outcome = super().respond(price, origin)
        if self.idle_reason:
            return outcome
        alone = min(self.savings_alone, self.smooth_savings_alone)
        return replace(outcome, benefit=outcome.benefit - alone)

    def dispatch(self, price: float) -> Dispatch:
        if self.idle_reason:
            return self.baseline
        without = self._without(price)
        put = without and replace(without, devices=self.devices.present)
        found = [*self._alone, put]
        found += (self._rounded(price, it) for it in self._ladder(price, put or self._alone[0]))
        held = {tuple(it.devices) for it in self._alone} - {tuple(self.devices.present)}
        found += (self._held(price, np.array(positions)) for positions in sorted(held))
        return min(filter(None, found), key=partial(self.cost, price))

    def with_devices_held(self, price: float, dispatch: Dispatch) -> Dispatch | None:
        return self._held(price, dispatch.devices)

    def _ladder(self, price: float, unmoved: Dispatch) -> list[float]:
        """The switching costs for which candidates are made, whatever the real one is."""
        if self.settings.secure:
            # Each round of cuts would climb the ladder again, and the cuts follow the choice too.
            return [self.settings.switching_cost]
        smooth = self._solved(price, self.start.state, self.devices.present, self._every, 0.0)
        steps = self.devices.steps_moved(smooth.devices).sum() if smooth else 0.0
        if not smooth or steps < _ON_A_STEP:
            return [0.0]
        gain = self.cost(price, unmoved) - self._cost_if(price, 0.0, smooth)
        return sorted({max(gain, 0.0) / steps * rung for rung in _RUNGS})

    def _cost_if(self, price: float, switching: float, dispatch: Dispatch) -> float:
        steps = self.devices.steps_moved(dispatch.devices).sum()
        return self.cost(price, replace(dispatch, switching_cost=switching * steps))

    def _rounded(self, price: float, switching: float) -> Dispatch | None:
        """Fix the devices that are nearest a step, let the others make up for it, and repeat."""
        free = self._every
        dispatch = self._solved(price, self.start.state, self.devices.present, free, switching)
        batch = -(-free.sum() // _MOST_BATCHES)
        while dispatch and free.any():
            nearest, second = _two_nearest(self.devices, dispatch.devices)
            distance = np.where(free, np.abs(nearest - dispatch.devices), np.inf)
            distance /= self.devices.step_size
            is_on_step = distance < _ON_A_STEP
            chosen = is_on_step.copy()
            chosen[np.argsort(distance)[: is_on_step.sum() + batch]] = True
            chosen &= free
            free &= ~chosen
            # One neighbouring step may break a limit that the other keeps.
            targets = [nearest]
            if not is_on_step[chosen].all():
                targets.append(np.where(is_on_step, nearest, second))
            trials = [
                self._solved(
                    price, dispatch.state, np.where(chosen, to, dispatch.devices), free, switching
                )
                for to in targets
            ]
            cost = partial(self._cost_if, price, switching)
            dispatch = min(filter(None, trials), key=cost, default=None)
        return dispatch

    def _held(self, price: float, positions: Floats) -> Dispatch | None:
        return self._solved(price, self.start.state, positions, ~self._every, 0.0)

    def _solved(
        self, price: float, near: State, positions: Floats, free: Flags, switching: float
    ) -> Dispatch | None:
        try:
            return self._dispatch(self._optimiser(near, positions, free, switching), price)
        except SolveError:
            return None

    def _optimiser(
        self, near: State, positions: Floats, free: Flags, switching: float
    ) -> Optimiser:
        settings, basis = self.settings, self.start.basis
        start = replace(basis.start, vm=near.vm, va=near.va)
        basis = replace(basis, grid=self.devices.moved(basis.grid, positions), start=start)
        cost = switching / (settings.reference_price * BASE_MVA)
        blocks: list[Block] = [Controls(self.devices, positions, free, cost), *self.blocks]
        return Optimiser(basis, self.tariff, blocks, settings)

    def _dispatch(self, optimiser: Optimiser, price: float) -> Dispatch:
        optimum, start = optimiser.marginal(price), self.start
        positions = optimum.x[optimum.nlp.x["devices"]]
        state = shared(start, state_of(optimum.nlp, optimum.x), optimiser.problem.posed.named_units)
        cost = self.settings.switching_cost * float(self.devices.steps_moved(positions).sum())
        grid = self.devices.moved(start.grid, positions)
        return Dispatch(start, grid, state, positions, cost, optimum)


class UnmovedDevices(Purchase):
    """The purchase of the run without devices, where they turn out to stay put."""

    def __init__(self, plain: Purchase, tried: DevicePurchase) -> None:
        super().__init__(plain.start, tried.settings, plain.blocks)
        self.devices, self.smooth_savings_alone = tried.devices, tried.smooth_savings_alone
        self.baseline = replace(plain.baseline, devices=self.devices.present)


def _two_nearest(devices: Devices, positions: Floats) -> Floats:
    pairs = zip(devices.steps, positions, strict=True)
    return np.array([np.resize(steps[np.argsort(abs(steps - x))], 2) for steps, x in pairs]).T


def devices_of(purchase: Purchase) -> Devices:
    if isinstance(purchase, DevicePurchase | UnmovedDevices):
        return purchase.devices
    return Devices.of(purchase.start.grid, wanted=False)
