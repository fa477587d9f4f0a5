"""From a point inside the limits to an optimum, by lowering the barrier.

It is slower than following a nearby optimum, and surer over a long way.
"""

import math

import numpy as np

from rpd_numba.continuation import BARRIER, NEGLIGIBLE_CURVATURE, SPREAD, interior_step
from rpd_numba.jit import Floats
from rpd_numba.kkt import System, Work, linearise
from rpd_numba.ldl import factorise

_FIRST_SHIFT, _LARGEST_SHIFT = 1e-6, 1e6
_NUDGE = 1e-3
# A row's error may grow to this multiple of the barrier's root before steps are damped.
_ROW_ERROR = 1e3
# Along a flat direction Newton wanders while the cost changes by less than this, in per unit.
_NO_GAIN, _MOST_DAMPING = 1e-8, 1e-3
# There, a residual that stays within this many tolerances for this many steps is accepted.
_CRAWL_ERROR, _CRAWL_STEPS = 100.0, 5
# The last steps only settle the few limits that are about to switch. Stopping before them leaves
# the cost right to about 0.00001 MW, and Σ|ΔQ| to about 0.01 %.
_ROUGH_PRODUCT, _ROUGH_ERROR, _ROUGH_GAIN = 1e-8, 1e5, 2e-6


def descend(system: System, z: Floats, work: Work, most_steps: int, roughly: bool) -> int:
    """Move `z` until it passes the KKT test, second order included, or else `roughly` that.

    Returns the steps taken, negated on failure.
    """
    products = np.prod(z[len(z) - 2 * system.n_limits :].reshape(2, -1), axis=0)
    gap, widest = float(products.sum()) / max(len(products), 1), float(products.max(initial=0))
    shift = damping = 0.0
    gain = last_error = last_rows = used = math.inf
    crawling = 0
    for steps in range(most_steps):
        shift = shift / 3 if shift > _FIRST_SHIFT else 0.0
        error, rows = linearise(system, z, work, max(shift, damping))
        if error > 1e17:
            break
        is_final = widest < SPREAD * BARRIER
        crawling += is_final and error <= _CRAWL_ERROR
        is_near = gap <= SPREAD * BARRIER and widest < _ROUGH_PRODUCT and error < _ROUGH_ERROR
        if roughly and is_near and abs(gain) < _ROUGH_GAIN and used <= NEGLIGIBLE_CURVATURE:
            return steps
        if is_final and error <= (_CRAWL_ERROR if crawling >= _CRAWL_STEPS else 1):
            if used <= NEGLIGIBLE_CURVATURE or _is_convex(system, z, work, NEGLIGIBLE_CURVATURE):
                return steps
            damping, crawling, shift = 0.0, 0, 4 * NEGLIGIBLE_CURVATURE
            linearise(system, z, work, shift)
        while not _factorised(system, work):
            shift = 4 * max(shift, damping, _FIRST_SHIFT / 4) if steps else max(30 * shift, 1e-6)
            if shift > _LARGEST_SHIFT:
                return -1 - steps
            linearise(system, z, work, shift)
        used, is_saddle = max(shift, damping), shift > max(damping, NEGLIGIBLE_CURVATURE)
        if is_saddle:
            _nudge(system, work, shift)
        lowers = gap > SPREAD * BARRIER and not is_saddle
        wanders = gap <= SPREAD * BARRIER and abs(gain) < _NO_GAIN and error > last_error / 2
        if wanders or rows > max(last_rows, _ROW_ERROR * math.sqrt(gap)):
            damping = min(10 * max(damping, _FIRST_SHIFT), _MOST_DAMPING)
        elif abs(gain) >= _NO_GAIN:
            damping = damping / 3 if damping > _FIRST_SHIFT else 0.0
        aim = gap if lowers else max(BARRIER, 0.7 * gap) if gap > SPREAD * BARRIER else BARRIER
        gap, widest, gain = interior_step(system, z, work, aim, lowers)
        last_error, last_rows = error, rows
    return -1 - steps


def _factorised(system: System, work: Work) -> bool:
    """True if the Hessian is positive along the equations."""
    return factorise(system.start, system.targets, work.matrix) == system.n_equations


def _is_convex(system: System, z: Floats, work: Work, shift: float) -> bool:
    linearise(system, z, work, shift)
    return _factorised(system, work)


def _nudge(system: System, work: Work, shift: float) -> None:
    """Identical units make symmetric saddles, which Newton leaves only if it is pushed."""
    variables = np.flatnonzero(~system.is_equation)
    work.residual[variables] += _NUDGE * shift * (variables * 0.6180339887 % 1 * 2 - 1)
