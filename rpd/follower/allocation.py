"""Resource allocation: starting set points on any grid that has a power flow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpd.errors import SolveError
from rpd.follower import balance
from rpd.follower.diagnosis import refuse_shortage, why_no_flow
from rpd.follower.start import Start
from rpd.follower.violation import least_violation
from rpd.follower.widening import NEGLIGIBLE, describe_relaxed, relaxations, widen
from rpd.grid.fleet import tan_phi
from rpd.grid.flow import own_flow, solve_own_flow
from rpd.grid.grid import Grid, State
from rpd.grid.limits import Limit
from rpd.model import problems
from rpd.model.ipopt import COLD, LAST_RESORT, WARM, Ipopt, from_optimum
from rpd.model.path import Path
from rpd.model.problems import Basis, Block
from rpd.model.user_model import pose
from rpd.settings import Settings
from rpd_numba.jit import Flags


def find_start(grid: Grid, settings: Settings) -> Start:
    """P0 and Q0, from the allocation or from the case's own power flow."""
    start = _own_start(grid) if settings.start == "case" else _allocate(grid, settings)
    if settings.strict and start.relaxed:
        raise SolveError(
            f"{grid.case.name}: these limits cannot be met: "
            f"{describe_relaxed(start.relaxed, most=None)}. "
            "Widen them in the case, or turn strict off"
        )
    return start


def reallocate(start: Start, settings: Settings, blocks: Sequence[Block]) -> Start | None:
    """The allocation again with further blocks, under the limits that `start` has settled."""
    coded = start.grid.fleet.is_rotor & (start.state.p > 0)
    for limit in _grid_code(start.grid, start.state, coded, settings):
        coded = coded & (limit.excess <= NEGLIGIBLE)
    state = _least_reactive(start.basis, coded, settings, True, blocks)
    return replace(start, state=state) if state else None


def _own_start(grid: Grid) -> Start:
    problem = own_flow(grid, "single")
    solved = solve_own_flow(grid, problem, True, "single") or problem.solve(grid.stored)
    if solved is None:
        raise SolveError(why_no_flow(grid, problem))
    widened, relaxed = widen(grid, solved.state)
    return Start(widened, solved.state, relaxed, [])


def _allocate(grid: Grid, settings: Settings) -> Start:
    refuse_shortage(grid)
    basis, relaxed = balance.balanced_basis(grid), list[dict]()
    # A condenser or a pump is under no grid code, which would pin its Q to zero or below.
    coded = grid.fleet.is_rotor & (basis.p0 > 0)
    state = _least_reactive(basis, coded, settings, insist=False)
    if state is None:
        basis = least_violation(basis, coded, settings)
        if not balance.droop_copes(basis).all():
            basis = least_violation(balance.rescheduled(basis), coded, settings)
        grid, relaxed = widen(grid, basis.start)
        for limit in _grid_code(grid, basis.start, coded & grid.fleet.is_rotor, settings):
            relaxed += relaxations(limit)
            coded = coded & (limit.excess <= NEGLIGIBLE)
        basis = replace(basis, grid=grid)
        state = _least_reactive(basis, coded & grid.fleet.is_rotor, settings, insist=True)
    if state is None:
        raise SolveError(
            f"{grid.case.name}: a power flow exists, but IPOPT found no allocation. Check any "
            "constraints and IPOPT options of your own, or use start='case'"
        )
    # Units that take no slack may be scheduled outside their active limits.
    grid, scheduled_outside = widen(grid, state)
    return Start(
        grid, state, relaxed + scheduled_outside, list(balance.imbalance_notes(basis, state))
    )


def _least_reactive(
    basis: Basis, coded: Flags, settings: Settings, insist: bool, blocks: Sequence[Block] = ()
) -> State | None:
    """IPOPT is slow to prove a problem infeasible, so it starts afresh only if we `insist`."""
    code = settings.grid_code_pf
    posed = pose(
        lambda own: problems.allocation(basis, coded, code, [*blocks, *own]), basis, settings
    )
    nlp, path = posed.nlp, Path(posed.nlp)
    near = path.find(nlp.start, nlp.cost, attempts=2 if insist else 1)
    if near and settings.engine == "path" and not posed.extend:
        return problems.state_of(nlp, near.x)
    if near is None and not insist:
        return None
    attempts = [from_optimum(near.x, path.largest_term(near)), (near.x, WARM)] if near else []
    attempts += [(nlp.start, COLD), (nlp.start, WARM), (nlp.start, LAST_RESORT)] if insist else []
    ipopt = Ipopt(nlp, settings.ipopt_options, posed.extend)
    solution = ipopt.first_to_converge(nlp.cost, attempts)
    return problems.state_of(nlp, solution.x) if solution.converged else None


def _grid_code(grid: Grid, state: State, coded: Flags, settings: Settings) -> list[Limit]:
    low, high = (np.where(coded, tan_phi(pf) * state.p, np.inf) for pf in settings.grid_code_pf)
    return [
        Limit("grid code min", "MVAr", grid.fleet.names, state.q, -low, -1),
        Limit("grid code max", "MVAr", grid.fleet.names, state.q, high, 1),
    ]
