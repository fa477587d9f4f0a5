"""One period's power flows in the actual conditions: at the case's own, old and sent set points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpd.case import Case, Unit
from rpd.case.declaration import Role, declared
from rpd.case.elements import TABLES
from rpd.errors import InputError, SolveError
from rpd.grid.flow import own_flow
from rpd.grid.grid import Grid, State, build_grid
from rpd.market.start.balance import balanced_basis
from rpd.market.start.bystanders import with_bystanders
from rpd.market.start.diagnosis import why_no_flow
from rpd.market.start.own import own_point, scaled_from
from rpd.results.record import ResultRecord
from rpd_numba.jit import Flags, Floats

# Losses that differ by less are one power flow's. A written file may round them by the share.
_SAME_MW, _SAME_SHARE = 1e-6, 1e-3


class Flow(NamedTuple):
    """`grid` has the limits as they were given."""

    grid: Grid
    state: State


class Flows(NamedTuple):
    """`old` is at the starting set points. `own` is None if the case's own have no power flow."""

    own: Flow | None
    old: Flow
    sent: Flow


def flows(result: ResultRecord, case: Case, actual: Case) -> Flows:
    """`actual` has the set points of `case`. If it is what was planned, these are the result's."""
    settings, plan = result.settings, replace(result, period=None)
    given = scaled_from(build_grid(actual, settings), build_grid(case, settings))
    grid = with_bystanders(given, settings)[0]
    own = own_point(grid)
    if own and settings.start == "case":
        p, shares = own.p, grid.droop_slack(own.p)
    else:
        basis = balanced_basis(grid)
        p, shares = basis.p0, basis.shares
    # At a limit, a regulator's target is not the voltage that it has reached.
    is_own = settings.start == "case" and _starts_at_own(plan)
    old = _held(plan, actual if is_own else _at_start(plan, actual), p, shares, is_real=False)
    p = old.state.p
    sent = _held(plan, _applied(plan, actual), p, grid.droop_slack(p), is_real=True)
    untouched = Flow(given, own.state) if own else None
    return Flows(old if is_own else untouched, old, sent)


def with_setpoints_of(case: Case, actual: Case) -> Case:
    """A snapshot may hold the new set points already. All that counts of it is the conditions."""

    def restored(table: str) -> list:
        fields = declared(TABLES[table]).items()
        names = {it.name for it, says in fields if says.role is Role.SET_POINT} - {"p_mw"}
        old = {it.name: {name: getattr(it, name) for name in names} for it in getattr(case, table)}
        return [replace(it, **old.get(it.name, {})) for it in getattr(actual, table)]

    return actual.replace(**{table: restored(table) for table in TABLES if table != "loads"})


def refuse_other_grid(result: ResultRecord, case: Case) -> None:
    grid = with_bystanders(build_grid(result.apply(case), result.settings), result.settings)[0]
    problem, margin = own_flow(grid, "distributed"), _SAME_SHARE * max(abs(result.losses_mw), 1)
    # A unit may pass a limit that was widened, or keep a target that a limit puts out of reach.
    solves = (problem.solve(grid.stored, it) for it in (None, _limited(result, grid)))
    if not any(it and abs(grid.losses_mw(it) - result.losses_mw) <= margin for it in solves):
        raise InputError(
            f"{case.name}: the set points do not give the planned losses of "
            f"{result.losses_mw:.3f} MW on it; give the case that was solved, {result.case_name}"
        )


def _starts_at_own(result: ResultRecord) -> bool:
    own = result.own_losses_mw
    return own is None or abs(own - result.base_losses_mw) < _SAME_MW


def _at_start(result: ResultRecord, actual: Case) -> Case:
    """A result has no flows at the start, so a regulator of a flow keeps Q0 instead."""
    units, buses = result.setpoints, result.buses
    start = replace(
        result,
        setpoints=units.assign(q_mvar=units["q0_mvar"], v_set_pu=units["v0_pu"]),
        buses=buses.assign(vm_pu=buses["vm0_pu"]),
        studies={},
    )
    planned = [
        replace(it, target_mvar=None) if it.name in units.index else it for it in actual.units
    ]
    return _applied(start, actual.replace(units=planned))


def _applied(result: ResultRecord, actual: Case) -> Case:
    """`apply` gives every seller a voltage, but one that has no regulator is sent only its Q."""
    case = result.apply(actual)
    units = [
        replace(unit, p_mw=real.p_mw, v_set_pu=unit.v_set_pu if _regulates(real) else None)
        for unit, real in zip(case.units, actual.units, strict=True)
    ]
    return case.replace(units=units)


def _regulates(unit: Unit) -> bool:
    return unit.v_set_pu is not None or unit.target_pu is not None


def _held(result: ResultRecord, case: Case, p: Floats, shares: Floats, is_real: bool) -> Flow:
    """Regulators hold their targets within their reactive limits, and droop shares the slack.

    A limit that the plan had to widen does not hold. If there is no solution, neither do the
    reference bus's; nor, in a flow that is only there to compare with, any.
    """
    given = build_grid(case, result.settings)
    grid = with_bystanders(given, result.settings)[0]
    problem = replace(own_flow(grid, "distributed"), p=p, shares=shares)
    nodes, limited = np.arange(grid.network.n_nodes), _limited(result, grid)
    tries = [limited, limited & ~np.isin(nodes, grid.network.references)]
    for attempt in tries if is_real else [*tries, None]:
        if solved := problem.solve(grid.stored, attempt):
            return Flow(replace(given, fleet=grid.fleet), solved.state)
    which = "sent" if is_real else "old"
    raise SolveError(f"at the {which} set points, {why_no_flow(grid, problem, is_real)}")


def _limited(result: ResultRecord, grid: Grid) -> Flags:
    """The nodes whose reactive limits the plan did not widen."""
    widened = [row["element"] for row in result.relaxed_limits if row["limit"].startswith("Q ")]
    return ~np.isin(
        range(grid.network.n_nodes), grid.fleet.node[np.isin(grid.fleet.names, widened)]
    )
