"""The point that passes the fewest limits by the least, for a schedule that cannot keep all."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from rpd.errors import SolveError
from rpd.grid.flow import own_flow
from rpd.grid.grid import State
from rpd.market.constraints.user_model import Posed, pose
from rpd.market.model import problems
from rpd.market.model.problems import Basis
from rpd.market.start.diagnosis import shortage, why_no_flow
from rpd.market.start.widening import NEGLIGIBLE
from rpd.settings import Settings
from rpd.solver.ipopt import COLD, LAST_RESORT
from rpd.solver.path import Path
from rpd.solver.program import Nlp
from rpd.solver.solver import NoOptimumError, Solver
from rpd_numba.jit import Flags, Floats

# A percent of voltage costs as much as a percent of a rating.
_NETWORK_COST = {"undervoltage": 1.0, "overvoltage": 1.0, "overload": 0.5}
# A unit's reactive limit goes last, unless keeping it takes a voltage this far past its own.
_UNIT_LAST, _UNIT_ALIKE, FAR_PU = 300.0, 1.0, 0.1
_SMALL_VIOLATION = 0.01
_SPARSER_ROUNDS = 2


def least_violation(basis: Basis, under_code: Flags, settings: Settings) -> Basis:
    """The basis moved to that point."""
    posed = _elastic(basis, under_code, settings)
    nlp = posed.nlp
    cost = _cost(nlp, _UNIT_LAST)
    x = _sparsest(posed, cost, basis, settings)
    if max(x[nlp.x[block]].max() for block in ("undervoltage", "overvoltage")) > FAR_PU:
        with suppress(SolveError):
            other = _sparsest(posed, _cost(nlp, _UNIT_ALIKE), basis, settings)
            x = min(x, other, key=lambda point: _count(point, cost))
    state = problems.state_of(nlp, x)
    extra = x[nlp.x["extra Q up"]] - x[nlp.x["extra Q down"]]
    return replace(basis, start=replace(state, q=state.q + extra))


def within_limits(basis: Basis, under_code: Flags, settings: Settings) -> State | None:
    """A point that passes no limit, if one is found."""
    posed = _elastic(basis, under_code, settings)
    cost = _cost(posed.nlp, _UNIT_LAST)
    with suppress(SolveError):
        x = _sparsest(posed, cost, basis, settings, rounds=0)
        if not _count(x, cost):
            return problems.state_of(posed.nlp, x)
    return None


def _elastic(basis: Basis, under_code: Flags, settings: Settings) -> Posed:
    problem = partial(problems.least_violation, basis, under_code, settings.grid_code_pf)
    return pose(problem, basis, settings)


def _cost(nlp: Nlp, of_units: float) -> Floats:
    cost = np.zeros(len(nlp.start))
    for block, price in (
        _NETWORK_COST | {"extra Q up": of_units, "extra Q down": of_units}
    ).items():
        cost[nlp.x[block]] = price
    return cost


def _sparsest(
    posed: Posed, cost: Floats, basis: Basis, settings: Settings, rounds: int = _SPARSER_ROUNDS
) -> Floats:
    # It only has to find a feasible point, so the path engine serves under either setting.
    nlp, solver = posed.nlp, Solver(posed, "path", settings.ipopt_options)
    by_path = partial(Path.find, x=nlp.start, cost=cost) if solver.trusts_path else None
    try:
        point = solver.solve(cost, by_path, [(nlp.start, COLD), (nlp.start, LAST_RESORT)])
    except NoOptimumError as status:
        raise SolveError(_why_no_allocation(basis, settings, str(status))) from None
    # Making large violations cheaper gathers many small ones into a few (reweighted L1).
    for _ in range(rounds if solver.trusts_path else 0):
        sparser = solver.path.move(point, cost / (1 + np.abs(point.x) / _SMALL_VIOLATION))
        if sparser is None or _count(sparser.x, cost) >= _count(point.x, cost):
            break
        point = sparser
    return point.x


def _count(x: Floats, cost: Floats) -> int:
    return int(np.count_nonzero(x[cost > 0] > NEGLIGIBLE))


def _why_no_allocation(basis: Basis, settings: Settings, status: str) -> str:
    grid = basis.grid
    if settings.constraints or settings.ipopt_options:
        return (
            f"{grid.case.name}: IPOPT found no allocation ({status}), even with the grid's limits "
            "open. Check your own constraints and IPOPT options"
        )
    problem = replace(own_flow(grid, "distributed"), p=basis.p0, shares=basis.shares)
    return shortage(grid) or why_no_flow(grid, problem, free_voltages=True)
