"""Where each variable, row and derivative of a program goes in the path engine's KKT system.

A point `z` is one vector, and its places are called slots. Each row has the slot of its multiplier.

    | node | node | ... | node | fixed variables | limits' multipliers | limits' slacks |
    |<---- the matrix's ------>|                 | rows, then bounds   | likewise       |

A node has four slots, as two pairs. Each pair is one 2×2 pivot: as a rule, a variable and the
multiplier λ of the equation that determines it. That pivot is sound even if the Hessian is zero.

                         first pair          second pair
    a bus                θ    λ of ΣP = 0    V    λ of ΣQ = 0
    twins                up   down           Q    λ of Q = Q0 + up − down
    a couple             x    its λ          x    its λ
    any other variable   x    λ, if any      empty

Twins are the two parts of a change, of which a cost keeps one at zero. A slot that is empty has
the pivot 1 and stays zero.

The matrix is [[H, Jᵀ], [J, 0]] in the order of those slots, with the limits condensed into H. It is
kept as a 4×4 block for each node, and one for each two nodes that a derivative or fill joins:

    node 0   ■                  ■ come first in memory, and then the □, column by column.
    node 1   ·  ■               The nodes are ordered to keep the fill low, within the
    node 2   □  □  ■            stages below.
    node 3   ·  □  □  ■
"""

from dataclasses import dataclass

import numpy as np

from rpd.solver.program import Nlp
from rpd_numba.elimination import Pattern, analyse, locate
from rpd_numba.jit import Flags, Floats, Ints
from rpd_numba.kkt import BOUND, SLOPE, SQUARE, System, Work
from rpd_numba.ldl import BLOCK, NODE, targets_of
from rpd_numba.terms import ARITY, LINEAR, MOST_VARIABLES, PAIR_COLUMN, PAIR_ROW, PRODUCT

_PAIR_ROW, _PAIR_COLUMN = list(PAIR_ROW), list(PAIR_COLUMN)
_NO_SLOT = -1
_SECOND_PAIR = 2
# The stages of the elimination. Twins that have no equation in their node go before all others.
# An island's slack has a singular pivot until the rest of the island is eliminated. An equation
# whose own variable is fixed has no pivot at all until then.
_LONE_TWINS, _BULK, _SLACKS, _WITHOUT_VARIABLE = -1, 0, 1, 2
# One limit in this many may be overrun by an interior step, up to a most.
_LIMITS_AN_OVERRUN, _MOST_OVERRUNS = 500, 20
_CACHE_LINE_BYTES = 64


@dataclass(frozen=True)
class Layout:
    """A system with no numbers yet, and where the program's numbers go in it."""

    system: System
    variable_slot: Ints
    # The program's rows, and then the system's bounds.
    row_slot: Ints
    # The program's variable that each of those bounds is on.
    bounded: Ints
    # The program's terms that the system keeps as they are.
    curved: Ints
    # For "slope" and "bend": the terms that sum to those, and each term's place among the slopes.
    sloping: dict[str, tuple[Ints, Ints]]
    branch_order: Ints


def lay_out(nlp: Nlp) -> Layout:
    """The KKT system's shape, with its one symbolic factorisation."""
    is_free = nlp.low < nlp.high
    is_upper, bounded = np.nonzero(np.isfinite([nlp.low, nlp.high]) & is_free)
    is_limit = np.append(nlp.solves < 0, np.ones(len(bounded), bool))

    # Branches have a table of their own. Other terms become slopes if they are a·x or a·x².
    kept = np.flatnonzero(~nlp.is_of_branch)
    kind, takes = nlp.terms["kind"][kept], nlp.terms["variables"][kept]
    is_slope, is_bend = kind == LINEAR, (kind == PRODUCT) & (takes[:, 0] == takes[:, 1])
    is_curved = ~(is_slope | is_bend)
    branches, terms = nlp.branches.take(np.arange(len(nlp.branches))), nlp.terms[kept[is_curved]]
    row, variable, slope_of = _slopes(nlp, kept, is_limit)
    first_limit = int(np.count_nonzero(~is_limit[row]))
    first, second = first_limit + _pairs_within_rows(row[first_limit:])
    slopes, squares = np.zeros(len(row), SLOPE), np.zeros(len(first), SQUARE)
    squares["first"], squares["second"] = first, second

    # Every derivative gets its entry in the matrix. x holds the variables' slots, y the rows'.
    x, y, stage = _nodes(nlp, is_free, len(is_limit))
    ends, taken = x[branches["variables"]], x[terms["variables"]]
    has_pair = terms["hessian_slots"] >= 0
    pattern, entries = _entries(
        stage,
        (y[branches["rows"]].repeat(MOST_VARIABLES, axis=1), np.tile(ends, MOST_VARIABLES)),
        (ends[:, _PAIR_ROW], ends[:, _PAIR_COLUMN]),
        (taken[:, _PAIR_ROW][has_pair], taken[:, _PAIR_COLUMN][has_pair]),
        (y[row], x[variable]),
        (x[variable], x[variable]),
        (x[variable[first]], x[variable[second]]),
    )
    branches["jacobian_slots"], branches["hessian_slots"] = entries[:2]
    terms["hessian_slots"][has_pair] = entries[2]
    slopes["entry"], slopes["diagonal"], squares["entry"] = entries[3:]

    # The nodes are in their final order now, so the tables can refer to slots.
    size, n_fixed, n_limits = NODE * len(stage), int((~is_free).sum()), int(is_limit.sum())
    x, y = _placed(pattern, x), _placed(pattern, y)
    x[~is_free], y[is_limit] = size + np.arange(n_fixed), size + n_fixed + np.arange(n_limits)
    branches["variables"], branches["rows"] = x[branches["variables"]], y[branches["rows"]]
    terms["variables"], terms["row"] = x[terms["variables"]], y[terms["row"]]
    slopes["variable"], slopes["row"] = x[variable], y[row]
    bounds = np.empty(len(bounded), BOUND)
    bounds["variable"], bounds["side"] = x[bounded], 2 * is_upper - 1

    # Sorted by slot, a table is worked off in one pass through memory. Squares pin limits' slopes.
    branch_order = np.argsort(branches["rows"][:, :2].min(axis=1), kind="stable")
    bound_order = np.argsort(bounds["variable"], kind="stable")
    slope_order = np.argsort(np.where(is_limit[row], size, x[variable] % size), kind="stable")
    slope_of = np.argsort(slope_order)[slope_of]
    terms["jacobian_slots"] = slope_of[is_curved]
    system = System(
        branches=branches.take(branch_order),
        terms=terms,
        slopes=slopes.take(slope_order),
        squares=squares,
        bounds=bounds.take(bound_order),
        curvature=np.empty(0),
        is_equation=np.bincount(y[~is_limit], minlength=size) > 0,
        start=pattern.start,
        rows=pattern.rows,
        targets=targets_of(pattern.start, pattern.rows),
        n_equations=len(is_limit) - n_limits,
        n_limits=n_limits,
        first_limit_slope=first_limit,
        tolerance=0.0,
    )
    parts = {"slope": is_slope, "bend": is_bend}
    sloping = {name: (kept[chosen], slope_of[chosen, 0]) for name, chosen in parts.items()}
    return Layout(system, x, y, bounded[bound_order], kept[is_curved], sloping, branch_order)


def _slopes(nlp: Nlp, kept: Ints, is_limit: Flags) -> tuple[Ints, Ints, Ints]:
    """Each derivative of the `kept` terms, with those of the equations first.

    Returns its row and its variable; and for each term, which derivatives it adds to.
    """
    terms, sparsity = nlp.terms, nlp.sparsity
    place = terms["jacobian_slots"][kept] + sparsity.jacobian_start[terms["row"][kept], None]
    is_taken = np.arange(MOST_VARIABLES) < np.take(ARITY, terms["kind"][kept])[:, None]
    is_used = np.zeros(len(sparsity.columns), bool)
    is_used[place[is_taken]] = True
    row = np.repeat(np.arange(len(nlp.constant)), np.diff(sparsity.jacobian_start))
    used = np.flatnonzero(is_used)
    used = used[np.argsort(is_limit[row[used]], kind="stable")]
    number = np.zeros(len(is_used), np.int64)
    number[used] = np.arange(len(used))
    return row[used], sparsity.columns[used], number[place]


def _pairs_within_rows(row: Ints) -> Ints:
    """Each place in a sorted list with itself, and with every earlier one of the same row."""
    places = np.arange(len(row))
    count = places - np.searchsorted(row, row) + 1
    first = np.repeat(places, count)
    behind = np.repeat(np.cumsum(count), count) - 1 - np.arange(len(first))
    return np.stack([first, first - behind])


def _nodes(nlp: Nlp, is_free: Flags, n_rows: int) -> tuple[Ints, Ints, Ints]:
    """The variables' and the equations' slots before the nodes are ordered; each node's stage."""
    x, y = np.full(len(nlp.start), _NO_SLOT), np.full(n_rows, _NO_SLOT)
    vm, va, (up, down) = nlp.x["vm"], nlp.x["va"], nlp.twins
    x[va] = NODE * np.arange(len(vm))
    x[vm] = x[va] + _SECOND_PAIR
    x[up] = NODE * (len(vm) + np.arange(len(up)))
    x[down] = x[up] + 1
    changed, its_down = _changed_by_twins(nlp, x)
    x[changed] = x[its_down] + 1

    equations = np.flatnonzero(nlp.solves >= 0)
    is_solved = np.zeros(len(x), bool)
    is_solved[nlp.solves[equations]] = True
    needs_node = (x == _NO_SLOT) & (is_free | is_solved)
    needs_node[nlp.couples[1]] = False
    others = np.flatnonzero(needs_node)
    x[others] = NODE * (len(vm) + len(up) + np.arange(len(others)))
    x[nlp.couples[1]] = x[nlp.couples[0]] + _SECOND_PAIR
    y[equations] = x[nlp.solves[equations]] + 1

    stage = np.full(len(vm) + len(up) + len(others), _BULK)
    stage[x[down] // NODE] = _LONE_TWINS
    stage[x[changed] // NODE] = _BULK
    stage[x[nlp.x["slack"]] // NODE] = _SLACKS
    stage[x[others[~is_free[others]]] // NODE] = _WITHOUT_VARIABLE
    x[~is_free] = _NO_SLOT
    return x, y, stage


def _changed_by_twins(nlp: Nlp, x: Ints) -> tuple[Ints, Ints]:
    """The variables that share a node with the twins in their equation, and those twins' `down`.

    Twins must be eliminated before their equation. If the equation went first, it would hand them
    the weight of any limit on its variable. That can be 10⁹, and the twins' own pivot would be
    lost in rounding when it cancels out again.
    """
    is_down = np.zeros(len(x), bool)
    is_down[nlp.twins[1]] = True
    taken = nlp.terms["variables"][:, 0]
    of_down = np.flatnonzero(is_down[taken])
    solved, down = nlp.solves[nlp.terms["row"][of_down]], taken[of_down]
    has_no_node = (solved >= 0) & (x[solved] == _NO_SLOT) & ~np.isin(solved, nlp.x["slack"])
    joins = has_no_node & (np.bincount(down, minlength=len(x))[down] == 1)
    return solved[joins], down[joins]


def _entries(stage: Ints, *pairs: tuple[Ints, Ints]) -> tuple[Pattern, list[Ints]]:
    """The pattern, and each pair of slots' place in the matrix.

    A pair with a fixed variable or a limit has none, and gets a spare entry past the last block.
    """
    a, b = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
    present = np.minimum(a, b) != _NO_SLOT
    a, b = a[present], b[present]
    apart = a // NODE != b // NODE
    pattern = analyse(len(stage), a[apart] // NODE, b[apart] // NODE, stage)
    a, b = _placed(pattern, a), _placed(pattern, b)
    (row_node, row), (column_node, column) = _split(np.maximum(a, b)), _split(np.minimum(a, b))
    entries = np.full(len(present), BLOCK * (len(stage) + len(pattern.rows)))
    entries[present] = BLOCK * locate(pattern, row_node, column_node) + NODE * column + row
    parts = np.split(entries, np.cumsum([first.size for first, _ in pairs])[:-1])
    return pattern, [
        part.reshape(first.shape) for part, (first, _) in zip(parts, pairs, strict=True)
    ]


def _placed(pattern: Pattern, slots: Ints) -> Ints:
    """The slots once the nodes are in the order of elimination."""
    node, within = _split(slots)
    return NODE * pattern.place[node] + within


def _split(slots: Ints) -> tuple[Ints, Ints]:
    """Each slot's node and its place there, in a fraction of the time of `np.divmod`."""
    node = slots // NODE
    return node, slots - NODE * node


def with_numbers(layout: Layout, nlp: Nlp, tolerance: float) -> System:
    """The layout may serve other programs too, so its tables are copied."""
    shape, parameters = layout.system, nlp.terms["parameters"]
    # As bytes, because NumPy copies records field by field.
    branches, terms, slopes = (
        table.view(np.uint8).copy().view(table.dtype)
        for table in (shape.branches, shape.terms, shape.slopes)
    )
    for admittance in ("own", "mutual"):
        branches[admittance] = nlp.branches[admittance][layout.branch_order]
    terms["parameters"] = parameters[layout.curved]
    for name, (chosen, places) in layout.sloping.items():
        slopes[name] = np.bincount(places, parameters[chosen, 0], len(slopes))
    # A slot that holds nothing needs a pivot too.
    curvature = np.ones(len(shape.is_equation) + len(nlp.start))
    curvature[: len(shape.is_equation)] -= shape.is_equation
    curvature[layout.variable_slot] = nlp.curvature
    return shape._replace(
        branches=branches, terms=terms, slopes=slopes, curvature=curvature, tolerance=tolerance
    )


def room_for(layout: Layout) -> Work:
    system = layout.system
    n_fixed = np.count_nonzero(layout.variable_slot >= len(system.is_equation))
    n_slots = len(system.is_equation) + n_fixed + 2 * system.n_limits
    offset, residual, inverse_slack, step = np.zeros((4, n_slots))
    n_blocks = len(system.start) - 1 + len(system.rows)
    return Work(
        offset=offset,
        residual=residual,
        inverse_slack=inverse_slack,
        step=step,
        jacobian=np.empty(len(system.slopes)),
        matrix=_aligned(BLOCK * n_blocks + 1),  # with the spare entry
        aim=np.empty(system.n_limits),
        shortest=np.empty(1 + min(system.n_limits // _LIMITS_AN_OVERRUN, _MOST_OVERRUNS)),
    )


def _aligned(size: int) -> Floats:
    """Floats that start on a line of the cache, so that no block straddles a third."""
    room = np.empty(size + _CACHE_LINE_BYTES)
    skipped = -room.ctypes.data % _CACHE_LINE_BYTES // room.itemsize
    return room[skipped : skipped + size]
