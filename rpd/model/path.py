"""The path engine: carries an optimum from one cost vector to another on the KKT system."""

from typing import NamedTuple

import numpy as np

from rpd.model.descent import descend
from rpd.model.kkt_layout import Layout, lay_out
from rpd.model.program import Nlp
from rpd.model.reuse import reused
from rpd_numba.continuation import BARRIER, centre, follow
from rpd_numba.jit import Floats
from rpd_numba.kkt import System, Work, linearise
from rpd_numba.ldl import BLOCK

_FOLLOW_STEPS = 8
# The most steps of a descent: this many, and one more for every so many limits.
_DESCENT_STEPS, _LIMITS_A_STEP = 100, 200
# The barriers from which a descent starts if it is not near an optimum, in the order tried.
_COLD_STARTS = (1e-4, 1e-2)
# Times the square of a change in cost. At 1/500 of the energy price, that is a cold start.
_BARRIER_BY_DISTANCE = 25.0
# One limit in this many may be overrun by an interior step, up to a most.
_LIMITS_AN_OVERRUN, _MOST_OVERRUNS = 500, 20


class Point(NamedTuple):
    """The optimum for `cost`. `z` also holds the multipliers, in the engine's own order."""

    x: Floats
    z: Floats
    cost: Floats
    is_rough: bool = False


class Path:
    """Every point that it returns has passed the KKT test, second order included, or is rough."""

    def __init__(self, nlp: Nlp) -> None:
        self._layout = layout = reused(nlp, "path", lambda: lay_out(nlp))
        admittances = np.stack([nlp.branches["own"], nlp.branches["mutual"]])
        self._largest_admittance = float(np.abs(admittances.view(float)).max(initial=0))
        # Rounding in the largest admittance bounds how well any node can balance.
        self.system = _with_numbers(layout, nlp, max(1e-9, 1e-14 * self._largest_admittance))
        self.work = _room_for(self.system, layout)
        limits = np.where(layout.side > 0, nlp.high[layout.bounded], -nlp.low[layout.bounded])
        self.work.offset[layout.row_slot] = np.append(nlp.constant, -limits)
        self._rows, self._bounds = np.split(layout.row_slot, [len(nlp.constant)])

    def adopt(self, x: Floats, multiplier: Floats, cost: Floats) -> Point:
        """A primal-dual point from IPOPT's, whose bound multipliers follow from stationarity."""
        layout = self._layout
        z, residual = np.zeros(len(self.work.step)), self.work.residual
        z[layout.variable_slot], z[self._rows] = x, multiplier
        self._charge(cost)
        linearise(self.system, z, self.work, 0.0)
        pushing = -layout.side * residual[layout.variable_slot[layout.bounded]]
        z[self._bounds] = np.maximum(pushing, 0)
        self._limits(z)[1][:] = -self._limits(residual)[0]
        centre(*self._limits(z), BARRIER, np.inf)
        return self._point(z, cost)

    def multipliers(self, point: Point) -> Floats:
        """Those of the program's rows."""
        return point.z[self._rows]

    def largest_term(self, point: Point) -> float:
        """A bound on the network's terms in the Lagrangian's gradient."""
        return self._largest_admittance * float(np.abs(point.z[self._layout.row_slot]).max())

    def move(
        self, origin: Point, cost: Floats, guess: Floats | None = None, roughly: bool = False
    ) -> Point | None:
        """The optimum for `cost`, reached from `origin`; None if it cannot be vouched for.

        `guess` is a `z` that is tried first, and need not lie inside the limits.
        """
        self._charge(cost)
        z = origin.z.copy() if guess is None else guess
        if follow(self.system, z, self.work, _FOLLOW_STEPS) >= 0:
            return self._point(z, cost)
        # The longer the way, the more limits will switch, and the more room they need.
        gap = float(np.dot(*self._limits(origin.z))) / max(self.system.n_limits, 1)
        distance = float(np.abs(cost - origin.cost).max())
        first = min(max(3 * gap, _BARRIER_BY_DISTANCE * distance**2, 1e-9), _COLD_STARTS[0])
        for barrier, overruns in ((first, True), (min(1e3 * first, 1e-3), False)):
            z = origin.z.copy()
            centre(*self._limits(z), barrier, barrier)
            if self._descend(z, overruns, roughly):
                return self._point(z, cost)._replace(is_rough=roughly)
        return None

    def restore(self, origin: Point) -> Point | None:
        """The optimum near one whose rows have changed. There may be none, so it tries briefly."""
        self._charge(origin.cost)
        z = origin.z.copy()
        centre(*self._limits(z), _COLD_STARTS[0], _COLD_STARTS[0])
        most_steps = _DESCENT_STEPS // 2 + self.system.n_limits // _LIMITS_A_STEP
        has_arrived = descend(self.system, z, self.work, most_steps, False) >= 0
        return self._point(z, origin.cost) if has_arrived else None

    def finish(self, rough: Point) -> Point | None:
        """The optimum that a rough point stopped short of."""
        self._charge(rough.cost)
        z = rough.z.copy()
        return self._point(z, rough.cost) if self._descend(z, False) else None

    def find(self, x: Floats, cost: Floats, attempts: int = len(_COLD_STARTS)) -> Point | None:
        """An optimum from a point that is only near feasible."""
        found = (self._from_cold(x, cost, barrier) for barrier in _COLD_STARTS[:attempts])
        return next(filter(None, found), None)

    def find_best(self, x: Floats, cost: Floats, rival: Point | None = None) -> Point | None:
        """The better of two such, or of one and a `rival`: each may be its own local optimum."""
        first = rival or self._from_cold(x, cost, _COLD_STARTS[0])
        found = filter(None, (first, self._from_cold(x, cost, _COLD_STARTS[1])))
        return min(found, key=lambda point: cost @ point.x, default=None)

    def _from_cold(self, x: Floats, cost: Floats, barrier: float) -> Point | None:
        z = self.adopt(x, np.zeros(len(self._rows)), cost).z
        multiplier, slack = self._limits(z)
        slack[:] = np.maximum(slack, 10 * barrier)
        multiplier[:] = np.maximum(multiplier, barrier / slack)
        return self._point(z, cost) if self._descend(z, barrier == _COLD_STARTS[0]) else None

    def _descend(self, z: Floats, overruns: bool, roughly: bool = False) -> bool:
        """Overrunning a few limits is quicker, and a second attempt does without."""
        work = self.work if overruns else self.work._replace(blocking=self.work.blocking[:1])
        most_steps = _DESCENT_STEPS + self.system.n_limits // _LIMITS_A_STEP
        return descend(self.system, z, work, most_steps, roughly) >= 0

    def _limits(self, z: Floats) -> tuple[Floats, Floats]:
        """The multipliers and the slacks."""
        multiplier, slack = z[len(z) - 2 * self.system.n_limits :].reshape(2, -1)
        return multiplier, slack

    def _charge(self, cost: Floats) -> None:
        self.work.offset[self._layout.variable_slot] = cost

    def _point(self, z: Floats, cost: Floats) -> Point:
        return Point(z[self._layout.variable_slot], z, cost)


def _with_numbers(layout: Layout, nlp: Nlp, tolerance: float) -> System:
    shape, parameters = layout.system, nlp.terms["parameters"]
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


def _room_for(system: System, layout: Layout) -> Work:
    n_fixed = np.count_nonzero(layout.variable_slot >= len(system.is_equation))
    size = len(system.is_equation) + n_fixed + 2 * system.n_limits
    # One entry more takes what belongs to fixed variables. Blocks start on lines of the cache.
    matrix = np.empty(BLOCK * (len(system.start) - 1 + len(system.rows)) + 9)
    skip = -matrix.ctypes.data // 8 % 8
    return Work(
        offset=np.zeros(size),
        residual=np.empty(size),
        jacobian=np.empty(len(system.slopes)),
        matrix=matrix[skip : skip - 8],
        per_slack=np.empty(size),
        aim=np.empty(system.n_limits),
        step=np.zeros(size),
        blocking=np.empty(1 + min(system.n_limits // _LIMITS_AN_OVERRUN, _MOST_OVERRUNS)),
    )
