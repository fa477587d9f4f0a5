"""The blocks from which the problems are listed. Equation numbers are the paper's."""

import numpy as np

from rpd.grid.fleet import Fleet, tan_phi
from rpd.grid.grid import Grid, State
from rpd.grid.held import Tie
from rpd.solver.program import NARROWEST_RANGE, Program
from rpd_numba.jit import Complexes, Flags, Floats, Ints
from rpd_numba.terms import APPARENT, FIELD, LINEAR, PRODUCT

# No limit is widened past these: such a point would be no grid that anyone could operate.
VOLTAGE_FLOOR, VOLTAGE_CEILING = 0.5, 1.6
# In per unit. It is more than the margin by which a limit is widened.
_AT_A_LIMIT = 2e-4


def voltages(program: Program, grid: Grid, start: State) -> None:
    """Magnitudes and angles, with each island's reference angle held."""
    network = grid.network
    vm = program.variables("vm", start.vm, VOLTAGE_FLOOR, np.maximum(VOLTAGE_CEILING, grid.v_max))
    va = program.variables("va", start.va)
    held = start.va[network.references]
    program.bound(va[network.references], held, held)
    program.name("vm at branch ends", vm[network.ends])


def outputs(program: Program, grid: Grid, start: State, p0: Floats) -> None:
    """Each unit's P and Q, and each island's slack: the power that its Δf calls up."""
    program.variables("p", start.p)
    program.variables("q", start.q)
    program.variables("slack", np.bincount(grid.fleet.island, start.p - p0))


def node_balance(program: Program, grid: Grid) -> None:
    """Load + shunts − generation at each node; `branch_flows` adds the rest."""
    network, x = grid.network, program.x
    angle_or_slack = x["va"].copy()
    angle_or_slack[network.references] = x["slack"]
    active = program.equations("active balance", angle_or_slack, network.load.real)
    reactive = program.equations("reactive balance", x["vm"], network.load.imag)
    program.linear(active[grid.fleet.node], x["p"], -1)
    program.linear(reactive[grid.fleet.node], x["q"], -1)
    add_shunts(program, np.arange(network.n_nodes), x["vm"], network.shunt)


def add_shunts(program: Program, nodes: Ints, vm: Ints, admittance: Complexes) -> None:
    """The power that each admittance draws at its voltage, added to its node's balance."""
    at = np.flatnonzero(admittance)
    for balance, factor in (("active", admittance.real), ("reactive", -admittance.imag)):
        program.product(program.rows[f"{balance} balance"][nodes[at]], vm[at], vm[at], factor[at])


def branch_flows(program: Program, grid: Grid) -> None:
    """The power into both ends of every branch, added to the balance of its node."""
    network = grid.network
    vm, va = program.x["vm at branch ends"], program.x["va"][network.ends]
    active, reactive = program.rows["active balance"], program.rows["reactive balance"]
    program.branches(
        active[network.ends], reactive[network.ends], vm, va, network.own, network.mutual
    )


def voltage_limits(program: Program, grid: Grid) -> None:
    program.bound(program.x["vm"], grid.v_min, grid.v_max)


def branch_ratings(program: Program, grid: Grid) -> None:
    """(|S| / rating)² ≤ 1 at both ends, or ≤ V² for a current."""
    network, rated = grid.network, np.isfinite(grid.rating)
    vm, va = program.x["vm at branch ends"][:, rated], program.x["va"][network.ends[:, rated]]
    own, mutual = (y[:, rated] / grid.rating[rated] for y in (network.own, network.mutual))
    by_current, at_bus = network.rates_current[rated], program.x["vm"][network.ends[:, rated]]
    rows = program.inequalities("rating", vm.size, np.tile(by_current - 1.0, 2)).reshape(2, -1)
    program.product(rows[:, by_current], at_bus[:, by_current], at_bus[:, by_current], -1)
    parameters = [own.real, own.imag, mutual.real, mutual.imag]
    program.add(APPARENT, rows, [vm, vm[::-1], va, va[::-1]], parameters)


def droop(program: Program, grid: Grid, p0: Floats, shares: Floats) -> None:
    """Eq. 9: P = P0 − K·Δf, with K·Δf written as the unit's share of the slack."""
    p, moves = program.x["p"], shares > 0
    stays = ~moves & ~emulating(grid.fleet, p0)
    program.bound(p[stays], p0[stays], p0[stays])
    rows = program.equations("droop", p[moves], -p0[moves])
    program.linear(rows, p[moves])
    program.linear(rows, program.x["slack"][grid.fleet.island[moves]], -shares[moves])


def emulating(fleet: Fleet, p0: Floats) -> Flags:
    """The converters whose P follows the angles. One that is at a limit stays there."""
    has_room = np.minimum(fleet.p_max - p0, p0 - fleet.p_min) > _AT_A_LIMIT
    return (fleet.regulators.by_angle > 0) & has_room


def ac_emulation(program: Program, grid: Grid, p0: Floats) -> None:
    """P = P in phase + k·(the other end's angle − its own)."""
    fleet, regulators = grid.fleet, grid.fleet.regulators
    if not len(units := np.flatnonzero(emulating(fleet, p0))):
        return
    p, va = program.x["p"][units], program.x["va"][fleet.node]
    program.bound(p, fleet.p_min[units], fleet.p_max[units])
    rows = program.equations("emulation", p, -regulators.p_in_phase[units])
    program.linear(rows, p)
    program.linear(rows, va[regulators.other_end[units]], -regulators.by_angle[units])
    program.linear(rows, va[units], regulators.by_angle[units])


def active_limits(program: Program, grid: Grid, moves: Flags) -> None:
    """Eq. 10, for the units whose P moves."""
    program.bound(program.x["p"][moves], grid.fleet.p_min[moves], grid.fleet.p_max[moves])


def capability(
    program: Program, grid: Grid, p0: Floats, moves: Flags, of: Flags, q_block: str = "q"
) -> None:
    """Eqs. 11–15 for the units `of`. Where P is fixed, all but the field limit are bounds on Q."""
    fleet, x = grid.fleet, program.x
    p, q = x["p"], x[q_block]
    low, high = fleet.q_range_at(p0)
    moves = moves | emulating(fleet, p0)
    curved, scaled = of & fleet.has_circle & moves, of & (fleet.exponent > 0)
    drawn = of & fleet.has_curve & moves & (high - low >= NARROWEST_RANGE)
    boxed = of & ~curved & ~drawn & ~scaled
    program.bound(q[boxed], low[boxed], high[boxed])
    in_both = curved & ~fleet.has_curve
    program.bound(q[in_both], fleet.q_min[in_both], fleet.q_max[in_both])
    if drawn.any():
        _drawn_curves(program, fleet, p0, drawn, q_block)
    if grid.held and q_block == "q":  # a tie keeps these on their limit
        scaled &= ~grid.held.rests
    if scaled.any():
        _scaled_limits(program, fleet, scaled, q_block)

    stator = program.inequalities(f"{q_block} stator", curved.sum(), -1)
    for power in (p, q):
        program.product(stator, power[curved], power[curved], fleet.rating[curved] ** -2.0)

    curved &= fleet.has_leading
    leading = program.inequalities(f"{q_block} leading", curved.sum())
    program.linear(leading, q[curved], -1)
    program.linear(
        leading, p[curved], -fleet.leading_slope[curved] * np.where(p0[curved] < 0, -1, 1)
    )

    rotor = of & fleet.is_rotor
    field = program.inequalities(f"{q_block} field", rotor.sum())
    machine = [fleet.rating[rotor], fleet.xd[rotor], fleet.eq_max[rotor]]
    program.add(FIELD, field, [p[rotor], q[rotor], x["vm"][fleet.node[rotor]]], machine)


def _scaled_limits(program: Program, fleet: Fleet, of: Flags, q_block: str) -> None:
    """Q min·Vⁿ ≤ Q ≤ Q max·Vⁿ, with n = 2 for an SVC and 1 for a STATCOM."""
    limits = np.array([fleet.q_min, fleet.q_max])
    end, units = np.nonzero(np.isfinite(limits) & of)
    side, vm = 2.0 * end - 1, program.x["vm"][fleet.node[units]]
    factor, is_square = -side * limits[end, units], fleet.exponent[units] == 2
    rows = program.inequalities(f"{q_block} scaled", len(units))
    program.linear(rows, program.x[q_block][units], side)
    program.linear(rows[~is_square], vm[~is_square], factor[~is_square])
    program.product(rows[is_square], vm[is_square], vm[is_square], factor[is_square])


def _drawn_curves(program: Program, fleet: Fleet, p0: Floats, of: Flags, q_block: str) -> None:
    """Q within the line of each segment of a curve, but for those that would cut it off at P0.

    That is the curve itself where it bulges outwards, and lies inside it elsewhere.
    """
    lines = []
    for unit in np.flatnonzero(of):
        points = fleet.curve_points[fleet.curve_start[unit] : fleet.curve_start[unit + 1]]
        for side, limit in ((-1, -points[:, 1]), (1, points[:, 2])):
            # A curve is flat beyond its ends.
            slope = np.concatenate([[0], np.diff(limit) / np.diff(points[:, 0]), [0]])
            through = np.append(0, np.arange(len(limit)))
            offset = limit[through] - slope * points[through, 0]
            clears = offset + slope * p0[unit] > np.interp(p0[unit], points[:, 0], limit) - 1e-12
            distinct = np.unique(np.stack([slope, offset]).round(12)[:, clears], axis=1)
            lines += [(unit, side, *line) for line in distinct.T]
    units, sides, slopes, offsets = map(np.array, zip(*lines, strict=True))
    rows = program.inequalities(f"{q_block} curve", len(lines), -offsets)
    program.linear(rows, program.x[q_block][units], sides)
    program.linear(rows, program.x["p"][units], -slopes)


def bystanders(program: Program, grid: Grid) -> None:
    """Held voltages and Q. Units whose Q moves to hold one voltage share that as they always do."""
    if (held := grid.held) is None:
        return
    q, regulators = program.x["q"], grid.fleet.regulators
    floating = np.flatnonzero(held.floats & ~held.rests & (regulators.slope == 0))
    program.bound(program.x["vm"], held.v_low, held.v_high)
    program.bound(q[held.keeps_q], held.q[held.keeps_q], held.q[held.keeps_q])
    program.name("unpaid q", q[held.floats])
    # Ties bind the nodes of a group with fixed shares. A unit with no regulator is in no group.
    group = np.where(regulators.is_fixed, -1 - grid.fleet.node, regulators.watch)
    floating = floating[grid.fleet.regulates[floating]]
    _, first, group = np.unique(group[floating], return_index=True, return_inverse=True)
    follows = floating != floating[first[group]]
    unit, leader = floating[follows], floating[first[group]][follows]
    ratio = held.weight[unit] / held.weight[leader]
    rows = program.equations("unpaid q", q[unit], ratio * held.q[leader] - held.q[unit])
    program.linear(rows, q[unit])
    program.linear(rows, q[leader], -ratio)
    if held.ties:
        _ties(program, held.ties)


def _ties(program: Program, ties: list[Tie]) -> None:
    """Each sum gets a variable, whose bounds it then keeps."""
    terms = [
        (k, factor, [program.x[block][at] for block, at in variables])
        for k, tie in enumerate(ties)
        for factor, *variables in tie.terms
    ]
    start = np.zeros(len(ties))
    for k, factor, x in terms:
        start[k] += factor * program.start_of(np.array(x)).prod()
    sums = program.variables("ties", start, [it.low for it in ties], [it.high for it in ties])
    rows = program.equations("ties", sums)
    program.linear(rows, sums, -1)
    for k, factor, x in terms:
        program.add(PRODUCT if len(x) > 1 else LINEAR, rows[k], x, [factor])


def grid_code(program: Program, of: Flags, power_factors: tuple[float, float]) -> None:
    """−P·tan φ ≤ Q ≤ P·tan φ, each side with its own power factor."""
    for side, power_factor in zip((-1, 1), power_factors, strict=True):
        rows = program.inequalities(f"grid code {side:+}", of.sum())
        program.linear(rows, program.x["q"][of], side)
        program.linear(rows, program.x["p"][of], -tan_phi(power_factor))


def reactive_change(program: Program, q0: Floats, sells: Flags, floats: Flags) -> None:
    """Q = Q0 + up − down for the units that sell. The others hold Q0, unless it `floats`."""
    q, holds = program.x["q"], ~sells & ~floats
    program.bound(q[holds], q0[holds], q0[holds])
    up, down = program.up_and_down("ΔQ", sells.sum())
    rows = program.equations("ΔQ", q[sells], -q0[sells])
    program.linear(rows, q[sells])
    program.linear(rows, up, -1)
    program.linear(rows, down)


def elastic_voltage_limits(program: Program, grid: Grid, start: State) -> None:
    """The voltage limits, each with a variable for how far it is passed."""
    vm = program.x["vm"]
    for name, side, limit in (("under", -1, grid.v_min), ("over", 1, grid.v_max)):
        past = program.variables(f"{name}voltage", side * (start.vm - limit), 0)
        rows = program.inequalities(f"{name}voltage", len(vm), -side * limit)
        program.linear(rows, vm, side)
        program.linear(rows, past, -1)


def elastic_ratings(program: Program, grid: Grid, start: State) -> None:
    """(|S| / rating)² ≤ 1 + overload."""
    branch_ratings(program, grid)
    rated = np.isfinite(grid.rating)
    loading = grid.network.rated_flow(start.vm, start.va) / grid.rating
    overload = program.variables("overload", loading[rated] ** 2 - 1, 0)
    program.linear(program.rows["rating"].reshape(2, -1), overload, -1)


def extra_injection(program: Program, name: str, balance: str, nodes: Ints) -> None:
    """Power from nowhere at `nodes`, up or down, in the active or the reactive balance."""
    up, down = program.up_and_down(name, len(nodes))
    program.linear(program.rows[balance][nodes], up, -1)
    program.linear(program.rows[balance][nodes], down)
