"""`power_flow`: a case solved at its own set points."""

import weakref
from copy import copy
from dataclasses import replace

from rpd.case import Case
from rpd.errors import InputError, SolveError
from rpd.grid.bands import settled
from rpd.grid.flow import PowerFlow, own_flow, solve_own_flow
from rpd.grid.grid import Grid, build_grid
from rpd.grid.network import load_power, sum_by
from rpd.grid.newton import FlowProblem
from rpd.grid.topology import BASE_MVA
from rpd.settings import Settings

# A case never changes, so what was prepared for it holds for as long as it lives.
_prepared: dict[int, dict[str, tuple[Grid, FlowProblem]]] = {}
# By slack, the last that was built in full. A loop over loads needs no other.
_last: dict[str, tuple[Grid, FlowProblem]] = {}
_MAY_DIFFER = ("loads", "name", "time")


def power_flow(
    case: Case, *, slack: str = "single", q_limits: bool = False, settle: bool = True
) -> PowerFlow:
    """Solve the case at its own set points by Newton's method.

    `slack` is "single", the reference bus, or "distributed", by droop. With `q_limits`, a bus
    gives up its voltage at its units' reactive limits; a single slack never does. Automatic taps
    and shunts `settle` into their bands, or else stay where the case has them.
    """
    if slack not in ("single", "distributed"):
        raise InputError(f"slack is {slack!r}; give 'single' or 'distributed'")
    for name, value in (("q_limits", q_limits), ("settle", settle)):
        if value not in (True, False):
            raise InputError(f"{name} is {value!r}; give True or False")
    grid, problem = _prepare(case, slack)
    solved = solve_own_flow(grid, problem, q_limits, slack)
    if solved is None or not solved.is_stable:
        from rpd.market.start.diagnosis import why_no_flow

        raise SolveError(why_no_flow(grid, problem, q_limits))
    return PowerFlow(*settled(grid, solved)) if settle else PowerFlow(grid, solved)


def _prepare(case: Case, slack: str) -> tuple[Grid, FlowProblem]:
    if slack not in _prepared.get(id(case), ()):
        # The grid gets a twin of the case: holding the case itself would keep it alive for good.
        twin = copy(case)
        if slack in _last and (grid := _with_loads(_last[slack][0], twin)):
            problem = replace(_last[slack][1], network=grid.network)
        else:
            grid = build_grid(twin, Settings())
            _last[slack] = _, problem = grid, own_flow(grid, slack)
        if id(case) not in _prepared:
            weakref.finalize(case, _prepared.pop, id(case), None)
        _prepared.setdefault(id(case), {})[slack] = grid, problem
    return _prepared[id(case)][slack]


def _with_loads(grid: Grid, case: Case) -> Grid | None:
    """What `build_grid` would give, if the case differs from the grid's in its loads alone."""
    old, topology = grid.case, grid.topology
    if not isinstance(case, Case) or any(
        getattr(case, name) is not value
        for name, value in vars(old).items()
        if name not in _MAY_DIFFER
    ):
        return None
    # The topology has a note on loads at dead buses.
    if len(topology.node_of_bus) < len(case.buses) and any(
        it.in_service and it.bus not in topology.node_of_bus for it in (*old.loads, *case.loads)
    ):
        return None
    loads, network = topology.live(case.loads), copy(grid.network)  # with its admittances
    vars(network)["load"] = sum_by(
        topology.nodes(loads), load_power(loads) / BASE_MVA, network.n_nodes
    )
    changed = replace(grid, case=case, network=network)
    vars(changed)["stored"] = grid.stored
    return changed
