"""The path engine: carries an optimum from one cost vector to another on the KKT system."""

from dataclasses import dataclass

import numpy as np

from rpd.model.program import Nlp, join_terms, make_terms
from rpd.model.reuse import reused
from rpd_numba.continuation import BARRIER, centre, descend, follow
from rpd_numba.elimination import analyse, locate
from rpd_numba.jit import Floats, Ints
from rpd_numba.kkt import Linearised, Point, System, pairs_of_rows
from rpd_numba.terms import FLOW, LINEAR, accumulate, redirect_hessian

_FOLLOW_STEPS = 8
_DESCENT_STEPS = 100
# The barriers from which a descent starts, in the order tried: from an optimum, and from elsewhere.
_RETREATS = (1e-7, 1e-4)
_COLD_STARTS = (1e-4, 1e-2)


@dataclass(frozen=True)
class _Bounds:
    """The bounds of the free variables as rows: side·(x − limit) ≤ 0."""

    variable: Ints
    side: Floats
    limit: Floats

    @classmethod
    def of(cls, nlp: Nlp) -> "_Bounds":
        limits = np.stack([nlp.low, nlp.high])
        is_upper, variable = np.nonzero(np.isfinite(limits) & (nlp.low < nlp.high))
        return cls(variable, 2.0 * is_upper - 1, limits[is_upper, variable])


class Path:
    """Every point that it returns has passed the KKT test, second order included."""

    def __init__(self, nlp: Nlp) -> None:
        self._nlp, self._bounds = nlp, _Bounds.of(nlp)
        shape = reused(nlp, "path", lambda: _lay_out(nlp, self._bounds))
        terms = shape.terms.copy()
        terms["parameters"][: len(nlp.terms)] = nlp.terms["parameters"]
        admittances = nlp.terms["parameters"][nlp.terms["kind"] == FLOW]
        self._largest_admittance = float(np.abs(admittances).max(initial=0))
        self.system = shape._replace(
            terms=terms,
            constant=np.append(nlp.constant, -self._bounds.side * self._bounds.limit),
            curvature=nlp.curvature,
            # Rounding in the largest admittance bounds how well any node can balance.
            tolerance=max(1e-9, 1e-14 * self._largest_admittance),
        )
        matrix = np.empty(4 * (len(shape.pattern.place) + len(shape.pattern.rows)))
        self._at = Linearised(np.empty(len(shape.row_slot)), np.empty(len(shape.columns)), matrix)
        self._factorised: Point | None = None

    def adopt(self, x: Floats, multiplier: Floats, cost: Floats) -> Point:
        """A primal-dual point from IPOPT's, whose bound multipliers follow from stationarity."""
        system, bounds = self.system, self._bounds
        multiplier = np.append(multiplier, np.zeros(len(bounds.side)))
        values, jacobian = system.constant.copy(), np.zeros(len(system.columns))
        accumulate(system.terms, x, multiplier, values, jacobian, np.zeros(self._at.matrix.size))
        weighted = jacobian * np.repeat(multiplier, np.diff(system.jacobian_start))
        gradient = cost + system.curvature * x + np.bincount(system.columns, weighted, len(x))
        pushing = -bounds.side * gradient[bounds.variable]
        multiplier[len(self._nlp.constant) :] = np.maximum(pushing, 0)
        point = Point(x.copy(), multiplier, np.where(system.row_slot < 0, -values, 0.0))
        centre(system, point, BARRIER)
        return point

    def largest_term(self, point: Point) -> float:
        """A bound on the network's terms in the Lagrangian's gradient."""
        return self._largest_admittance * float(np.abs(point.multiplier).max())

    def move(self, origin: Point, cost: Floats) -> Point | None:
        """The optimum for `cost`, reached from `origin`; None if it cannot be vouched for."""
        point, is_current = _copy(origin), origin is self._factorised
        made = follow(self.system, point, self._at, cost, is_current, _FOLLOW_STEPS)
        if self._passed(point, made):
            return point
        for barrier in _RETREATS:
            point = _copy(origin)
            centre(self.system, point, barrier)
            if self._descend(point, cost):
                return point
        return None

    def find(self, x: Floats, cost: Floats, attempts: int = len(_COLD_STARTS)) -> Point | None:
        """An optimum from a point that is only near feasible."""
        found = (self._from_cold(x, cost, barrier) for barrier in _COLD_STARTS[:attempts])
        return next(filter(None, found), None)

    def find_best(self, x: Floats, cost: Floats) -> Point | None:
        """The best of several such: on a large grid, each barrier may lead to its own optimum."""
        found = (self._from_cold(x, cost, barrier) for barrier in _COLD_STARTS)
        return min(filter(None, found), key=lambda point: cost @ point.x, default=None)

    def _from_cold(self, x: Floats, cost: Floats, barrier: float) -> Point | None:
        limits = self.system.row_slot < 0
        point = self.adopt(x, np.zeros(len(self._nlp.constant)), cost)
        slack = point.slack[limits] = np.maximum(point.slack[limits], 10 * barrier)
        point.multiplier[limits] = np.maximum(point.multiplier[limits], barrier / slack)
        return point if self._descend(point, cost) else None

    def _descend(self, point: Point, cost: Floats) -> bool:
        return self._passed(point, descend(self.system, point, self._at, cost, _DESCENT_STEPS))

    def _passed(self, point: Point, made: int) -> bool:
        self._factorised = point if made >= 0 else None
        return made >= 0


def _copy(point: Point) -> Point:
    return Point(point.x.copy(), point.multiplier.copy(), point.slack.copy())


def _lay_out(nlp: Nlp, bounds: _Bounds) -> System:
    """The KKT system's shape, with its one symbolic factorisation."""
    sparsity, n_bounds = nlp.sparsity, len(bounds.side)
    bound_rows = len(nlp.constant) + np.arange(n_bounds)
    terms = join_terms(
        [nlp.terms, make_terms(LINEAR, bound_rows, [bounds.variable], [bounds.side])]
    )
    bound_starts = len(sparsity.columns) + 1 + np.arange(n_bounds)
    jacobian_start = np.append(sparsity.jacobian_start, bound_starts)
    columns = np.append(sparsity.columns, bounds.variable)
    terms["jacobian_slots"] += jacobian_start[terms["row"], None].astype(np.int32)

    variable_slot, row_slot, n_nodes = _pair_up(nlp, n_bounds)
    row_start = np.repeat(sparsity.jacobian_start[:-1], np.diff(sparsity.hessian_start))
    curved = variable_slot[sparsity.columns[row_start + sparsity.pairs.T]]
    pairs = np.hstack([curved, pairs_of_rows(jacobian_start, columns, variable_slot, row_slot)])
    present = pairs.min(axis=0) >= 0
    pairs = pairs[:, present]
    # Twins go first: once an active limit has been added to their pivot, it cancels to nothing.
    # A slack goes last: its pivot is singular until the rest of its island is eliminated.
    stage = np.zeros(n_nodes, np.int64)
    stage[row_slot.max() // 2 + 1 :][: nlp.twins.shape[1]] = -1
    stage[variable_slot[nlp.x["slack"]] // 2] = 1
    pattern = analyse(n_nodes, pairs[0] // 2, pairs[1] // 2, stage)

    def placed(slots: Ints) -> Ints:
        return np.where(slots >= 0, 2 * pattern.place[slots // 2] + slots % 2, -1)

    column, row = np.sort(placed(pairs), axis=0)
    entries = np.full(len(present), -1)
    entries[present] = 4 * locate(pattern, row // 2, column // 2) + 2 * (row % 2) + column % 2
    redirect_hessian(terms, sparsity.hessian_start, entries)
    slots = (placed(variable_slot), placed(row_slot), entries[curved.shape[1] :].copy())
    return System(terms, nlp.constant, nlp.curvature, jacobian_start, columns, *slots, pattern, 0.0)


def _pair_up(nlp: Nlp, n_bounds: int) -> tuple[Ints, Ints, int]:
    """Put each equation beside the variable that it solves, and twins beside each other."""
    equations = np.flatnonzero(nlp.solves >= 0)
    row_slot = np.full(len(nlp.solves) + n_bounds, -1)
    row_slot[equations] = 2 * np.arange(len(equations)) + 1
    variable_slot = np.full(len(nlp.start), -1)
    variable_slot[nlp.solves[equations]] = row_slot[equations] - 1
    variable_slot[nlp.twins.T.ravel()] = 2 * len(equations) + np.arange(nlp.twins.size)
    n_nodes = len(equations) + nlp.twins.shape[1]
    alone = np.flatnonzero((variable_slot < 0) & (nlp.low < nlp.high))
    variable_slot[alone] = 2 * (n_nodes + np.arange(len(alone)))
    variable_slot[nlp.low == nlp.high] = -1
    return variable_slot, row_slot, n_nodes + len(alone)
