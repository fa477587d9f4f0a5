"""Moving a start into voltage limits, as little as possible.

A start outside a limit would make the TSO buy at any price, so this move comes before the purchase
and is not paid. The sellers share it as they share the allocation: by the least Σ ΔQ²/S.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpd.findings import finding
from rpd.grid.grid import Grid, State
from rpd.grid.topology import BASE_MVA
from rpd.market.constraints.user_model import pose
from rpd.market.follower.dispatch import sellers
from rpd.market.model import problems
from rpd.market.model.problems import Block
from rpd.market.start.start import Start
from rpd.market.start.widening import NEGLIGIBLE, widen
from rpd.settings import Settings
from rpd.solver.ipopt import COLD, LAST_RESORT
from rpd.solver.path import Path
from rpd.solver.solver import NoOptimumError, Solver


def moved_within(
    start: Start, low: ArrayLike, high: ArrayLike, settings: Settings, blocks: Sequence[Block] = ()
) -> Start:
    """The nearest start whose nodes' voltages also lie from `low` to `high`, which then bind it.

    If none is found, it is the one that passes them least, and `relaxed` lists those it passes.
    The limits in force hold, but a rating gives way if that brings every voltage inside.
    """
    state = start.state
    if _is_outside(state, low, high):
        nearest = partial(least_move, start, _narrowed(start.grid, low, high), settings, blocks)
        state = nearest(ratings_give_way=False) or state
        if _is_outside(state, low, high) and np.isfinite(start.grid.rating).any():
            other = nearest(ratings_give_way=True)
            state = other if other and not _is_outside(other, low, high) else state
    grid, relaxed = widen(_narrowed(start.given, low, high), state)
    earlier = [row for row in start.relaxed if _outlasts_a_move(row, start.given)]
    return replace(start, grid=grid, state=state, relaxed=earlier + relaxed)


def into_band(start: Start, band: tuple[float, float], settings: Settings) -> Start:
    """The start within the band and the buses' own limits; failing that, within the band."""
    given = start.given
    # One bus may have to get a little worse for many to come inside.
    unbound = replace(start.grid, v_min=0 * given.v_min, v_max=np.inf * given.v_max)
    moved = moved_within(replace(start, grid=unbound), given.v_min, given.v_max, settings)
    if _is_outside(moved.state, *band) and _has_narrower_limits(given, start.state, band):
        other = moved_within(start, *band, settings)
        moved = moved if _is_outside(other.state, *band) else other
    if moved.state is start.state:
        return moved
    shifted = np.abs(moved.state.q - start.state.q).sum() * BASE_MVA
    note = finding("band", shifted, value=moved.losses_mw - start.losses_mw)
    return replace(moved, notes=[*moved.notes, note])


def _outlasts_a_move(row: dict[str, Any], given: Grid) -> bool:
    """The allocation's grid code does, and a limit that gave way to a held voltage."""
    if row["unit"] != "p.u.":
        return row["limit"].startswith("grid code")
    node = given.topology.node_of_bus[row["element"]]
    return row["relaxed"] in (given.v_min[node], given.v_max[node])


def _is_outside(state: State, low: ArrayLike, high: ArrayLike) -> bool:
    return bool(np.abs(state.vm - np.clip(state.vm, low, high)).max() > NEGLIGIBLE)


def _has_narrower_limits(grid: Grid, state: State, band: tuple[float, float]) -> bool:
    """Whether `state` breaks a limit that lies inside the band."""
    return _is_outside(replace(state, vm=np.clip(state.vm, *band)), grid.v_min, grid.v_max)


def _narrowed(grid: Grid, low: ArrayLike, high: ArrayLike) -> Grid:
    return replace(grid, v_min=np.maximum(grid.v_min, low), v_max=np.minimum(grid.v_max, high))


def least_move(
    start: Start, aim: Grid, settings: Settings, blocks: Sequence[Block], ratings_give_way: bool
) -> State | None:
    """The point nearest the start that keeps the `blocks`, and the voltage limits of `aim`."""
    basis, sells = start.basis, sellers(start)
    posed = pose(
        lambda own: problems.least_move(basis, sells, aim, ratings_give_way, [*blocks, *own]),
        basis,
        settings,
    )
    nlp = posed.nlp
    by_path = partial(Path.find, x=nlp.start, cost=nlp.cost)
    try:
        point = Solver(posed, settings.engine, settings.ipopt_options).solve(
            nlp.cost, by_path, [(nlp.start, COLD), (nlp.start, LAST_RESORT)]
        )
    except NoOptimumError:
        return None
    return problems.state_of(nlp, point.x)
