"""The path engine: carries an optimum from one cost vector to another on the KKT system."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from rpd.solver.descent import descend, mean_gap
from rpd.solver.kkt_layout import lay_out, room_for, with_numbers
from rpd.solver.program import Nlp
from rpd.solver.reuse import reused
from rpd.solver.threads import thread_count
from rpd_numba.continuation import BARRIER, centre, follow, follow_on
from rpd_numba.jit import Floats
from rpd_numba.kkt import linearise

# Rows must hold to this, in per unit. Rounding in the largest admittance sets a floor to that.
_TOLERANCE, _ROUNDING = 1e-9, 1e-14
_FOLLOW_STEPS = 8
# Among this many limits, a few always switch late. Interior steps then reach a rough point sooner
# than full steps reach the optimum.
_TOO_MANY_TO_FOLLOW = 40_000
# The most steps of a descent: this many, and one more for every so many limits.
_DESCENT_STEPS, _LIMITS_A_STEP = 100, 200
# The barriers from which a descent starts if it is not near an optimum, in the order tried.
_COLD_STARTS = (1e-4, 1e-2)
# The barrier from which it starts near an optimum of other rows.
_RESTORING_START = 1e-3
# A cold start gives each limit a slack of at least this many times the barrier.
_COLD_SLACK = 10
# From near an optimum, the barrier starts as high as the limits that will switch need it. That is
# the largest of a multiple of the origin's gap, of the squared change in cost, and of a floor. At a
# change of 1/500 of the energy price, it is as high as a cold start's.
_BARRIER_BY_GAP, _BARRIER_BY_DISTANCE, _LOWEST_START = 3.0, 25.0, 1e-9
# If that descent fails, a second starts this many times as high, up to a most.
_SECOND_START, _HIGHEST_SECOND_START = 1e3, 1e-3
# With fewer variables a step is so quick that threads would only wait for Python. Each thread needs
# a matrix of its own, and a search seldom has prices for more of them.
_WORTH_THREADS, _MOST_THREADS = 2000, 8


class Point(NamedTuple):
    """The optimum for `cost`. `z` also holds the multipliers, in the engine's own order."""

    x: Floats
    z: Floats
    cost: Floats
    is_rough: bool = False

    @property
    def linear_cost(self) -> float:
        """Not by BLAS, whose sums depend on the number of threads."""
        return float((self.cost * self.x).sum())


Job = Callable[["Path"], Point | None]


class Path:
    """Every point that it returns has passed the KKT test, second order included, or is rough."""

    def __init__(self, nlp: Nlp) -> None:
        self._layout = layout = reused(nlp, "path", lambda: lay_out(nlp))
        admittances = np.stack([nlp.branches["own"], nlp.branches["mutual"]])
        self._largest_admittance = float(np.abs(admittances.view(float)).max(initial=0))
        tolerance = max(_TOLERANCE, _ROUNDING * self._largest_admittance)
        self.system = with_numbers(layout, nlp, tolerance)
        self.work = room_for(layout)
        is_upper = self.system.bounds["side"] > 0
        limits = np.where(is_upper, nlp.high[layout.bounded], -nlp.low[layout.bounded])
        self.work.offset[layout.row_slot] = np.append(nlp.constant, -limits)
        self._rows, self._bounds = np.split(layout.row_slot, [len(nlp.constant)])
        self._threads = (
            min(thread_count(), _MOST_THREADS) if len(nlp.start) >= _WORTH_THREADS else 1
        )
        self._works = [self.work]

    def adopt(self, x: Floats, multiplier: Floats, cost: Floats) -> Point:
        """A primal-dual point from IPOPT's, whose bound multipliers follow from stationarity."""
        layout = self._layout
        z, residual = np.zeros(len(self.work.step)), self.work.residual
        z[layout.variable_slot], z[self._rows] = x, multiplier
        self._charge(cost)
        linearise(self.system, z, self.work, 0.0)
        bounds = self.system.bounds
        pushing = -bounds["side"] * residual[bounds["variable"]]
        z[self._bounds] = np.maximum(pushing, 0)
        self._limits(z)[1][:] = -self._limits(residual)[0]
        centre(*self._limits(z), BARRIER, np.inf)
        return self._point(z, cost)

    @property
    def fixed(self) -> slice:
        """Where the fixed variables are in a `z`."""
        return slice(len(self.system.is_equation), len(self.work.step) - 2 * self.system.n_limits)

    def variables(self, z: Floats) -> Floats:
        """The `x` of a `z`, or of each row of them."""
        return z.take(self._layout.variable_slot, axis=-1)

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
        is_worth_following = not roughly or self.system.n_limits < _TOO_MANY_TO_FOLLOW
        if is_worth_following and follow(self.system, z, self.work, _FOLLOW_STEPS) >= 0:
            return self._point(z, cost)
        by_gap = _BARRIER_BY_GAP * mean_gap(self.system, origin.z)
        by_distance = _BARRIER_BY_DISTANCE * float(np.abs(cost - origin.cost).max()) ** 2
        first = min(max(by_gap, by_distance, _LOWEST_START), _COLD_STARTS[0])
        second = min(_SECOND_START * first, _HIGHEST_SECOND_START)
        # A first descent that takes long has overrun the same limits again and again.
        for barrier, overruns, steps in ((first, True, _DESCENT_STEPS), (second, False, None)):
            z[:] = origin.z
            centre(*self._limits(z), barrier, barrier)
            if self._descend(z, overruns, roughly, steps):
                return self._point(z, cost)._replace(is_rough=roughly)
        return None

    def move_on(self, before: Floats, last: Floats, costs: Floats) -> Floats:
        """The `z` for each row of `costs`, which go on in the equal steps of two optima's.

        It ends before the first that full steps do not reach.
        """
        z, slots = np.empty((2 + len(costs), len(last))), self._layout.variable_slot
        z[0], z[1] = before, last
        found, _ = follow_on(self.system, self.work, slots, costs, z, _FOLLOW_STEPS)
        return z[2 : 2 + found]

    def restore(self, origin: Point) -> Point | None:
        """The optimum near one whose rows have changed. There may be none, so it tries briefly."""
        most_steps = _DESCENT_STEPS // 2 + self.system.n_limits // _LIMITS_A_STEP
        return self._from_inside(origin, _RESTORING_START, True, most_steps)

    def finish(self, rough: Point) -> Point | None:
        """The optimum that a rough point stopped short of."""
        self._charge(rough.cost)
        z = rough.z.copy()
        return self._point(z, rough.cost) if self._descend(z, False) else None

    def find(self, x: Floats, cost: Floats, attempts: int = len(_COLD_STARTS)) -> Point | None:
        """An optimum from a point that is only near feasible."""
        found = (self._from_cold(x, cost, barrier) for barrier in _COLD_STARTS[:attempts])
        return next(filter(None, found), None)

    def find_best(self, x: Floats, cost: Floats, rival: Job | None = None) -> Point | None:
        """The better of two such, or of one and a `rival`: each may be its own local optimum."""

        def first(path: Path) -> Point | None:
            return (rival and rival(path)) or path._from_cold(x, cost, _COLD_STARTS[0])

        second = partial(Path._from_cold, x=x, cost=cost, barrier=_COLD_STARTS[1])
        found = filter(None, self.side_by_side([first, second]))
        return min(found, key=lambda point: point.linear_cost, default=None)

    def side_by_side(self, jobs: Sequence[Job]) -> Generator[Point | None, None, None]:
        """What each job finds, in order. Jobs may run on threads, each with a path to itself."""
        threads = min(self._threads, len(jobs))
        if threads < 2:
            yield from (job(self) for job in jobs)
            return
        idle = SimpleQueue[Path]()
        for k in range(threads):
            idle.put(self._for_thread(k))

        def run(job: Job) -> Point | None:
            path = idle.get()
            try:
                return job(path)
            finally:
                idle.put(path)

        pool = ThreadPoolExecutor(threads)
        try:
            yield from pool.map(run, jobs)
        finally:
            pool.shutdown(cancel_futures=True)

    def _for_thread(self, k: int) -> "Path":
        if k == len(self._works):
            self._works.append(room_for(self._layout))
            self._works[k].offset[:] = self.work.offset
        other = copy(self)
        other.work, other._threads = self._works[k], 1
        return other

    def _from_cold(self, x: Floats, cost: Floats, barrier: float) -> Point | None:
        origin = self.adopt(x, np.zeros(len(self._rows)), cost)
        return self._from_inside(origin, barrier, barrier == _COLD_STARTS[0])

    def _from_inside(
        self, origin: Point, barrier: float, overruns: bool, most_steps: int | None = None
    ) -> Point | None:
        """From a point whose rows need not hold: every limit first gets room to move."""
        self._charge(origin.cost)
        multiplier, slack = self._limits(z := origin.z.copy())
        slack[:] = np.maximum(slack, _COLD_SLACK * barrier)
        multiplier[:] = np.maximum(multiplier, barrier / slack)
        is_found = self._descend(z, overruns, most_steps=most_steps)
        return self._point(z, origin.cost) if is_found else None

    def _descend(
        self, z: Floats, overruns: bool, roughly: bool = False, most_steps: int | None = None
    ) -> bool:
        """Overrunning a few limits is quicker, and a second attempt does without."""
        work = self.work if overruns else self.work._replace(shortest=self.work.shortest[:1])
        most_steps = most_steps or _DESCENT_STEPS + self.system.n_limits // _LIMITS_A_STEP
        return descend(self.system, z, work, most_steps, roughly) >= 0

    def _limits(self, z: Floats) -> tuple[Floats, Floats]:
        """The multipliers and the slacks."""
        multiplier, slack = z[len(z) - 2 * self.system.n_limits :].reshape(2, -1)
        return multiplier, slack

    def _charge(self, cost: Floats) -> None:
        self.work.offset[self._layout.variable_slot] = cost

    def _point(self, z: Floats, cost: Floats) -> Point:
        return Point(self.variables(z), z, cost)
