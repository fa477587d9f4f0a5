"""A purchase in which the TSO also moves its own devices.

The price curve lets them move smoothly, which keeps it concave. A dispatch puts them on real steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rpd.errors import InputError, SolveError
from rpd.follower.dispatch import Dispatch, sellers, shared
from rpd.follower.optimiser import Optimiser
from rpd.follower.purchase import Purchase
from rpd.follower.start import Start
from rpd.grid.grid import State
from rpd.grid.topology import BASE_MVA
from rpd.leader.curve import Outcome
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


class DevicePurchase(Purchase):
    """Its savings count from the baseline: what the devices alone, at Q0, would give."""

    def __init__(self, start: Start, settings: Settings, blocks: Sequence[Block] = ()) -> None:
        self.devices = Devices.of(start.grid)
        if not self.devices.names:
            raise InputError(
                f"{start.grid.case.name}: devices is on, but no live branch has tap_positions and "
                "no live shunt has steps_mvar; give some, or turn devices off"
            )
        super().__init__(start, settings, blocks)

    @property
    def _every(self) -> Flags:
        return np.ones(len(self.devices.names), bool)

    def add(self, block: Block) -> None:
        super().add(block)
        for stale in ("baseline", "smooth_savings_alone"):
            vars(self).pop(stale, None)

    @cached_property
    def optimiser(self) -> Optimiser:
        return self._optimiser(self.start.state, self.devices.present, self._every)

    @cached_property
    def baseline(self) -> Dispatch:
        unmoved = Dispatch(self.start, self.start.grid, self.start.state, self.devices.present)
        if self.settings.reference_price <= 0:
            return unmoved
        price = _PROHIBITIVE * self.settings.reference_price

        def buys_nothing(dispatch: Dispatch | None) -> bool:
            return bool(dispatch and dispatch.shifted_mvar < self.settings.exit_mvar)

        # The walk knows no reserves, cuts or constraints of the user's, so the follower vets it.
        trail = walk(self.start, self.devices, self.settings)
        picks = sorted({len(trail) >> k for k in range(len(trail).bit_length())}, reverse=True)
        walked = (self._held(price, trail[k - 1]) for k in picks)
        found = [
            next(filter(buys_nothing, tried), None) for tried in (walked, self._rounded(price))
        ]
        return min([unmoved, *filter(None, found)], key=lambda it: self.cost(0.0, it))

    @cached_property
    def smooth_savings_alone(self) -> float:
        """What the devices alone would save if they had no steps."""
        return max(super().respond(_PROHIBITIVE * self.settings.reference_price).savings, 0.0)

    def respond(self, price: float, origin: float | None = None) -> Outcome:
        outcome = super().respond(price, origin)
        if self.idle_reason:
            return outcome
        alone = min(self.savings_alone, self.smooth_savings_alone)
        return replace(outcome, benefit=outcome.benefit - alone)

    def dispatch(self, price: float) -> Dispatch:
        """The cheapest of: rounding, and leaving the devices as they are alone or in the case."""
        if self.idle_reason:
            return self.baseline
        found = [self.baseline, *self._rounded(price)]
        held = sorted({tuple(self.baseline.devices), tuple(self.devices.present)})
        found += filter(None, (self._held(price, np.array(positions)) for positions in held))
        return min(found, key=lambda dispatch: self.cost(price, dispatch))

    def beside(self, price: float, dispatch: Dispatch) -> Dispatch | None:
        return self._held(price, dispatch.devices)

    def _rounded(self, price: float) -> Iterator[Dispatch]:
        """Fix the devices that are nearest a step, let the others make up for it, and repeat."""
        free = self._every
        dispatch = self._dispatch(self.optimiser, price)
        batch = -(-free.sum() // _MOST_BATCHES)
        while free.any():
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
                self._solved(price, dispatch.state, np.where(chosen, to, dispatch.devices), free)
                for to in targets
            ]
            if not any(trials):
                return
            dispatch = min(filter(None, trials), key=lambda trial: self.cost(price, trial))
        yield dispatch

    def _held(self, price: float, positions: Floats) -> Dispatch | None:
        return self._solved(price, self.start.state, positions, ~self._every)

    def _solved(self, price: float, near: State, positions: Floats, free: Flags) -> Dispatch | None:
        try:
            return self._dispatch(self._optimiser(near, positions, free), price)
        except SolveError:
            return None

    def _optimiser(self, near: State, positions: Floats, free: Flags) -> Optimiser:
        settings, basis = self.settings, self.start.basis
        start = replace(basis.start, vm=near.vm, va=near.va)
        basis = replace(basis, grid=self.devices.moved(basis.grid, positions), start=start)
        cost = settings.switching_cost / (settings.reference_price * BASE_MVA)
        blocks: list[Block] = [Controls(self.devices, positions, free, cost), *self.blocks]
        return Optimiser(basis, sellers(self.start), blocks, settings)

    def _dispatch(self, optimiser: Optimiser, price: float) -> Dispatch:
        optimum, start = optimiser.marginal(price), self.start
        positions = optimum.x[optimum.nlp.x["devices"]]
        state = shared(start, state_of(optimum.nlp, optimum.x), optimiser.named_units)
        cost = self.settings.switching_cost * float(self.devices.steps_moved(positions).sum())
        grid = self.devices.moved(start.grid, positions)
        return Dispatch(start, grid, state, positions, cost, optimum)


def _two_nearest(devices: Devices, positions: Floats) -> Floats:
    pairs = zip(devices.steps, positions, strict=True)
    return np.array([np.resize(steps[np.argsort(abs(steps - x))], 2) for steps, x in pairs]).T


def devices_of(purchase: Purchase) -> Devices:
    if isinstance(purchase, DevicePurchase):
        return purchase.devices
    return Devices.of(purchase.start.grid, wanted=False)
