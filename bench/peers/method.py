"""The three steps of the method, on any peer's `Model`."""

from importlib import import_module
from itertools import count

import numpy as np

from peers import tuning
from peers.problem import ENERGY_PRICE
from peers.screen import Screened

MODULES = {"Pyomo": "pyomo_peer", "CasADi": "casadi_peer", "pyoptinterface": "poi_peer"}
EXIT_MVAR = 0.01
_UTOPIA_FACTOR = 1.001
_HIGHEST_PRICE = 100 * ENERGY_PRICE


class Follower:
    """Allocates, then answers prices with the losses in MW and Σ|ΔQ| in MVAr."""

    def __init__(self, peer, problem):
        module = import_module(f"peers.{MODULES[peer]}")
        allocated = Screened(module.Model, problem).solve(tuning.ALLOCATION)
        self.base_losses_mw = problem.losses_mw(allocated)
        self.iterations = 0
        self._problem, self._warm = problem.follower(allocated), module.WARM
        self._model = Screened(module.Model, self._problem)

    def jump(self, price):
        return self._solve(tuning.COLD, price)

    def step(self, price):
        return self._solve(self._warm, price)

    def refine(self, price):
        return self._solve({**self._warm, **tuning.FINE}, price)

    def _solve(self, options, price):
        point = self._model.solve(options, price)
        self.iterations += point.iterations
        return self._problem.losses_mw(point), self._problem.delta_q_mvar(point)


def sweep(peer, problem, step):
    follower, curve = Follower(peer, problem), []
    for k in count():
        price = k * step
        if price > _HIGHEST_PRICE:
            raise RuntimeError(f"{peer} finds no exit price")
        losses, delta_q = follower.step(price) if k else follower.jump(price)
        if delta_q < tuning.NEAR_EXIT_MVAR:
            losses, delta_q = follower.refine(price)
        curve.append((price, losses, delta_q))
        if delta_q < EXIT_MVAR:
            break
    prices, losses, delta_q = np.transpose(curve)
    income = prices * delta_q
    savings = ENERGY_PRICE * (follower.base_losses_mw - losses) - income
    distance = np.maximum(*(_UTOPIA_FACTOR * gain.max() - gain for gain in (income, savings)))
    return {
        "base_losses_mw": follower.base_losses_mw,
        "losses_mw": losses.tolist(),
        "prices": prices[[distance.argmin(), income.argmax(), -1]].tolist(),
        "iterations": follower.iterations,
    }
