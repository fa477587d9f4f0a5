"""The start of an earlier result, on a case that has changed since.

The old Q0 need not balance the new loads, or keep the new limits. So the start is the nearest point
that does, by the least Σ ΔQ²/S. At a given price, the move to it is paid like any other shift. A
search needs a price at which the TSO buys nothing, so there the move comes first and is not paid.
"""

from dataclasses import replace

import numpy as np

from rpd.errors import InputError, SolveError, name_list
from rpd.findings import finding
from rpd.grid.flow import held_flow
from rpd.grid.grid import Grid, State
from rpd.grid.limits import Limit, all_limits, network_limits, unit_limits
from rpd.grid.topology import BASE_MVA, column
from rpd.market.follower.dispatch import sellers
from rpd.market.start.move import least_move
from rpd.market.start.start import Start
from rpd.market.start.widening import MARGIN, NEGLIGIBLE, widen, widened_to
from rpd.settings import EarlierStart, Settings
from rpd_numba.jit import Floats

# In per unit.
_BALANCED = 1e-6


def as_it_was(grid: Grid, earlier: EarlierStart, near: State) -> Start:
    """The old set points, with the limits that gave way to them. `near` gives the angles."""
    fleet = grid.fleet
    if strangers := [name for name in fleet.names if name not in earlier.q0_mvar]:
        raise InputError(
            f"settings: the result in start has no Q0 for {name_list(strangers)}; give a result "
            "in which those units run"
        )
    scheduled = column(grid.topology.live(grid.case.units), "p_mw")
    p = (scheduled + [earlier.slack_mw[name] for name in fleet.names]) / BASE_MVA
    vm = np.array(list(map(earlier.vm0_pu.get, grid.topology.node_names, near.vm)))
    state = State(vm, near.va, p, _q0(grid, earlier))
    # What a unit gives that has no choice is the case's to say.
    low, high = fleet.q_range_at(p, vm[fleet.node] ** fleet.exponent)
    is_free = fleet.participates & (low < high)
    q = np.where(is_free, state.q, np.clip(state.q, low, high))
    if held := grid.held:
        q, p = np.where(held.keeps_q, held.q, q), np.where(fleet.gain == 0, fleet.p, p)
    state = replace(state, p=p, q=q)
    moved = {(row["limit"], row["element"]): row["relaxed"] for row in earlier.relaxed_limits}

    def as_relaxed(limit: Limit) -> Limit:
        value = np.array([moved.get((limit.name, it), np.nan) for it in limit.elements])
        value = value / limit.scale - limit.side * MARGIN
        kept = limit.side * np.minimum(limit.side * limit.value, limit.side * limit.bound)
        return replace(limit, value=np.where(np.isnan(value), kept, value))

    limits = network_limits(grid, state.vm, state.va) + unit_limits(grid, state)
    widened, relaxed = widened_to(grid, list(map(as_relaxed, limits)), state.p)
    return Start(grid, widened, state, relaxed, [])


def nearest(old: Start, settings: Settings) -> Start:
    if state := _unmoved(old) or least_move(old, old.grid, settings, (), ratings_give_way=False):
        return replace(old, state=state)
    # Reactive power does little for an overload, so a rating gives way before the run fails.
    if state := least_move(old, old.grid, settings, (), ratings_give_way=True):
        grid, overloads = widen(replace(old.grid, rating=old.given.rating), state)
        others = [row for row in old.relaxed if row["limit"] != "rating"]
        return replace(old, grid=grid, state=state, relaxed=others + overloads)
    raise SolveError(
        f"{old.grid.case.name}: no set points were found within the limits of the result in start. "
        "Change the case less, or leave start out"
    )


def _unmoved(old: Start) -> State | None:
    """The old point, if it still fits. A solver would find it only roughly, on its limits."""
    grid, q0 = old.grid, old.state.q
    solved = held_flow(grid, old.state, grid.fleet.regulates, old.basis.shares).solve(old.state)
    if not solved or np.abs(np.bincount(grid.fleet.node, solved.state.q - q0)).max() > _BALANCED:
        return None
    state = replace(solved.state, q=q0)
    return None if any((it.excess > NEGLIGIBLE).any() for it in all_limits(grid, state)) else state


def counted_from(start: Start, earlier: EarlierStart, is_paid: bool, noise_mvar: float) -> Start:
    """The start, whose shifts count from the old Q0 if the move from there `is_paid`."""
    q0 = np.where(sellers(start), _q0(start.grid, earlier), start.state.q)
    if is_paid:
        return replace(start, state=replace(start.state, q=q0), unbought=start.state)
    if (moved := np.abs(start.state.q - q0).sum() * BASE_MVA) < noise_mvar:
        return start
    return replace(start, notes=[*start.notes, finding("earlier start", moved)])


def _q0(grid: Grid, earlier: EarlierStart) -> Floats:
    return np.array([earlier.q0_mvar[name] for name in grid.fleet.names]) / BASE_MVA
