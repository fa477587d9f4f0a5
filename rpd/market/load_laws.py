"""Set points replayed with loads that follow their voltage.

The follower holds loads constant, since it would otherwise "save" by lowering voltage to shed them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rpd.case import Load
from rpd.case.elements import law_factor
from rpd.grid.network import load_power, sum_by
from rpd.grid.topology import BASE_MVA, column
from rpd.market.deal import Settled
from rpd.market.follower.dispatch import Dispatch
from rpd.market.start.start import Start
from rpd_numba.jit import Complexes, Floats, Ints

# Loads and voltages are solved in turn. Going only part of the way keeps a weak grid from swinging.
_DAMPING, _MOST_TURNS, _SETTLED_PU = 0.7, 100, 1e-9


@dataclass(frozen=True)
class Demand:
    """`exponents` hold about the voltages `vm0`, and replace the law of every scalable load."""

    loads: list[Load]
    nodes: Ints
    exponents: tuple[float, float] | None
    vm0: Floats

    @classmethod
    def of(cls, start: Start, exponents: tuple[float, float] | None = None) -> "Demand | None":
        """None if no load follows its voltage."""
        topology = start.grid.topology
        loads = topology.live(start.grid.case.loads)
        if not any(it.p_law or it.q_law or (exponents and it.scalable) for it in loads):
            return None
        return cls(loads, topology.nodes(loads), exponents, start.state.vm)

    def at(self, vm: Floats) -> Complexes:
        """What each load draws, in per unit."""
        v, constant = vm[self.nodes], load_power(self.loads)
        power = constant.copy()
        for k, load in enumerate(self.loads):
            if load.p_law or load.q_law:
                p, q = law_factor(load.p_law, v[k]), law_factor(load.q_law, v[k])
                power[k] = complex(p * load.p_mw, q * load.q_mvar)
        if self.exponents:
            p, q = ((v / self.vm0[self.nodes]) ** exponent for exponent in self.exponents)
            asked = constant.real * p + 1j * constant.imag * q
            power = np.where(column(self.loads, "scalable") > 0, asked, power)
        return power / BASE_MVA


class Replay(NamedTuple):
    losses_mw: float
    load_mw: float
    loss_cost: float


def loses_money(settled: Settled, price: float) -> bool:
    """Whether set points that have moved gain nothing once the case's own load laws are on."""
    start = settled.purchase.start
    if settled.dispatch.state is start.state or (demand := Demand.of(start)) is None:
        return False
    before, after = replayed(settled, demand)
    if before is None:
        return False
    return after is None or real_savings(settled, price, before, after) <= 0


def replayed(settled: Settled, demand: Demand) -> tuple[Replay | None, Replay | None]:
    """The start, as a law need not pass through it, and the answer. None for no power flow."""
    start = settled.purchase.start
    before = Dispatch(start, start.grid, start.state)
    return _replayed(before, demand), _replayed(settled.dispatch, demand)


def real_savings(settled: Settled, price: float, before: Replay, after: Replay) -> float:
    paid = settled.cost(price) - settled.dispatch.loss_cost
    return before.loss_cost - after.loss_cost - paid


def _replayed(dispatch: Dispatch, demand: Demand) -> Replay | None:
    """With droop. The units keep their reactive limits where those hold at the case's own point."""
    problem, state = dispatch.operated_flow, dispatch.state
    load, limited = problem.network.load, None
    if dispatch.start.own:
        limited = np.ones(len(load), bool)
        limited[problem.network.references] = False
    for _ in range(_MOST_TURNS):
        solved = replace(problem, network=replace(problem.network, load=load)).solve(state, limited)
        if solved is None:
            break
        state = replace(state, vm=solved.vm, va=solved.va)
        change = sum_by(demand.nodes, demand.at(solved.vm), len(load)) - load
        if np.abs(change).max() < _SETTLED_PU:
            grid = replace(dispatch.grid, network=solved.problem.network)
            return Replay(grid.losses_mw(solved), grid.demand * BASE_MVA, grid.loss_cost(solved))
        load = load + _DAMPING * change
    return None
