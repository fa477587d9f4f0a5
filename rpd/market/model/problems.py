"""The optimisation problems. Each is a list of blocks, and an option is one more block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rpd.grid.grid import Grid, State
from rpd.market.model import blocks
from rpd.market.model.loss_cost import loss_cost
from rpd.solver.program import Nlp, Program
from rpd_numba.jit import Flags, Floats

# Factors on Σ Q²/S. The first brings its multipliers to the size of the follower's.
ALLOCATION_SCALE, _TIE_BREAK = 1e-2, 1e-4
# Beside the first of those, what passing a limit costs a move. A voltage outweighs all else.
_PAST_VOLTAGE, _PAST_RATING = 300.0, 1.0


@dataclass(frozen=True)
class Basis:
    """What a problem is posed around: a grid, a point to start from, and eq. 9's P0 and shares.

    The follower takes the point's Q as Q0.
    """

    grid: Grid
    start: State
    p0: Floats
    shares: Floats

    @property
    def moves(self) -> Flags:
        return self.shares > 0


Block = Callable[[Program, Basis], None]


def follower(basis: Basis, sells: Flags, further: Sequence[Block] = ()) -> Nlp:
    """Eq. 8 over C, the reference price. The price over C goes on "ΔQ up" and "ΔQ down"."""
    grid = basis.grid
    program = _power_flow(basis)
    blocks.voltage_limits(program, grid)
    blocks.active_limits(program, grid, basis.moves)  # eq. 10
    blocks.capability(program, grid, basis.p0, basis.moves, of=grid.fleet.every)  # eqs. 11–15
    blocks.bystanders(program, grid)
    blocks.reactive_change(program, basis.start.q, sells, grid.floats)
    for block in further:
        block(program, basis)
    blocks.branch_flows(program, grid)
    blocks.branch_ratings(program, grid)
    loss_cost(program, grid, basis.start, basis.shares)
    return program.finish()


def allocation(
    basis: Basis, under_code: Flags, code: tuple[float, float], further: Sequence[Block] = ()
) -> Nlp:
    """Minimise Σ Q²/S under the follower's limits, and the grid code where `under_code`."""
    grid = basis.grid
    program = _power_flow(basis)
    blocks.voltage_limits(program, grid)
    blocks.active_limits(program, grid, basis.moves)
    blocks.capability(program, grid, basis.p0, basis.moves, of=grid.fleet.every)
    blocks.grid_code(program, under_code, code)
    blocks.bystanders(program, grid)
    for block in further:
        block(program, basis)
    blocks.branch_flows(program, grid)
    blocks.branch_ratings(program, grid)
    program.minimise(program.x["q"], curvature=2 * ALLOCATION_SCALE / grid.fleet.rating)
    return program.finish()


def least_violation(
    basis: Basis, under_code: Flags, code: tuple[float, float], further: Sequence[Block] = ()
) -> Nlp:
    """The allocation with limits that give way. The caller puts a cost on each violation."""
    grid = basis.grid
    program = _power_flow(basis)
    blocks.elastic_voltage_limits(program, grid, basis.start)
    blocks.capability(program, grid, basis.p0, basis.moves, of=grid.fleet.every)
    blocks.grid_code(program, under_code, code)
    blocks.bystanders(program, grid)
    blocks.extra_injection(program, "extra Q", "reactive balance", grid.fleet.node)
    if grid.held:  # a wider limit is of no use to a unit that must keep its Q
        for way in ("up", "down"):
            program.bound(
                program.x[f"extra Q {way}"][grid.held.keeps_q | grid.held.rests], 0.0, 0.0
            )
    for block in further:
        block(program, basis)
    blocks.branch_flows(program, grid)
    blocks.elastic_ratings(program, grid, basis.start)
    program.minimise(program.x["q"], curvature=2 * _TIE_BREAK / grid.fleet.rating)
    return program.finish()


def least_move(
    basis: Basis, sells: Flags, aim: Grid, ratings_give_way: bool, further: Sequence[Block] = ()
) -> Nlp:
    """Pass the voltage limits of `aim` by the least, and then minimise the sellers' Σ ΔQ²/S."""
    grid, q0 = basis.grid, basis.start.q
    program = _power_flow(basis)
    blocks.voltage_limits(program, grid)
    blocks.elastic_voltage_limits(program, aim, basis.start)
    blocks.active_limits(program, grid, basis.moves)
    blocks.capability(program, grid, basis.p0, basis.moves, of=grid.fleet.every)
    blocks.bystanders(program, grid)
    holds = ~sells & ~grid.floats
    program.bound(program.x["q"][holds], q0[holds], q0[holds])
    for block in further:
        block(program, basis)
    blocks.branch_flows(program, grid)
    if ratings_give_way:
        blocks.elastic_ratings(program, grid, basis.start)
        program.minimise(program.x["overload"], cost=_PAST_RATING)
    else:
        blocks.branch_ratings(program, grid)
    for side in ("undervoltage", "overvoltage"):
        program.minimise(program.x[side], cost=_PAST_VOLTAGE)
    curvature = 2 * ALLOCATION_SCALE / grid.fleet.rating
    program.minimise(program.x["q"], cost=-curvature * q0, curvature=curvature)
    return program.finish()


def least_mismatch(basis: Basis, q_low: Floats, q_high: Floats, v_set: Floats) -> Nlp:
    """The least power from nowhere that lets a power flow exist. `v_set` is NaN where free."""
    grid, held = basis.grid, ~np.isnan(v_set)
    program = _power_flow(basis)
    program.bound(program.x["vm"][held], v_set[held], v_set[held])
    program.bound(program.x["q"], q_low, q_high)
    for power, balance in (("P", "active balance"), ("Q", "reactive balance")):
        blocks.extra_injection(program, f"extra {power}", balance, np.arange(len(v_set)))
        for way in ("up", "down"):
            program.minimise(program.x[f"extra {power} {way}"], cost=1)
    blocks.branch_flows(program, grid)
    return program.finish()


def state_of(nlp: Nlp, x: Floats) -> State:
    return State(*(x[nlp.x[name]] for name in ("vm", "va", "p", "q")))


def _power_flow(basis: Basis) -> Program:
    program = Program()
    blocks.voltages(program, basis.grid, basis.start)
    blocks.outputs(program, basis.grid, basis.start, basis.p0)
    blocks.node_balance(program, basis.grid)
    blocks.droop(program, basis.grid, basis.p0, basis.shares)  # eq. 9
    blocks.ac_emulation(program, basis.grid, basis.p0)
    return program
