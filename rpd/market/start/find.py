"""Which set points a run starts from: the case's own, the allocation's, or an earlier result's."""

from dataclasses import replace

import numpy as np

from rpd.errors import SolveError
from rpd.findings import finding
from rpd.grid.grid import Grid
from rpd.grid.newton import Solved
from rpd.market.start.allocation import allocate
from rpd.market.start.balance import balanced_basis
from rpd.market.start.bystanders import with_bystanders
from rpd.market.start.diagnosis import why_no_flow
from rpd.market.start.earlier import as_it_was, nearest
from rpd.market.start.move import into_band
from rpd.market.start.own import own_problem
from rpd.market.start.start import OwnFlow, Start
from rpd.market.start.widening import MARGIN, NEGLIGIBLE, describe_relaxed, widen
from rpd.settings import EarlierStart, Settings


def find_start(grid: Grid, settings: Settings) -> Start:
    """P0 and Q0."""
    grid, relaxed, notes = with_bystanders(grid, settings)
    own = OwnFlow(grid, is_imposed=settings.start == "case")
    if isinstance(settings.start, EarlierStart):
        near = own.solved.state if own.solved else balanced_basis(grid).start
        start = nearest(_within_usual(as_it_was(grid, settings.start, near)), settings)
    elif settings.start == "case" or (settings.start == "auto" and own.point):
        start = _within_usual(_own_start(grid, own.point, settings))
    else:
        start = replace(_within_usual(_allocated(grid, own, settings)), is_allocated=True)
        if settings.start == "auto":
            start = replace(start, notes=[finding("no operating point"), *start.notes])
    start = replace(start, relaxed=relaxed + start.relaxed, notes=notes + start.notes, own_flow=own)
    if settings.strict and start.relaxed:
        raise SolveError(
            f"{grid.case.name}: these limits cannot be met: "
            f"{describe_relaxed(start.relaxed, most=None)}. "
            "Widen them in the case, or turn strict off"
        )
    return start


def _own_start(grid: Grid, own: Solved | None, settings: Settings) -> Start:
    """The case's limits give way to its own set points, unless the operator asks for a band."""
    if own is None:
        raise SolveError(why_no_flow(grid, own_problem(grid)))
    widened, relaxed = widen(grid, own.state)
    start, band = Start(grid, widened, own.state, relaxed, []), settings.voltage_band_pu
    return into_band(start, band, settings) if band else start


def _allocated(grid: Grid, own: OwnFlow, settings: Settings) -> Start:
    """Within the usual voltages as far as it can be, unless that breaks more of the real limits."""
    low, high = grid.v_usual
    if grid.held:
        low, high = np.minimum(low, grid.held.v_high), np.maximum(high, grid.held.v_low)
    if (low <= grid.v_min).all() and (high >= grid.v_max).all():
        return allocate(grid, settings, own)
    found = allocate(replace(grid, v_min=low, v_max=high), settings, own)
    widened, rows = widen(replace(found.grid, v_min=grid.v_min, v_max=grid.v_max), found.state)
    relaxed = rows + [row for row in found.relaxed if row["unit"] != "p.u."]
    start = replace(found, given=grid, grid=widened, relaxed=relaxed)
    if not relaxed:
        return start
    return min(start, allocate(grid, settings, own), key=lambda it: len(it.relaxed))


def _within_usual(start: Start) -> Start:
    """A bus that starts outside the usual voltages may stay there, but goes no further."""
    grid, (low, high), vm = start.grid, start.given.v_usual, start.state.vm
    is_low, is_high = low > start.given.v_min, high < start.given.v_max
    if not (is_low | is_high).any():
        return start
    v_min = np.where(vm < low - NEGLIGIBLE, np.maximum(vm - MARGIN, grid.v_min), low)
    v_max = np.where(vm > high + NEGLIGIBLE, np.minimum(vm + MARGIN, grid.v_max), high)
    limits = np.where([is_low, is_high], [v_min, v_max], [grid.v_min, grid.v_max])
    return replace(start, grid=replace(grid, v_min=limits[0], v_max=limits[1]))
