"""Where each variable, row and derivative of a program goes in the path engine's KKT system."""

from dataclasses import dataclass

import numpy as np

from rpd.model.program import Nlp
from rpd_numba.elimination import Pattern, analyse, locate
from rpd_numba.jit import Ints
from rpd_numba.kkt import SLOPE, SQUARE, System
from rpd_numba.ldl import BLOCK, list_targets
from rpd_numba.terms import ARITY, LINEAR, PAIR_COLUMN, PAIR_ROW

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
    # The program's terms that the system keeps as they are, and those that are constant slopes.
    curved: Ints
    linear: Ints
    slope_of_linear: Ints
    branch_order: Ints


def lay_out(nlp: Nlp) -> Layout:
    """The KKT system's shape, with its one symbolic factorisation."""
    is_free, terms = nlp.low < nlp.high, nlp.terms
    is_upper, bounded = np.nonzero(np.isfinite([nlp.low, nlp.high]) & is_free)
    is_limit = np.append(nlp.solves < 0, np.ones(len(bounded), bool))
    kept = np.flatnonzero(~nlp.is_of_branch)
    is_linear = terms["kind"][kept] == LINEAR
    linear, curved = kept[is_linear], kept[~is_linear]
    row, variable, slope_of = _slopes(nlp, kept, bounded, is_limit)
    first_limit = int(np.count_nonzero(~is_limit[row]))
    first, second = _pairs_within_rows(row[first_limit:])
    first, second = first + first_limit, second + first_limit

    x, y, stage = _nodes(nlp, is_free, len(is_limit))
    branches, own = nlp.branches.take(np.arange(len(nlp.branches))), terms.take(curved)
    has_pair = own["hessian_slots"] >= 0

    def pairs() -> list[tuple[Ints, Ints]]:
        """The two slots behind each entry of the matrix."""
        ends, takes = x[branches["variables"]], x[own["variables"]]
        return [
            (y[branches["rows"]].repeat(4, axis=1), np.tile(ends, 4)),
            (ends[:, _PAIR_ROW], ends[:, _PAIR_COLUMN]),
            (takes[:, _PAIR_ROW][has_pair], takes[:, _PAIR_COLUMN][has_pair]),
            (y[row[:first_limit]], x[variable[:first_limit]]),
            (x[variable[first]], x[variable[second]]),
        ]

    listed = pairs()
    a, b = (np.concatenate([pair[side].ravel() for pair in listed]) for side in (0, 1))
    pattern, places = _entries(a, b, stage)
    entries = np.split(places, np.cumsum([pair[0].size for pair in listed])[:-1])

    size, n_limits = 4 * len(stage), int(is_limit.sum())
    x, y = (
        np.where(slots < 0, -1, 4 * pattern.place[slots >> 2] + (slots & 3)) for slots in (x, y)
    )
    x[~is_free] = size + np.arange(np.count_nonzero(~is_free))
    y[is_limit] = size + np.count_nonzero(~is_free) + np.arange(n_limits)

    branches["jacobian_slots"] = entries[0].reshape(-1, 16)
    branches["hessian_slots"] = entries[1].reshape(-1, 10)
    branches["variables"], branches["rows"] = x[branches["variables"]], y[branches["rows"]]
    # In the order of elimination, so that neighbours in memory are filled together.
    order = np.argsort(branches["rows"][:, :2].min(axis=1), kind="stable")
    own["hessian_slots"][has_pair] = entries[2]
    own["jacobian_slots"] = slope_of[~is_linear]
    own["variables"], own["row"] = x[own["variables"]], y[own["row"]]
    slopes, squares = np.zeros(len(row), SLOPE), np.zeros(len(first), SQUARE)
    slopes["row"], slopes["variable"], slopes["entry"][:first_limit] = (
        y[row],
        x[variable],
        entries[3],
    )
    squares["first"], squares["second"], squares["entry"] = first, second, entries[4]
    is_equation = np.zeros(size, bool)
    is_equation[y[~is_limit]] = True
    heights = np.diff(pattern.start)
    targets = np.empty((heights * (heights + 1) // 2).sum(), np.uint32)
    list_targets(pattern.start, pattern.rows, targets)
    system = System(
        *(branches.take(order), np.sort(x[nlp.x["va"]]), own, slopes, squares),
        *(np.empty(0), is_equation, pattern.start, pattern.rows, targets),
        *(len(is_limit) - n_limits, n_limits, first_limit, 0.0),
    )
    side = 2 * is_upper - 1
    return Layout(system, x, y, bounded, side, curved, linear, slope_of[is_linear, 0], order)


def _slopes(nlp: Nlp, kept: Ints, bounded: Ints, is_limit: Ints) -> tuple[Ints, Ints, Ints]:
    """The rows and variables of the `kept` terms and the bounds, and each term's among those."""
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
    bound_rows = len(nlp.constant) + np.arange(len(bounded))
    return (
        np.append(row[used], bound_rows),
        np.append(sparsity.columns[used], bounded),
        number[place],
    )


def _pairs_within_rows(row: Ints) -> tuple[Ints, Ints]:
    """Each place in a sorted list with itself, and with every earlier one of the same row."""
    places = np.arange(len(row))
    count = places - np.searchsorted(row, row) + 1
    first = np.repeat(places, count)
    return first, first - (np.repeat(np.cumsum(count), count) - 1 - np.arange(len(first)))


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


def _entries(a: Ints, b: Ints, stage: Ints) -> tuple[Pattern, Ints]:
    """The pattern, and each pair's place in the matrix. One with no slot goes past its end."""
    present = np.flatnonzero((a >= 0) & (b >= 0))
    entries, a, b = np.empty(len(a), np.int64), a[present], b[present]
    nodes = a >> 2, b >> 2
    apart = nodes[0] != nodes[1]
    pattern = analyse(len(stage), nodes[0][apart], nodes[1][apart], stage)
    a, b = 4 * pattern.place[nodes[0]] + (a & 3), 4 * pattern.place[nodes[1]] + (b & 3)
    row, column = np.maximum(a, b), np.minimum(a, b)
    entries[:] = BLOCK * (len(stage) + len(pattern.rows))
    entries[present] = BLOCK * locate(pattern, row >> 2, column >> 2) + 4 * (column & 3) + (row & 3)
    return pattern, entries
