"""Where each variable, row and derivative of a program goes in the path engine's KKT system."""

from dataclasses import dataclass

import numpy as np

from rpd.model.program import Nlp
from rpd_numba.elimination import Pattern, analyse, locate
from rpd_numba.jit import Ints
from rpd_numba.kkt import SLOPE, SQUARE, System
from rpd_numba.ldl import BLOCK, list_targets
from rpd_numba.terms import ARITY, LINEAR, PAIR_COLUMN, PAIR_ROW, PRODUCT

_PAIR_ROW, _PAIR_COLUMN = list(PAIR_ROW), list(PAIR_COLUMN)


@dataclass(frozen=True)
class Layout:
    """A system with no numbers yet. The slots are places in a point; bounds follow the rows."""

    system: System
    variable_slot: Ints
    row_slot: Ints
    # Which bounds are limits: their variables, and +1 for an upper bound.
    bounded: Ints
    side: Ints
    # The program's terms that the system keeps as they are.
    curved: Ints
    # Those that make each slope, and each bend: the terms, and their places among the slopes.
    sloping: dict[str, tuple[Ints, Ints]]
    branch_order: Ints


def lay_out(nlp: Nlp) -> Layout:
    """The KKT system's shape, with its one symbolic factorisation."""
    is_free = nlp.low < nlp.high
    is_upper, bounded = np.nonzero(np.isfinite([nlp.low, nlp.high]) & is_free)
    is_limit = np.append(nlp.solves < 0, np.ones(len(bounded), bool))
    kept = np.flatnonzero(~nlp.is_of_branch)
    kind, takes = nlp.terms["kind"][kept], nlp.terms["variables"][kept]
    is_slope, is_bend = kind == LINEAR, (kind == PRODUCT) & (takes[:, 0] == takes[:, 1])
    is_curved = ~(is_slope | is_bend)
    row, variable, slope_of = _slopes(nlp, kept, is_limit)
    first_limit = int(np.count_nonzero(~is_limit[row]))

    branches, terms = nlp.branches.take(np.arange(len(nlp.branches))), nlp.terms[kept[is_curved]]
    terms["jacobian_slots"], has_pair = slope_of[is_curved], terms["hessian_slots"] >= 0
    first, second = first_limit + _pairs_within_rows(row[first_limit:])
    slopes, squares = np.zeros(len(row), SLOPE), np.zeros(len(first), SQUARE)
    squares["first"], squares["second"] = first, second

    x, y, stage = _nodes(nlp, is_free, len(is_limit))
    ends, taken = x[branches["variables"]], x[terms["variables"]]
    pattern, entries = _entries(
        stage,
        (y[branches["rows"]].repeat(4, axis=1), np.tile(ends, 4)),
        (ends[:, _PAIR_ROW], ends[:, _PAIR_COLUMN]),
        (taken[:, _PAIR_ROW][has_pair], taken[:, _PAIR_COLUMN][has_pair]),
        (y[row], x[variable]),
        (x[variable], x[variable]),
        (x[variable[first]], x[variable[second]]),
    )
    branches["jacobian_slots"], branches["hessian_slots"] = entries[:2]
    terms["hessian_slots"][has_pair] = entries[2]
    slopes["entry"], slopes["diagonal"], squares["entry"] = entries[3:]

    size, n_fixed, n_limits = 4 * len(stage), int((~is_free).sum()), int(is_limit.sum())
    x, y = _placed(pattern, x), _placed(pattern, y)
    x[~is_free], y[is_limit] = size + np.arange(n_fixed), size + n_fixed + np.arange(n_limits)
    branches["variables"], branches["rows"] = x[branches["variables"]], y[branches["rows"]]
    terms["variables"], terms["row"] = x[terms["variables"]], y[terms["row"]]
    slopes["variable"], slopes["row"] = x[variable], y[row]
    # In the order of elimination, so that neighbours in memory are filled together.
    order = np.argsort(branches["rows"][:, :2].min(axis=1), kind="stable")
    system = System(
        branches=branches.take(order),
        terms=terms,
        slopes=slopes,
        squares=squares,
        bounded=x[bounded].astype(np.uint32),
        curvature=np.empty(0),
        is_equation=np.bincount(y[~is_limit], minlength=size) > 0,
        start=pattern.start,
        rows=pattern.rows,
        targets=_targets(pattern),
        n_equations=len(is_limit) - n_limits,
        n_limits=n_limits,
        first_limit=first_limit,
        n_lower=len(bounded) - int(is_upper.sum()),
        tolerance=0.0,
    )
    parts = {"slope": is_slope, "bend": is_bend}
    sloping = {name: (kept[chosen], slope_of[chosen, 0]) for name, chosen in parts.items()}
    return Layout(system, x, y, bounded, 2 * is_upper - 1, kept[is_curved], sloping, order)


def _slopes(nlp: Nlp, kept: Ints, is_limit: Ints) -> tuple[Ints, Ints, Ints]:
    """The rows and variables of the `kept` terms, and each term's among those."""
    terms, sparsity = nlp.terms, nlp.sparsity
    place = terms["jacobian_slots"][kept] + sparsity.jacobian_start[terms["row"][kept], None]
    is_taken = np.arange(4) < np.take(ARITY, terms["kind"][kept])[:, None]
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


def _nodes(nlp: Nlp, is_free: Ints, n_rows: int) -> tuple[Ints, Ints, Ints]:
    """The variables' and the equations' slots before ordering, or −1, and each node's stage.

    A node has two halves. Each holds an equation and the variable that it solves, or twins.
    """
    x, y = np.full(len(nlp.start), -1), np.full(n_rows, -1)
    vm, va, (up, down) = nlp.x["vm"], nlp.x["va"], nlp.twins
    equations = np.flatnonzero(nlp.solves >= 0)
    x[va], x[vm] = 4 * np.arange(len(vm)), 4 * np.arange(len(vm)) + 2
    x[up] = 4 * (len(vm) + np.arange(len(up)))
    x[down] = x[up] + 1
    # Twins go before their equation: once a limit has been added to their pivot, it cancels out.
    is_down = np.zeros(len(x), bool)
    is_down[down] = True
    taken = nlp.terms["variables"][:, 0]
    of_twin = np.flatnonzero(is_down[taken])
    solved, twin = nlp.solves[nlp.terms["row"][of_twin]], taken[of_twin]
    joins = (solved >= 0) & (x[solved] < 0) & ~np.isin(solved, nlp.x["slack"])
    joins &= np.bincount(twin, minlength=len(x))[twin] == 1
    x[solved[joins]] = x[twin[joins]] + 1
    is_solved = np.zeros(len(x), bool)
    is_solved[nlp.solves[equations]] = True
    alone = np.flatnonzero((x < 0) & (is_free | is_solved))
    x[alone] = 4 * (len(vm) + len(up) + np.arange(len(alone)))
    y[equations] = x[nlp.solves[equations]] + 1
    stage = np.zeros(len(vm) + len(up) + len(alone), np.int64)
    stage[x[down] >> 2] = -1
    stage[x[solved[joins]] >> 2] = 0
    # A slack goes last: its pivot is singular until the rest of its island is eliminated.
    stage[x[nlp.x["slack"]] >> 2] = 1
    # So does an equation whose own variable is fixed, which has no pivot until then.
    stage[x[alone[~is_free[alone]]] >> 2] = 2
    x[~is_free] = -1
    return x, y, stage


def _entries(stage: Ints, *pairs: tuple[Ints, Ints]) -> tuple[Pattern, list[Ints]]:
    """The pattern, and each pair of slots' place in the matrix; past its end, if one is −1."""
    a, b = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
    present = np.minimum(a, b) >= 0
    a, b = a[present], b[present]
    apart = a >> 2 != b >> 2
    pattern = analyse(len(stage), a[apart] >> 2, b[apart] >> 2, stage)
    a, b = _placed(pattern, a), _placed(pattern, b)
    row, column = np.maximum(a, b), np.minimum(a, b)
    entries = np.full(len(present), BLOCK * (len(stage) + len(pattern.rows)))
    entries[present] = BLOCK * locate(pattern, row >> 2, column >> 2) + 4 * (column & 3) + (row & 3)
    parts = np.split(entries, np.cumsum([first.size for first, _ in pairs])[:-1])
    return pattern, [
        part.reshape(first.shape) for part, (first, _) in zip(parts, pairs, strict=True)
    ]


def _placed(pattern: Pattern, slots: Ints) -> Ints:
    return 4 * pattern.place[slots >> 2] + (slots & 3)


def _targets(pattern: Pattern) -> Ints:
    heights = np.diff(pattern.start)
    targets = np.empty((heights * (heights + 1) // 2).sum(), np.uint32)
    list_targets(pattern.start, pattern.rows, targets)
    return targets
