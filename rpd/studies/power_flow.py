"""`power_flow`: a case solved at its own set points."""

import weakref

from rpd.case import Case
from rpd.errors import InputError, SolveError
from rpd.grid.flow import PowerFlow, own_flow, solve_own_flow
from rpd.grid.grid import Grid, build_grid
from rpd.grid.newton import FlowProblem
from rpd.settings import Settings

# A case never changes, so what was prepared for it holds for as long as it lives.
_prepared: dict[int, dict[str, tuple[Grid, FlowProblem]]] = {}


def power_flow(case: Case, *, slack: str = "single", q_limits: bool = False) -> PowerFlow:
    """Solve the case at its own set points by Newton's method.

    `slack` is "single", the reference bus, or "distributed", by droop. With `q_limits`, a bus
    gives up its voltage at its units' reactive limits; a single slack never does.
    """
    if slack not in ("single", "distributed"):
        raise InputError(f"slack is {slack!r}; give 'single' or 'distributed'")
    if q_limits not in (True, False):
        raise InputError(f"q_limits is {q_limits!r}; give True or False")
    grid, problem = _prepare(case, slack)
    solved = solve_own_flow(grid, problem, q_limits, slack)
    if solved is None or not solved.is_stable:
        from rpd.market.start.diagnosis import why_no_flow

        raise SolveError(why_no_flow(grid, problem, q_limits))
    return PowerFlow(grid, solved)


def _prepare(case: Case, slack: str) -> tuple[Grid, FlowProblem]:
    if slack not in _prepared.get(id(case), ()):
        # The grid gets a twin of the case: holding the case itself would keep it alive for good.
        grid = build_grid(case.replace() if isinstance(case, Case) else case, Settings())
        if id(case) not in _prepared:
            weakref.finalize(case, _prepared.pop, id(case), None)
        _prepared.setdefault(id(case), {})[slack] = grid, own_flow(grid, slack)
    return _prepared[id(case)][slack]
