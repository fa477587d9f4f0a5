"""The set points replayed with loads that follow their voltage.

The follower holds loads constant, since it would otherwise "save" by lowering voltage to shed them.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rpd.case import Load
from rpd.case.elements import law_factor
from rpd.grid.network import load_power, sum_by
from rpd.grid.newton import Solved
from rpd.grid.topology import BASE_MVA, column
from rpd.market.deal import Deal
from rpd.market.follower.dispatch import Dispatch
from rpd.market.study import Study
from rpd_numba.jit import Complexes, Floats, Ints

# Loads and voltages are solved in turn. Going only part of the way keeps a weak grid from swinging.
_DAMPING, _MOST_TURNS, _SETTLED_PU = 0.7, 100, 1e-9


def load_response_study(deal: Deal) -> Study | None:
    """None if no load follows its voltage. A case's own laws need no setting."""
    grid, exponents = deal.dispatch.grid, deal.purchase.settings.load_exponents
    if exponents is None and not any(it.p_law or it.q_law for it in grid.case.loads):
        return None
    loads = grid.topology.live(grid.case.loads)
    demand = _Demand(loads, grid.topology.nodes(loads), exponents, deal.purchase.start.state.vm)
    return _study(deal, demand) if demand.follows_voltage else None


@dataclass(frozen=True)
class _Demand:
    """`exponents` hold about the voltages `vm0`, and replace the law of every scalable load."""

    loads: list[Load]
    nodes: Ints
    exponents: tuple[float, float] | None
    vm0: Floats

    @property
    def follows_voltage(self) -> bool:
        return any(it.p_law or it.q_law or (self.exponents and it.scalable) for it in self.loads)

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


def _replayed(dispatch: Dispatch, demand: _Demand) -> Solved | None:
    """With droop, and with no reactive limits."""
    problem, state = dispatch.operated_flow, dispatch.state
    load = problem.network.load
    for _ in range(_MOST_TURNS):
        solved = replace(problem, network=replace(problem.network, load=load)).solve(state)
        if solved is None:
            break
        state = replace(state, vm=solved.vm, va=solved.va)
        change = sum_by(demand.nodes, demand.at(solved.vm), len(load)) - load
        if np.abs(change).max() < _SETTLED_PU:
            return solved
        load = load + _DAMPING * change
    return None


def _study(deal: Deal, demand: _Demand) -> Study:
    """The start is replayed too, as a file's law need not pass through it."""
    purchase, money = deal.purchase, deal.purchase.settings.currency
    start, dispatch = purchase.start, deal.dispatch
    rows = {}
    for name, point in (("start", Dispatch(start, start.grid, start.state)), ("answer", dispatch)):
        if (solved := _replayed(point, demand)) is None:
            summary = f"With loads that follow their voltage, the {name} has no power flow."
            return Study(summary, {}, pd.DataFrame({"reason": [summary]}))
        grid = replace(point.grid, network=solved.problem.network)
        rows[name] = (grid.losses_mw(solved), grid.demand * BASE_MVA, grid.loss_cost(solved))
    table = pd.DataFrame.from_dict(rows, "index", columns=["losses_mw", "load_mw", "loss_cost"])
    before, after = table.loc["start"], table.loc["answer"]
    promised = purchase.base_cost - deal.total_cost
    taken = (purchase.base_cost - dispatch.loss_cost) - (before.loss_cost - after.loss_cost)
    numbers = {
        "base_losses_mw": float(before.losses_mw),
        "losses_mw": float(after.losses_mw),
        "extra_load_mw": float(after.load_mw - before.load_mw),
        "savings": float(promised - taken),
        "savings_promised": float(promised),
    }
    summary = (
        f"With loads that follow their voltage, the losses go from {before.losses_mw:.3f} to "
        f"{after.losses_mw:.3f} MW, and the load changes by {numbers['extra_load_mw']:+z,.1f} MW. "
        f"The TSO then saves {numbers['savings']:z,.2f} {money}/h, against {promised:z,.2f} with "
        "constant loads."
    )
    return Study(summary, numbers, table.rename_axis("set_points"))
