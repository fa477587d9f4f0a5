"""Resource allocation: starting set points on any grid that has a power flow.

Voltage is a dear cure for congestion: about 1 MW of losses for each MVA removed, and the branches
mostly stay overloaded. So it allocates without ratings first, and takes a start that meets them
only if it finds one. Otherwise each overloaded branch's rating is widened to its loading.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rpd.errors import SolveError
from rpd.findings import Finding, finding
from rpd.grid.fleet import tan_phi
from rpd.grid.grid import Grid, State
from rpd.grid.limits import Limit
from rpd.market.constraints.user_model import pose
from rpd.market.model import problems
from rpd.market.model.problems import Basis, Block
from rpd.market.start import balance
from rpd.market.start.diagnosis import refuse_shortage
from rpd.market.start.move import least_move
from rpd.market.start.start import OwnFlow, Start, is_dear
from rpd.market.start.violation import FAR_PU, least_violation, within_limits
from rpd.market.start.widening import MARGIN, NEGLIGIBLE, relaxations, widen
from rpd.settings import Settings
from rpd.solver.ipopt import COLD, LAST_RESORT, WARM
from rpd.solver.path import Path
from rpd.solver.solver import NoOptimumError, Solver
from rpd_numba.jit import Flags, Floats

# Loadings: a branch above the first is near its rating. No choice of voltages cures an active
# flow above the second, as a flow goes with V² and (1.1 / 0.9)² is 1.5.
_NEAR, _HOPELESS = 0.9, 1.5
# Where curing every overload is dear, this many are tried one by one.
_MOST_CURES = 10


def reallocate(start: Start, settings: Settings, blocks: Sequence[Block]) -> Start | None:
    """The allocation again with further blocks, under the limits that `start` has settled."""
    under_code = start.grid.fleet.is_rotor & (start.state.p > 0)
    for limit in _grid_code(start.grid, start.state, under_code, settings):
        under_code = under_code & (limit.excess <= NEGLIGIBLE)
    state = _least_reactive(start.basis, under_code, settings, True, blocks)
    return replace(start, state=state, is_allocated=True) if state else None


@dataclass(frozen=True)
class _Allocation:
    """A solved allocation. Its basis holds the limits in force."""

    basis: Basis
    under_code: Flags
    state: State
    relaxed: list[dict[str, Any]]
    notes: tuple[Finding, ...] = ()

    @property
    def voltage_excess(self) -> float:
        return max((row["amount"] for row in self.relaxed if row["unit"] == "p.u."), default=0.0)

    def finds_dear(self, cured: State) -> bool:
        losses_mw = self.basis.grid.losses_mw
        return is_dear(losses_mw(cured) - losses_mw(self.state), losses_mw(self.state))

    def rated(self, rating: Floats) -> Basis:
        """A basis at the solved point, with other ratings."""
        return replace(self.basis, grid=replace(self.basis.grid, rating=rating), start=self.state)


def allocate(grid: Grid, settings: Settings, own_flow: OwnFlow) -> Start:
    """It breaks no limit that the case's own operating point keeps, if it can avoid that."""
    start = _allocate(grid, settings)
    if not start.relaxed or (own := own_flow.point) is None:
        return start
    wide, broken = widen(grid, own.state)
    if all(
        any(_is_same(row, it) for it in broken)
        for row in start.relaxed
        if row["unit"] in ("p.u.", "MVA")
    ):
        return start
    basis = Basis(wide, own.state, own.p, wide.droop_slack(own.p))
    for under_code in (wide.fleet.is_rotor & (own.p > 0), ~wide.fleet.every):
        if state := _least_reactive(basis, under_code, settings, try_hard=True):
            # The limits that the case breaks are then passed as little as the others allow.
            state = least_move(Start(grid, wide, state, [], []), grid, settings, (), False) or state
            widened, relaxed = widen(grid, state)
            return Start(grid, widened, state, relaxed, [])
    return start


def _is_same(limit: dict[str, Any], other: dict[str, Any]) -> bool:
    return (limit["limit"], limit["element"]) == (other["limit"], other["element"])


def _allocate(grid: Grid, settings: Settings) -> Start:
    refuse_shortage(grid)
    notes = list[str | Finding]()
    if np.isinf(grid.rating).all():
        found = free = _within_limits(grid, settings)
    else:
        free = _within_limits(replace(grid, rating=np.full_like(grid.rating, np.inf)), settings)
        found = _with_ratings(free, grid.rating, settings)
        # On a grid near collapse, the ratings can keep the solver from a far poorer optimum.
        if free.voltage_excess > FAR_PU:
            with suppress(SolveError):
                least = _within_limits(grid, settings)
                if least.voltage_excess < free.voltage_excess - FAR_PU:
                    found = free = least
                    notes.append(
                        "The start has the least overload: voltages collapse without that."
                    )
    # What is left to widen: congested branches, and units scheduled outside their active limits.
    widened, relaxed = widen(found.basis.grid, found.state)
    notes += [*found.notes, *balance.imbalance_notes(found.basis, found.state)]
    rating_losses_mw = grid.losses_mw(found.state) - grid.losses_mw(free.state)
    return Start(grid, widened, found.state, found.relaxed + relaxed, notes, rating_losses_mw)


def _within_limits(grid: Grid, settings: Settings) -> _Allocation:
    """The allocation, with the limits that cannot be met widened as little as possible."""
    basis, relaxed = balance.balanced_basis(grid), list[dict]()
    # A condenser or a pump is under no grid code, which would pin its Q to zero or below.
    under_code = grid.fleet.is_rotor & (basis.p0 > 0)
    state = _least_reactive(basis, under_code, settings, try_hard=False)
    if state is None:
        basis = least_violation(basis, under_code, settings)
        if not balance.droop_copes(basis).all():
            basis = least_violation(balance.rescheduled(basis), under_code, settings)
        grid, relaxed = widen(grid, basis.start)
        under_code = under_code & grid.fleet.is_rotor
        for limit in _grid_code(grid, basis.start, under_code, settings):
            relaxed += relaxations(limit)
            under_code = under_code & (limit.excess <= NEGLIGIBLE)
        basis = replace(basis, grid=grid)
        state = _least_reactive(basis, under_code, settings, try_hard=True)
    if state is None:
        raise SolveError(
            f"{grid.case.name}: a power flow exists, but IPOPT found no allocation. Check any "
            "constraints and IPOPT options of your own, or use start='case'"
        )
    return _Allocation(basis, under_code, state, relaxed)


def _with_ratings(free: _Allocation, rating: Floats, settings: Settings) -> _Allocation:
    """From the allocation with no ratings: meet them all, or leave congestion as it is there.

    Voltage is a poor tool against an overload that active power causes: it costs about a megawatt
    of losses for each MVA removed.
    """
    rated = free.rated(rating)
    network, vm, va = rated.grid.network, free.state.vm, free.state.va
    flows, apparent = network.rated_flow, network.rated_flow(vm, va)
    active = (np.abs(network.branch_power(vm, va).real) / network.rated_voltage(vm)).max(axis=0)
    overloaded, near = apparent > rating + NEGLIGIBLE, apparent > _NEAR * rating
    if not overloaded.any():
        return replace(free, basis=rated)

    def leaving(left: Flags) -> State | None:
        """With the ratings that are near, which is quicker; with all, if that was too few."""
        wanted = np.where(left, apparent + MARGIN, rating)
        for posed in (np.where(near, wanted, np.inf), wanted):
            state = _least_reactive(free.rated(posed), free.under_code, settings, try_hard=False)
            if state is None or (flows(state.vm, state.va) <= wanted + NEGLIGIBLE).all():
                break
        return state

    met = leaving(np.zeros_like(overloaded)) if (active < rating).all() else None
    if met is None and (active < _HOPELESS * rating).all():
        elastic = free.rated(np.where(near, rating, np.inf))
        if inside := within_limits(elastic, free.under_code, settings):
            met = _least_reactive(
                replace(rated, start=inside), free.under_code, settings, try_hard=True
            )
    # An overload that is plainly reactive is the dispatch's own to cure, also on a congested grid.
    congested, curable = overloaded & (active > _NEAR * rating), overloaded
    if met is None and congested.any() and (curable := overloaded & ~congested).any():
        met = leaving(congested)
    if settings.congestion != "leave" or met is None or not free.finds_dear(met):
        return replace(free, basis=rated, state=met or free.state)
    extra_mw = rated.grid.losses_mw(met) - rated.grid.losses_mw(free.state)
    note = finding("overloads left", extra_mw)
    # The cheap ones among them are still cured. Active power is what makes a cure dear.
    state, left = free.state, overloaded
    for k in sorted(np.flatnonzero(curable), key=(active / rating).__getitem__)[:-1][:_MOST_CURES]:
        fewer = left & (np.arange(len(left)) != k)
        if (cured := leaving(fewer)) and not free.finds_dear(cured):
            state, left = cured, fewer
    return replace(free, basis=rated, state=state, notes=(note,))


def _least_reactive(
    basis: Basis,
    under_code: Flags,
    settings: Settings,
    try_hard: bool,
    blocks: Sequence[Block] = (),
) -> State | None:
    """IPOPT is slow to prove a problem infeasible, so it starts afresh only to `try_hard`."""
    code = settings.grid_code_pf
    posed = pose(
        lambda own: problems.allocation(basis, under_code, code, [*blocks, *own]), basis, settings
    )
    nlp = posed.nlp
    by_path = partial(Path.find, x=nlp.start, cost=nlp.cost, attempts=2 if try_hard else 1)
    afresh = [(nlp.start, quality) for quality in (COLD, WARM, LAST_RESORT) if try_hard]
    try:
        point = Solver(posed, settings.engine, settings.ipopt_options).solve(
            nlp.cost, by_path, afresh
        )
    except NoOptimumError:
        return None
    return problems.state_of(nlp, point.x)


def _grid_code(grid: Grid, state: State, under_code: Flags, settings: Settings) -> list[Limit]:
    low, high = (
        np.where(under_code, tan_phi(pf) * state.p, np.inf) for pf in settings.grid_code_pf
    )
    return [
        Limit("grid code min", "MVAr", grid.fleet.names, state.q, -low, -1),
        Limit("grid code max", "MVAr", grid.fleet.names, state.q, high, 1),
    ]
