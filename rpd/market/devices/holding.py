"""The follower with its devices held at given positions, solved again and again on one model."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rpd.grid.topology import BASE_MVA
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch, shared
from rpd.market.follower.problem import FollowerProblem
from rpd.market.follower.purchase import Purchase
from rpd.market.model.problems import state_of
from rpd.solver.ipopt import COLD, WARM
from rpd.solver.optimum import Optimum
from rpd.solver.path import Path, Point
from rpd.solver.solver import NoOptimumError
from rpd_numba.jit import Flags, Floats


@dataclass(frozen=True, eq=False)
class Placement:
    """The follower's answer with the devices at `positions`."""

    purchase: Purchase
    devices: Devices
    positions: Floats
    optimum: Optimum

    @cached_property
    def dispatch(self) -> Dispatch:
        start, positions, optimum = self.purchase.start, self.positions, self.optimum
        named = self.purchase.optimiser.problem.posed.named_units
        state = shared(start, state_of(optimum.nlp, optimum.x), named)
        steps = float(self.devices.steps_moved(positions).sum())
        switching = self.purchase.settings.switching_cost * steps
        grid = self.devices.moved(start.grid, positions)
        return Dispatch(start, grid, state, positions, switching, optimum)

    @cached_property
    def cost(self) -> float:
        """The TSO's cost per hour without switching, less an amount that no position changes."""
        optimum = self.optimum
        switching = np.append(optimum.nlp.x["switching up"], optimum.nlp.x["switching down"])
        objective = optimum.cost @ optimum.x - optimum.cost[switching] @ optimum.x[switching]
        return float(objective) * _to_money(self.purchase)

    @property
    def gradient(self) -> Floats:
        """How `cost` rises with each device's position."""
        multiplier = self.optimum.multiplier[self.optimum.nlp.rows["devices"]]
        return multiplier * _to_money(self.purchase)


class Holder:
    """Solves a purchase that has the block `Controls`. Its model gains any rating that breaks."""

    def __init__(self, purchase: Purchase, devices: Devices) -> None:
        self._purchase, self._devices = purchase, devices
        self._problem = purchase.optimiser.problem

    def solve(
        self,
        price: float,
        positions: Floats,
        near: Optimum | None = None,
        free: Flags | None = None,
        switching: float = 0.0,
    ) -> Placement | None:
        """None if the engine finds no set points within the limits. No other engine is asked.

        It starts from `near`, an optimum at other positions or another price. Devices that are
        `free` are not held, but move smoothly at a cost of `switching` a step.
        """
        devices = self._devices
        free = np.zeros(len(positions), bool) if free is None else free
        anchor = np.where(free, devices.present, positions)
        per_position = switching / _to_money(self._purchase) / devices.step_size
        while optimum := _solved(self._problem, price, anchor, free, per_position, near):
            if not (finer := self._problem.screen.finer(optimum.nlp, optimum.x)):
                found = np.where(free, optimum.x[optimum.nlp.x["devices"]], positions)
                return Placement(self._purchase, devices, found, optimum)
            self._problem = replace(self._problem, screen=finer)
        return None


def _solved(
    problem: FollowerProblem,
    price: float,
    anchor: Floats,
    free: Flags,
    per_position: Floats,
    near: Optimum | None,
) -> Optimum | None:
    at, cost = problem.nlp.x, problem.cost(price)
    cost[at["switching up"]] = cost[at["switching down"]] = per_position
    fixed = np.append(at["device anchor"], at["device is free"])
    solver = problem.solver.with_fixed(fixed, np.append(anchor, free))
    nlp = solver.nlp
    warm = near.carried_to(nlp) if near else None
    if warm:
        # Up and down mean nothing while a device is held, so they are set to match its position.
        x, ways = warm[0], np.array([at["switching up"], at["switching down"]])[:, free]
        moved = (x[at["devices"]] - anchor)[free]
        x[ways] = np.minimum(x[ways].min(axis=0) + np.maximum([moved, -moved], 0), nlp.high[ways])
    try:
        if solver.trusts_path:
            point = solver.solve(cost, partial(_by_path, nlp.start, warm, cost), [])
        else:
            point = solver.solve(cost, None, [(warm[0], WARM) if warm else (nlp.start, COLD)])
    except NoOptimumError:
        return None
    return Optimum(problem.screen.basis, nlp, cost, point.x, solver.multipliers(point))


def _by_path(
    start: Floats, warm: tuple[Floats, Floats] | None, cost: Floats, path: Path
) -> Point | None:
    return path.restore(path.adopt(*warm, cost)) if warm else path.find_best(start, cost)


def _to_money(purchase: Purchase) -> float:
    return BASE_MVA * purchase.settings.reference_price
