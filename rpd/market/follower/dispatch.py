"""A dispatch that can be handed to operators: shared fairly, and replayed in the power flow."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rpd.errors import SolveError, name_list
from rpd.grid.flow import held_flow, own_flow
from rpd.grid.grid import Grid, State
from rpd.grid.limits import all_limits, broken, describe
from rpd.grid.newton import FlowProblem
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.tariff import Bill, Tariff
from rpd.market.start.start import Start
from rpd.solver.optimum import Optimum
from rpd.solver.program import NARROWEST_RANGE
from rpd_numba.groups import share_out
from rpd_numba.jit import Flags, Floats

_REPLAY_MW = 1e-3
# In per unit: a limit that this does not move is a fixed one.
_NUDGE = 1e-4


@dataclass(frozen=True)
class Dispatch:
    """New set points, on a grid whose devices may have moved from the start's.

    `optimum` is the follower's solution, before each bus shared out its ΔQ, if one was solved.
    The `resting` units stay at a Q limit, and keep their old targets.
    """

    start: Start
    grid: Grid
    state: State
    devices: Floats = field(default_factory=lambda: np.empty(0))
    switching_cost: float = 0.0
    optimum: Optimum | None = field(default=None, compare=False, repr=False)
    resting: tuple[int, ...] = ()

    @property
    def losses_mw(self) -> float:
        return self.grid.losses_mw(self.state)

    @property
    def loss_cost(self) -> float:
        return self.grid.loss_cost(self.state)

    @property
    def delta_q_mvar(self) -> Floats:
        return (self.state.q - self.start.state.q) * BASE_MVA

    @property
    def revenue_given_up(self) -> Floats:
        """What each unit no longer sells per hour, at its own area's price."""
        less = (self.start.state.p - self.state.p) * self.grid.fleet.is_plant
        return self.grid.prices.unit * less * BASE_MVA + 0.0

    @property
    def shifted_mvar(self) -> float:
        """Σ|ΔQ| of the units that sell."""
        return float(self.bill(0.0).mvar.sum())

    def bill(self, price: float) -> Bill:
        return tariff_of(self.start).bill(price, self.state.q)

    @property
    def stays(self) -> bool:
        """Whether these are the case's own set points, so that nobody is told anything new."""
        return self.start.own is not None and self.state is self.start.own.state

    @cached_property
    def operated_flow(self) -> FlowProblem:
        """The regulators with the targets and shares that they are told."""
        fleet, state, held = self.grid.fleet, self.state, self.grid.held
        if (own := self.start.own) and self.stays:
            shares = self.start.basis.shares
            told = replace(own.problem, fleet=fleet, p=state.p, q=state.q, shares=shares)
            return _resting(told, own.problem.holds_voltage & ~own.regulated[fleet.node])
        told = _flow(self, fleet.regulates)
        rests = np.isin(np.arange(len(fleet)), self.resting)
        keeps, rests = (rests | held.keeps_target, rests | held.rests) if held else (rests, rests)
        if not keeps.any():
            return told
        # A unit keeps its target and its share, unless it shares that target with one that may not.
        own_told, is_stiff = own_flow(self.grid, "single"), fleet.regulators.slope == 0
        has_company = np.bincount(told.watched, told.holds_voltage & ~keeps) > 0
        keeps = keeps & ~(has_company[told.watched] & is_stiff)
        told = replace(
            told,
            v_set=np.where(keeps, own_told.v_set, told.v_set),
            watch=np.where(keeps, own_told.watched, told.watched),
            weight=np.where(keeps, own_told.weights, told.weights),
        )
        return _resting(told, keeps & rests)

    def resting_beyond(self, distance: float) -> dict[int, float]:
        """The Q of each unit that a fixed limit keeps further than this from its target."""
        told, fleet, state = self.operated_flow, self.grid.fleet, self.state
        above = told.above_target(state)[fleet.node]
        limit, nearby = (
            np.where(above > 0, *fleet.q_range(state.p + it, state.vm + it)) for it in (0, _NUDGE)
        )
        rests = told.holds_voltage & (np.abs(above) > distance) & (limit == nearby)
        rests &= np.abs(limit - self.start.state.q) < NARROWEST_RANGE
        return {k: float(limit[k]) for k in np.flatnonzero(rests).tolist()}


def _resting(problem: FlowProblem, units: Flags) -> FlowProblem:
    at_nodes = np.bincount(problem.fleet.node, units, problem.network.n_nodes) > 0
    return replace(problem, rests=at_nodes) if at_nodes.any() else problem


def sellers(start: Start) -> Flags:
    """The units that take part and have a reactive range."""
    low, high = start.grid.fleet.q_range_at(start.state.p)
    return start.grid.fleet.participates & (high - low >= NARROWEST_RANGE)


def tariff_of(start: Start) -> Tariff:
    return Tariff(sellers(start), start.grid.fleet.offer_per_mvarh, start.state.q)


def shared(start: Start, state: State, pinned: Collection[int] = ()) -> State:
    """Units on one node with equal offers split their ΔQ pro rata to rating.

    Nodes with a `pinned` unit stay as they are.
    """
    fleet, q0 = start.grid.fleet, start.state.q
    pooled = sellers(start) & ~np.isin(fleet.node, fleet.node[list(pinned)])
    low, high = (limit[pooled] - q0[pooled] for limit in fleet.q_range(state.p, state.vm))
    pools, q = fleet.pools[pooled], state.q.copy()
    totals = np.bincount(pools, (q - q0)[pooled], len(fleet)).astype(float)
    q[pooled] = q0[pooled] + share_out(totals, pools, fleet.rating[pooled], low, high)
    return replace(state, q=q)


def _flow(dispatch: Dispatch, holds: Flags) -> FlowProblem:
    """Units keep P by droop. Beside remote control, a new regulator could fight an old one."""
    fleet = dispatch.grid.fleet
    if fleet.regulators.is_remote.any():
        holds = holds & fleet.regulates
    return held_flow(dispatch.grid, dispatch.state, holds, dispatch.start.basis.shares)


def replay(dispatch: Dispatch) -> dict[str, float]:
    """Put the voltage set points through the Newton power flow; refuse them if it disagrees."""
    start, grid, state = dispatch.start, dispatch.grid, dispatch.state
    problem = replace(_flow(dispatch, sellers(start) | grid.floats), p=start.state.p)
    if grid.held and grid.held.ties:  # what is told is all that keeps these
        problem = replace(dispatch.operated_flow, p=start.state.p)
    # From the old voltages first, as the real grid would get there.
    for origin in (start.state, state):
        solved = problem.solve(origin)
        if solved and abs(grid.losses_mw(solved) - dispatch.losses_mw) <= _REPLAY_MW:
            break
    else:
        raise SolveError(_refusal(grid, f"does not give its losses of {dispatch.losses_mw:.3f} MW"))
    if faults := broken(all_limits(grid, solved.state)):
        raise SolveError(_refusal(grid, f"breaks the {name_list(map(describe, faults))}"))
    return {
        "losses_mw": grid.losses_mw(solved),
        "voltage_difference_pu": float(np.abs(solved.vm - state.vm).max()),
    }


def _refusal(grid: Grid, fault: str) -> str:
    return (
        f"{grid.case.name}: the optimum is not confirmed, because the power flow at its set points "
        f"{fault}. Tighten any IPOPT tolerances of your own, or try the other engine"
    )
