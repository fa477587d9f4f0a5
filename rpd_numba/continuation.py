"""Two ways to carry an optimum to a new cost vector by Newton steps on the KKT system.

Both end only at a point that passes the KKT test, second order included. Both return the number
of points that they linearised, negated on failure.
"""

import math

import numpy as np

from rpd_numba.jit import Floats, formula, kernel
from rpd_numba.kkt import Linearised, Point, System, direction, linearise, residual

BARRIER = 1e-11
# slack·multiplier may stray from the barrier by this factor.
_SPREAD = 3.0
# Negative curvature up to this passes the second-order test: it hides 0.0005 MW over 100 MVAr.
_NEGLIGIBLE_CURVATURE = 1e-5
# Turns a multiplier into a slack and back: about the curvature of losses in reactive power.
_STIFFNESS = 1e-2
_TO_BOUNDARY = 0.995
_LONGEST_STEP = 1.0
_NUDGE = 1e-3
# A multiplier grows past this where the limits leave no feasible point.
_NO_ROOM = 1e6
# Full steps seldom survive more switching limits than this.
_MOST_SWITCHES = 12
# Along a nearly flat direction Newton crawls. A residual that stays this low this long is accepted.
_CRAWL_ERROR, _CRAWL_STEPS = 100.0, 5


@kernel
def follow(
    system: System, point: Point, at: Linearised, cost: Floats, is_current: bool, most_steps: int
) -> int:
    """Take full steps from a nearby optimum; many limits may switch in each one.

    The first step is the predictor: it reuses the optimum's factors if `is_current`.
    """
    if not is_current and (point.slack * point.multiplier > 1e3 * BARRIER).sum() > _MOST_SWITCHES:
        return -1
    step, dual = _blank(point), np.empty(len(point.x))
    aim = np.full(len(point.slack), BARRIER)
    made = 0
    for steps in range(most_steps + 1):
        if steps or not is_current:
            made += 1
            convex = linearise(system, point, at, 0.0)
            if not (convex or linearise(system, point, at, _NEGLIGIBLE_CURVATURE)):
                break
        error = residual(system, point, at, cost, dual)
        # Only a step sets slack·multiplier right, which the residual leaves out.
        if error <= 1 and (steps or is_current):
            return made
        if error > 1e10:
            break
        direction(system, point, at, dual, aim, step)
        _advance(point, step, 1.0, 1.0)
        centre(system, point, BARRIER)
    return -max(made, 1)


@kernel
def descend(system: System, point: Point, at: Linearised, cost: Floats, most_steps: int) -> int:
    """From a point inside the limits, lower the barrier by Mehrotra's predictor and corrector.

    Slower than `follow`, and surer over a long way.
    """
    step, spare, dual = _blank(point), _blank(point), np.empty(len(point.x))
    aim = np.empty(len(point.slack))
    last_shift, crawling = 0.0, 0
    for steps in range(1, most_steps + 1):
        shift = _linearise_convex(system, point, at, last_shift)
        last_shift = shift if shift else last_shift
        error = residual(system, point, at, cost, dual)
        if shift == np.inf or error > 1e17 or point.multiplier.max() > _NO_ROOM:
            return -steps
        gap, widest = _complementarity(system, point, point, 0.0, 0.0)
        is_final = widest < _SPREAD * BARRIER and shift <= _NEGLIGIBLE_CURVATURE
        crawling += is_final and error <= _CRAWL_ERROR
        if is_final and (error <= 1 or (error <= _CRAWL_ERROR and crawling >= _CRAWL_STEPS)):
            return steps
        if shift > _NEGLIGIBLE_CURVATURE:
            # Identical units make symmetric saddles, which Newton leaves only if it is nudged.
            for variable in range(len(dual)):
                dual[variable] += _NUDGE * shift * math.sin(1.0 * variable * variable)
        target = BARRIER
        if gap > _SPREAD * BARRIER:
            aim.fill(0.0)
            primal, length = _step(system, point, at, dual, aim, step)
            predicted = _complementarity(system, point, step, primal, length)[0]
            target = max(BARRIER, gap * min(1.0, predicted / gap) ** 2)
            for row in range(len(aim)):
                aim[row] = target - primal * length * step.slack[row] * step.multiplier[row]
        else:
            aim.fill(BARRIER)
        primal, length = _step(system, point, at, dual, aim, step)
        # Gondzio's correctors: aim further, and pull back the pairs that would block the step.
        for _ in range(2):
            if min(primal, length) > 0.9:
                break
            further, longer = min(1.0, 1.5 * primal + 0.2), min(1.0, 1.5 * length + 0.2)
            for row in range(len(aim)):
                product = _product(point, step, row, further, longer)
                aim[row] += max(min(max(product, target / 10), 10 * target) - product, -10 * target)
            further, longer = _step(system, point, at, dual, aim, spare)
            if further + longer <= 1.01 * (primal + length):
                break
            step, spare, primal, length = spare, step, further, longer
        _advance(point, step, min(primal, _LONGEST_STEP / np.abs(step.x).max()), length)
    return -most_steps


@kernel
def centre(system: System, point: Point, barrier: float) -> None:
    """Bring every slack·multiplier near `barrier`. A pair that has crossed zero changes sides."""
    for row, slot in enumerate(system.row_slot):
        slack, multiplier = point.slack[row], point.multiplier[row]
        if slot >= 0 or (slack > 0 and barrier / _SPREAD < slack * multiplier < barrier * _SPREAD):
            continue
        lean = multiplier - _STIFFNESS * slack
        larger = (abs(lean) + math.sqrt(lean * lean + 4 * _STIFFNESS * barrier)) / 2
        point.slack[row] = barrier / larger if lean > 0 else larger / _STIFFNESS
        point.multiplier[row] = barrier / point.slack[row]


@kernel
def _linearise_convex(system: System, point: Point, at: Linearised, last_shift: float) -> float:
    """The shift that makes the Newton step one of descent; infinite if none does."""
    shift = 0.0
    while not linearise(system, point, at, shift):
        shift = shift * (4 if last_shift else 30) if shift else max(1e-6, last_shift / 3)
        if shift > 1e6:
            return np.inf
    return shift


@kernel
def _step(
    system: System, point: Point, at: Linearised, dual: Floats, aim: Floats, step: Point
) -> tuple[float, float]:
    """Find the step, and how much of it keeps the slacks, and the multipliers, positive."""
    direction(system, point, at, dual, aim, step)
    primal = length = 1.0
    for row, slot in enumerate(system.row_slot):
        if slot < 0:
            primal = _shortened(primal, point.slack[row], step.slack[row])
            length = _shortened(length, point.multiplier[row], step.multiplier[row])
    return primal, length


@kernel
def _complementarity(
    system: System, point: Point, step: Point, primal: float, dual: float
) -> tuple[float, float]:
    """The mean and the largest slack·multiplier after a part of a step."""
    total = widest = count = 0.0
    for row, slot in enumerate(system.row_slot):
        if slot < 0:
            product = _product(point, step, row, primal, dual)
            total, widest, count = total + product, max(widest, product), count + 1
    return total / max(count, 1.0), widest


@formula
def _product(point: Point, step: Point, row: int, primal: float, dual: float) -> float:
    slack = point.slack[row] + primal * step.slack[row]
    return slack * (point.multiplier[row] + dual * step.multiplier[row])


@formula
def _shortened(length: float, value: float, change: float) -> float:
    room = _TO_BOUNDARY * value
    return -room / change if length * change < -room else length


@kernel
def _blank(like: Point) -> Point:
    return Point(np.empty(len(like.x)), np.empty(len(like.slack)), np.empty(len(like.slack)))


@kernel
def _advance(point: Point, step: Point, primal: float, dual: float) -> None:
    for variable in range(len(point.x)):
        point.x[variable] += primal * step.x[variable]
    for row in range(len(point.slack)):
        point.slack[row] += primal * step.slack[row]
        point.multiplier[row] += dual * step.multiplier[row]
