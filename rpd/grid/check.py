"""Everything that is wrong with a well-formed case at its own set points, in one list."""

from dataclasses import dataclass

from rpd.case import Case
from rpd.errors import SolveError
from rpd.grid.flow import own_flow, power_flow
from rpd.grid.grid import build_grid
from rpd.grid.limits import all_limits, broken, describe
from rpd.settings import Settings


@dataclass(frozen=True)
class Check:
    """`no_flow` says why there is no power flow, and is empty if there is one."""

    notes: list[str]
    no_flow: str
    broken_limits: list[str]


def check_case(case: Case) -> Check:
    grid = build_grid(case, Settings())
    try:
        power_flow(case)
    except SolveError as error:
        return Check(grid.notes, str(error), [])
    solved = own_flow(grid, "single").solve(grid.stored)
    assert solved is not None
    return Check(grid.notes, "", [describe(it) for it in broken(all_limits(grid, solved.state))])
