"""From a point inside the limits to an optimum, by lowering the barrier.

It is slower than following a nearby optimum, and surer over a long way.
"""

import math

import numpy as np

from rpd_numba.continuation import BARRIER, NEGLIGIBLE_CURVATURE, SPREAD, interior_step
from rpd_numba.jit import Floats
from rpd_numba.kkt import System, Work, linearise
from rpd_numba.ldl import factorise

# The gap is the mean slack·multiplier. At a saddle it falls only to this share in a step, since a
# low barrier would jam the way off the saddle.
_GAP_KEPT_AT_SADDLE = 0.7
# No variable moves further in one step, in per unit: the linearisation says nothing out there. Near
# a saddle the Hessian is all but singular, and long steps would only break the rows.
_REACH, _REACH_PAST_SADDLE = 1.0, 0.2
# An error of this many tolerances is past rescue.
_DIVERGED = 1e17

# A shift of the Hessian starts at the first, and is given up at the second.
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-6, 1e6
# It grows by a factor until the Hessian is convex: by a larger one in the first step, where nothing
# is known of its size. After each step it is eased, so that Newton's own steps return.
_GROWTH, _FIRST_GROWTH, _EASING = 4, 30, 3
# The push off a saddle, as a share of the shift. Multiples of the golden ratio make it differ for
# every variable, with no random numbers.
_NUDGE, _GOLDEN_RATIO = 1e-3, 0.6180339887

# A row's error may grow to this multiple of the barrier's root before steps are damped.
_ROW_ERROR = 1e3
# Along a flat direction Newton wanders while the cost changes by less than this, in per unit.
_NO_GAIN = 1e-8
_DAMPING_GROWTH, _MOST_DAMPING = 10, 1e-3
# There, a residual that is within this many tolerances at this many steps is accepted.
_CRAWL_ERROR, _CRAWL_STEPS = 100.0, 5
# The last steps only settle the few limits that are about to switch. Stopping before them leaves
# the cost right to about 0.00001 MW, and Σ|ΔQ| to about 0.01 %.
_ROUGH_PRODUCT, _ROUGH_ERROR, _ROUGH_GAIN = 1e-8, 1e5, 2e-6


def mean_gap(system: System, z: Floats) -> float:
    return float(_products(system, z).sum()) / max(system.n_limits, 1)


def descend(system: System, z: Floats, work: Work, most_steps: int, roughly: bool) -> int:
    """Move `z` until it passes the KKT test, second order included, or else `roughly` that.

    Returns the steps taken, negated on failure.
    """
    gap, widest = mean_gap(system, z), float(_products(system, z).max(initial=0))
    shifts, gain, crawling, reach = _Shifts(), math.inf, 0, _REACH
    for steps in range(most_steps):
        error, rows = linearise(system, z, work, shifts.eased())
        if error > _DIVERGED:
            break
        is_low, is_final = gap <= SPREAD * BARRIER, widest < SPREAD * BARRIER
        is_near = is_low and widest < _ROUGH_PRODUCT and error < _ROUGH_ERROR
        if roughly and is_near and abs(gain) < _ROUGH_GAIN and shifts.were_negligible:
            return steps
        crawling += is_final and error <= _CRAWL_ERROR
        if is_final and error <= (_CRAWL_ERROR if crawling >= _CRAWL_STEPS else 1):
            if shifts.were_negligible or _is_convex(system, z, work, NEGLIGIBLE_CURVATURE):
                return steps
            # It has converged to a saddle, which the shifts had hidden.
            crawling, shifts.damping, shifts.convexity = 0, 0.0, _GROWTH * NEGLIGIBLE_CURVATURE
            linearise(system, z, work, shifts.convexity)
        if not shifts.factorise(system, z, work, _GROWTH if steps else _FIRST_GROWTH):
            break
        if is_saddle := shifts.convexity > max(shifts.damping, NEGLIGIBLE_CURVATURE):
            _nudge(system, work, shifts.convexity)
        shifts.adapt_damping(error, rows, gap, gain)
        aim = BARRIER if is_low else max(BARRIER, _GAP_KEPT_AT_SADDLE * gap) if is_saddle else gap
        reach = _REACH_PAST_SADDLE if is_saddle else reach
        gap, widest, gain = interior_step(system, z, work, aim, not (is_low or is_saddle), reach)
    return -1 - steps


class _Shifts:
    """What is added to the Hessian: the larger of what makes it convex and what damps the step."""

    def __init__(self) -> None:
        self.convexity = self.damping = 0.0
        self.were_negligible = False
        self._error = self._rows = math.inf

    def eased(self) -> float:
        """The shift to try first in a new step."""
        self.convexity = self.convexity / _EASING if self.convexity > _FIRST_SHIFT else 0.0
        return max(self.convexity, self.damping)

    def factorise(self, system: System, z: Floats, work: Work, growth: float) -> bool:
        """Raise the shift until the Newton step is one of descent. False if none makes it so."""
        while not _factorised(system, work):
            self.convexity = max(growth * max(self.convexity, self.damping), _FIRST_SHIFT)
            if self.convexity > _LARGEST_SHIFT:
                return False
            linearise(system, z, work, self.convexity)
        self.were_negligible = max(self.convexity, self.damping) <= NEGLIGIBLE_CURVATURE
        return True

    def adapt_damping(self, error: float, rows: float, gap: float, gain: float) -> None:
        """More where steps wander or break the rows; less while they cut the cost."""
        wanders = gap <= SPREAD * BARRIER and abs(gain) < _NO_GAIN and error > self._error / 2
        if wanders or rows > max(self._rows, _ROW_ERROR * math.sqrt(gap)):
            self.damping = min(_DAMPING_GROWTH * max(self.damping, _FIRST_SHIFT), _MOST_DAMPING)
        elif abs(gain) >= _NO_GAIN:
            self.damping = self.damping / _EASING if self.damping > _FIRST_SHIFT else 0.0
        self._error, self._rows = error, rows


def _products(system: System, z: Floats) -> Floats:
    multiplier, slack = z[len(z) - 2 * system.n_limits :].reshape(2, -1)
    return multiplier * slack


def _factorised(system: System, work: Work) -> bool:
    """True if the Hessian is positive along the equations."""
    return factorise(system.start, system.targets, work.matrix) == system.n_equations


def _is_convex(system: System, z: Floats, work: Work, shift: float) -> bool:
    linearise(system, z, work, shift)
    return _factorised(system, work)


def _nudge(system: System, work: Work, shift: float) -> None:
    """Identical units make symmetric saddles, which Newton leaves only if it is pushed."""
    variables = np.flatnonzero(~system.is_equation)
    work.residual[variables] += _NUDGE * shift * (variables * _GOLDEN_RATIO % 1 * 2 - 1)
