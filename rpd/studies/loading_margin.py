"""How far the load can grow before the voltage collapses, by continuation.

The scalable loads grow in proportion, at their own power factors. The units share the extra power
by droop, whatever their P limits, and hold their targets as far as their reactive limits allow.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rpd.grid.network import load_power, sum_by
from rpd.grid.newton import Solved
from rpd.grid.topology import BASE_MVA
from rpd.market.deal import Deal
from rpd.market.follower.dispatch import Dispatch
from rpd.market.study import Study

# As shares of the load.
_FIRST_STEP, _LAST_STEP, _FURTHEST = 0.02, 1e-5, 10.0


class Margin(NamedTuple):
    """The last point that has a power flow, and the bus whose voltage has fallen most there."""

    margin_pct: float
    extra_load_mw: float
    weakest_bus: str
    vm_pu: float


def loading_margin_study(deal: Deal) -> Study:
    start = deal.purchase.start
    before = loading_margin(Dispatch(start, start.grid, start.unbought or start.state))
    after = loading_margin(deal.dispatch)
    if isinstance(before, str) or isinstance(after, str):
        summary = f"There is no loading margin: {before if isinstance(before, str) else after}."
        return Study(summary, {}, pd.DataFrame({"reason": [summary]}))
    summary = (
        f"The load can grow by {before.margin_pct:.2f} % at the starting set points, and by "
        f"{after.margin_pct:.2f} % at the new ones, before the voltage collapses around bus "
        f"{after.weakest_bus}."
    )
    table = pd.DataFrame([before, after], pd.Index(["start", "answer"], name="set_points"))
    return Study(summary, {"before_pct": before.margin_pct, "after_pct": after.margin_pct}, table)


def loading_margin(dispatch: Dispatch) -> Margin | str:
    """The margin, or why there is none. Each step sets out from the last that was solved."""
    grid, problem = dispatch.grid, dispatch.operated_flow
    network, n = problem.network, problem.network.n_nodes
    loads = [it for it in grid.topology.live(grid.case.loads) if it.scalable]
    if not loads:
        return "no load is scalable"
    direction = sum_by(grid.topology.nodes(loads), load_power(loads) / BASE_MVA, n)
    # The units' share of the growth is scheduled, so that Newton's method starts near the answer.
    output = problem.shares * np.bincount(network.island, direction.real)[grid.fleet.island]

    def solved_at(growth: float, near: Solved | None) -> Solved | None:
        loaded = replace(network, load=network.load + growth * direction)
        grown = replace(problem, network=loaded, p=problem.p + growth * output)
        solved = grown.solve(near.state if near else dispatch.state, np.ones(n, bool))
        return solved if solved and solved.is_stable else None

    if (first := solved_at(0.0, None)) is None:
        return "the set points have no power flow within the units' reactive limits"
    last, reached, step, has_failed = first, 0.0, _FIRST_STEP, False
    while step > _LAST_STEP:
        if solved := solved_at(reached + step, last):
            last, reached = solved, reached + step
        if reached > _FURTHEST:
            return f"the voltage holds at {_FURTHEST:g} times more load"
        # A step that has failed is tried again from nearer, so one poor start ends nothing.
        has_failed |= solved is None
        step *= 0.5 if solved is None else 1.0 if has_failed else 2.0
    weakest = int((last.vm - first.vm).argmin())
    extra_mw = float(reached * direction.real.sum() * BASE_MVA)
    return Margin(
        100 * reached, extra_mw, grid.topology.node_names[weakest], float(last.vm[weakest])
    )
