"""Everything that is wrong with a well-formed case at its own set points, in one list."""

from rpd.case import Case
from rpd.formats.stored_solution import WARNING_START, imbalances
from rpd.grid.check import Check
from rpd.grid.flow import own_flow
from rpd.grid.grid import build_grid
from rpd.grid.limits import all_limits, broken, describe
from rpd.settings import Settings


def check_case(case: Case) -> Check:
    grid = build_grid(case, Settings())
    problem = own_flow(grid, "single")
    solved = problem.solve(grid.stored)
    found = imbalances(case)
    unbalanced = None if found is None else [str(it) for it in found]
    warnings = [text for text in case.warnings if not (found and text.startswith(WARNING_START))]
    if solved is None:
        from rpd.market.start.diagnosis import why_no_flow

        return Check(grid.notes, why_no_flow(grid, problem), [], warnings, unbalanced)
    limits = [describe(it) for it in broken(all_limits(grid, solved.state))]
    return Check(grid.notes, "", limits, warnings, unbalanced)
