"""One period's power flows in the actual conditions, and its money, shifts and broken limits."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rpd.case import Case, Unit
from rpd.case.declaration import Role, declared
from rpd.case.elements import TABLES
from rpd.day.outturn.measured import Actual, Flow, Units, who_did_not_follow
from rpd.errors import InputError, SolveError, name_list
from rpd.grid.bands import settled
from rpd.grid.flow import own_flow
from rpd.grid.grid import Grid, build_grid
from rpd.grid.limits import all_limits, broken
from rpd.grid.topology import BASE_MVA
from rpd.market.start.balance import balanced_basis
from rpd.market.start.bystanders import with_bystanders
from rpd.market.start.diagnosis import why_no_flow
from rpd.market.start.own import is_operable, own_point, scaled_from
from rpd.results.gain import with_gain
from rpd.results.instructions import VOLTAGE
from rpd.results.period import SOLVED
from rpd.results.result import Result
from rpd_numba.jit import Flags, Floats

LOSSES = ("own_losses_mw", "base_losses_mw", "losses_mw")
MONEY = (
    *("own_cost", "base_cost", "loss_cost", "payment", "switching_cost", "total_cost"),
    *("savings_start", "savings", "gain", "planned_payment", "planned_gain"),
)
AMOUNTS = ("ordered_mvarh", "delivered_mvarh", "planned_payment", "payment")
LIMIT_COLUMNS = ("element", "limit", "value", "bound", "unit", "broken_before")
# An order below this, in MVAr, is a solver's rounding.
_NO_ORDER = 1e-4
# Losses that differ by less are one power flow's. A written file may round them by the share.
_SAME_MW, _SAME_SHARE = 1e-6, 1e-3
_SAME_PU, _SAME_MVAR = 2e-5, 0.01


class Settled(NamedTuple):
    """Money and MVArh are amounts over the period."""

    figures: dict[str, float]
    units: pd.DataFrame
    limits: list[dict[str, Any]]


def settle(result: Result, case: Case, actual: Actual, hours: float) -> Settled:
    """`case` is the one that was planned on, before a schedule scaled it."""
    own, old, at_old, at_sent = _old_flows(result, case, actual.case)

    def flow(idle: Units) -> Flow:
        """With these units still at their old set points."""
        pairs = zip(at_old.units, at_sent.units, strict=True)
        units = [was if was.name in idle else told for was, told in pairs]
        p = old.state.p
        return _held(result, at_sent.replace(units=units), p, old.grid.droop_slack(p), True)

    if actual.solved:
        real = actual.solved.grid.case
        at_sent = at_sent.replace(branches=real.branches, shunts=real.shunts)
    idle = who_did_not_follow(flow, old.grid, actual, result.instructions)
    sent = flow(idle)
    units = _units(result, old, sent, actual.mvar, idle, hours)
    sent = sent._replace(state=actual.solved.state) if actual.solved else sent
    planned, named = result.money, {"own": own, "base": old, "loss": sent}
    money = {
        f"{name}_cost": it.grid.loss_cost(it.state) * hours for name, it in named.items() if it
    }
    money |= {name: float(units[name].sum()) for name in ("payment", "planned_payment")}
    money["switching_cost"] = planned["switching_cost"] * hours
    money["total_cost"] = money["loss_cost"] + money["payment"] + money["switching_cost"]
    money["savings"] = money["base_cost"] - money["total_cost"]
    # The user's own terms are code, which a result does not keep, so neither gain counts them.
    money["planned_gain"] = (planned["gain"] + planned.get("added_cost", 0.0)) * hours
    losses = {
        name: it.grid.losses_mw(it.state)
        for name, it in zip(LOSSES, named.values(), strict=True)
        if it
    }
    before = {(row["element"], row["limit"]) for row in broken(all_limits(*old))}
    limits = [
        row | {"broken_before": (row["element"], row["limit"]) in before}
        for row in broken(all_limits(*sent))
    ]
    return Settled(losses | with_gain(money), units, limits)


def _units(
    result: Result, old: Flow, sent: Flow, mvar: Mapping[str, float], idle: Units, hours: float
) -> pd.DataFrame:
    plan, names = result.setpoints, sent.grid.fleet.names
    sells = plan["sells"] & (result.status == SOLVED)
    ordered, follows = plan["delta_q_mvar"].where(sells, 0.0), ~plan.index.isin(idle)
    measured = np.array([mvar.get(name, np.nan) for name in names]) / BASE_MVA
    expected, delivered = (
        _delivered(plan, sells & follows, old, q).reindex(plan.index, fill_value=0.0)
        for q in (sent.state.q, np.where(np.isnan(measured), sent.state.q, measured))
    )
    # A shift against the one that its instruction gives is no service.
    delivered = delivered.where(delivered * expected > 0, 0.0)
    columns = {
        "owner": plan["owner"],
        "measured": plan.index.isin(list(mvar)),
        "followed": follows,
        "ordered_mvar": ordered,
        "delivered_mvar": delivered,
        "ordered_mvarh": ordered.abs() * hours,
        "delivered_mvarh": delivered.abs() * hours,
        "planned_payment": plan["payment"] * hours,
        "payment": (result.price + plan["offer_per_mvarh"]) * delivered.abs() * hours,
    }
    return pd.DataFrame(columns).reset_index()


def _delivered(plan: pd.DataFrame, sells: pd.Series, old: Flow, q: Floats) -> pd.Series:
    """A power flow tells only a bus's shift. Its sellers share that as they shared the order."""
    fleet = old.grid.fleet
    planned = (plan["q_mvar"] - plan["q0_mvar"]).reindex(fleet.names, fill_value=0.0).to_numpy()
    is_seller = sells.reindex(fleet.names, fill_value=False).to_numpy()
    shift = (q - old.state.q) * BASE_MVA
    # The flow spreads a regulating seller's shift over the unpaid regulators beside it too.
    is_pooled = np.isin(fleet.node, fleet.node[is_seller & fleet.regulates])
    shift = np.where(is_seller, shift, (shift - planned) * is_pooled)
    columns = {"rating": fleet.rating * is_seller, "order": np.abs(planned) * is_seller}
    units = pd.DataFrame(columns | {"node": fleet.node, "shift": shift}, fleet.names)
    units, sums = units[is_seller], units.groupby("node").transform("sum")[is_seller]
    has_order = sums["order"] > _NO_ORDER
    share = np.where(has_order, units["order"] / sums["order"], units["rating"] / sums["rating"])
    return sums["shift"] * share


def _old_flows(result: Result, case: Case, actual: Case) -> tuple[Flow | None, Flow, Case, Case]:
    """At the case's own set points, if those have a power flow, and at the old.

    With them come the cases at the old set points and at the sent.

    `actual` has the set points of `case`. If it is what was planned, these are the result's.
    """
    settings, plan = result.settings, replace(result, period=None)
    given = scaled_from(build_grid(actual, settings), build_grid(case, settings))
    grid = with_bystanders(given, settings)[0]
    own = own_point(grid)
    if own and settings.start == "case":
        p, shares = own.p, grid.droop_slack(own.p)
    elif settings.to_dict()["start"] == "result":
        slack = (result.setpoints["p0_mw"] - result.setpoints["p_scheduled_mw"]) / BASE_MVA
        p = given.fleet.p + slack.reindex(grid.fleet.names, fill_value=0.0).to_numpy()
        shares = grid.droop_slack(p)
    else:
        basis = balanced_basis(grid)
        p, shares = basis.p0, basis.shares
    # At a limit, a regulator's target is not the voltage that it has reached.
    is_own = settings.start == "case" and _starts_at_own(plan)
    at_old = actual if is_own else _at_start(plan, actual)
    old = _held(plan, at_old, p, shares, is_real=False)
    untouched = (
        Flow(replace(given, network=grid.network), own.state)
        if own and (settings.paper or is_operable(grid, own))
        else None
    )
    return old if is_own else untouched, old, at_old, _applied(plan, actual)


def with_setpoints_of(case: Case, actual: Case) -> Case:
    """A snapshot may hold the new set points already. All that counts of it is the conditions."""

    def restored(table: str) -> list:
        fields = declared(TABLES[table]).items()
        names = {it.name for it, says in fields if says.role is Role.SET_POINT} - {"p_mw"}
        old = {it.name: {name: getattr(it, name) for name in names} for it in getattr(case, table)}
        return [replace(it, **old.get(it.name, {})) for it in getattr(actual, table)]

    return actual.replace(**{table: restored(table) for table in TABLES if table != "loads"})


def refuse_other_grid(result: Result, case: Case) -> None:
    """Also one that differs only in its set points, as the file with the new ones does."""
    if moved := list(_with_other_set_points(result, case)):
        raise InputError(
            f"{case.name}: the set points of {name_list(moved, 3)} are not those that the plan "
            f"started from; give the case that was solved, {result.case_name}"
        )
    grid = with_bystanders(build_grid(result.apply(case), result.settings), result.settings)[0]
    problem, margin = own_flow(grid, "distributed"), _SAME_SHARE * max(abs(result.losses_mw), 1)
    # A unit may pass a limit that was widened, or keep a target that a limit puts out of reach.
    solves = (problem.solve(grid.stored, it) for it in (None, _limited(result, grid)))
    if not any(it and abs(grid.losses_mw(it) - result.losses_mw) <= margin for it in solves):
        raise InputError(
            f"{case.name}: the set points do not give the planned losses of "
            f"{result.losses_mw:.3f} MW on it; give the case that was solved, {result.case_name}"
        )


def _with_other_set_points(result: Result, case: Case) -> Iterator[str]:
    """A unit may go by the target of another at its bus."""
    told, targets = result.instructions, defaultdict[str, list[float]](list)
    told = told[told["kind"] == "unit"].to_dict("index")
    for unit in case.units:
        targets[unit.bus] += filter(None, (unit.v_set_pu, unit.target_pu))
    for unit in (it for it in case.units if it.name in told):
        row, own = told[unit.name], targets[unit.bus]
        if own and row["mode"] == VOLTAGE:
            is_other = np.abs(np.subtract(own, row["target0_pu"])).min() > _SAME_PU
        else:
            is_sent = (
                abs(unit.q_mvar - row["q_mvar"])
                < _SAME_MVAR
                < abs(row["q_mvar"] - row["q0_mvar"]) / 2
            )
            is_other = is_sent and not own and result.own_losses_mw is not None
        if is_other:
            yield unit.label or unit.name


def _starts_at_own(result: Result) -> bool:
    own = result.own_losses_mw
    return own is None or abs(own - result.base_losses_mw) < _SAME_MW


def _at_start(result: Result, actual: Case) -> Case:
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


def _applied(result: Result, actual: Case) -> Case:
    """`apply` gives every seller a voltage, but one that has no regulator is sent only its Q."""
    case = result.apply(actual)
    units = [
        replace(unit, p_mw=real.p_mw, v_set_pu=unit.v_set_pu if _regulates(real) else None)
        for unit, real in zip(case.units, actual.units, strict=True)
    ]
    return case.replace(units=units)


def _regulates(unit: Unit) -> bool:
    return unit.v_set_pu is not None or unit.target_pu is not None


def _held(result: Result, case: Case, p: Floats, shares: Floats, is_real: bool) -> Flow:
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
            grid, solved = settled(grid, solved)
            return Flow(replace(given, fleet=grid.fleet, network=grid.network), solved.state)
    which = "sent" if is_real else "old"
    raise SolveError(f"at the {which} set points, {why_no_flow(grid, problem, is_real)}")


def _limited(result: Result, grid: Grid) -> Flags:
    """The nodes whose reactive limits the plan did not widen."""
    widened = [row["element"] for row in result.relaxed_limits if row["limit"].startswith("Q ")]
    return ~np.isin(
        range(grid.network.n_nodes), grid.fleet.node[np.isin(grid.fleet.names, widened)]
    )
