"""Steps towards an optimum: full ones from nearby, and interior ones from afar."""

import math

from rpd_numba.jit import Floats, in_place, inlined, part, summing
from rpd_numba.kkt import System, Work, direction, limits_of, linearise
from rpd_numba.ldl import factorise
from rpd_numba.quads import as_float, larger

BARRIER = 1e-11
# slack·multiplier may stray from the barrier by this factor.
SPREAD = 3.0
# Negative curvature up to this passes the second-order test: it hides 0.0005 MW over 100 MVAr.
NEGLIGIBLE_CURVATURE = 1e-5
# Turns a multiplier into a slack and back: about the curvature of losses in reactive power.
_STIFFNESS = 1e-2
_TO_BOUNDARY = 0.995
# What is left of a slack or a multiplier that a step would have taken past zero.
_REMAINDER = 0.1
_LONGEST_STEP = 1.0
# Full steps seldom survive more switching limits than this.
_MOST_SWITCHES = 12


@in_place
def follow(system: System, z: Floats, work: Work, most_steps: int) -> int:
    """Take full steps from near an optimum, until the KKT test is passed, second order included.

    Many limits may switch in each step. Returns the steps taken, negated on failure.
    """
    multiplier, slack = limits_of(system, z)
    switching = 0
    for k in range(len(slack)):
        switching += abs(slack[k] * multiplier[k]) > 1e3 * BARRIER
        work.aim[k] = BARRIER
    if switching > _MOST_SWITCHES:
        return -1
    steps, shift = 0, 0.0
    while True:
        centre(multiplier, slack, BARRIER, math.inf)
        error = linearise(system, z, work, shift)[0]
        # Only a step sets slack·multiplier right. Its factors were the second-order test.
        if error <= 1 and steps:
            return steps
        if error > 1e10 or steps == most_steps:
            return -max(steps, 1)
        if factorise(system.start, system.targets, work.matrix) == system.n_equations:
            direction(system, z, work)
            for k in range(len(z)):
                z[k] += work.step[k]
            steps += 1
        elif shift:
            return -max(steps, 1)
        else:
            shift = NEGLIGIBLE_CURVATURE


@in_place
def centre(multiplier: Floats, slack: Floats, barrier: float, spared: float) -> None:
    """Bring each slack·multiplier near `barrier`, unless it is above `spared`.

    A pair that has crossed zero changes sides.
    """
    for k in range(len(slack)):
        product = slack[k] * multiplier[k]
        if slack[k] > 0 and (barrier / SPREAD < product < barrier * SPREAD or product > spared):
            continue
        lean = multiplier[k] - _STIFFNESS * slack[k]
        larger = (abs(lean) + math.sqrt(lean * lean + 4 * _STIFFNESS * barrier)) / 2
        slack[k] = barrier / larger if lean > 0 else larger / _STIFFNESS
        multiplier[k] = barrier / slack[k]


@summing
def interior_step(
    system: System, z: Floats, work: Work, gap: float, lowers: bool
) -> tuple[float, float, float]:
    """One step inside the limits, on the factorised matrix, from the mean slack·multiplier `gap`.

    If it `lowers` the barrier, that is by Mehrotra's predictor and corrector. Returns the new
    mean and the largest slack·multiplier, and the change in the linear cost.
    """
    multiplier, slack = limits_of(system, z)
    pull, change = limits_of(system, work.step)
    for k in range(len(slack)):
        work.aim[k] = 0.0 if lowers else gap
    while True:
        direction(system, z, work)
        primal = _length(slack, change, work.blocking)
        dual = _length(multiplier, pull, work.blocking)
        if not lowers:
            break
        predicted = 0.0
        for k in range(len(slack)):
            predicted += max(slack[k] + primal * change[k], 0.0) * max(
                multiplier[k] + dual * pull[k], 0.0
            )
        share = min(1.0, predicted / (gap * len(slack)))
        for k in range(len(slack)):
            work.aim[k] = max(BARRIER, gap * share * share) - primal * dual * change[k] * pull[k]
        lowers = False
    size, is_equation, step = len(system.is_equation), system.is_equation, work.step
    longest = widest = 0
    cost = total = 0.0
    for k in range(size):
        longest = larger(longest, 0.0 if is_equation[k] else abs(step[k]))
        cost += 0.0 if is_equation[k] else work.offset[k] * step[k]
    primal = min(primal, _LONGEST_STEP / as_float(longest))
    for k in range(size):
        z[k] += (dual if is_equation[k] else primal) * step[k]
    for k in range(len(slack)):
        multiplier[k] = _kept_positive(multiplier[k], dual * pull[k])
        slack[k] = _kept_positive(slack[k], primal * change[k])
        total, widest = total + slack[k] * multiplier[k], larger(widest, slack[k] * multiplier[k])
    return total / max(len(slack), 1), as_float(widest), primal * cost


@part
def _length(values: Floats, changes: Floats, blocking: Floats) -> float:
    """The share of a step that keeps all `values` positive, but for len(blocking) − 1 of them.

    Among thousands of limits, a few would otherwise hold back every step.
    """
    for k in range(len(blocking)):
        blocking[k] = 1.0
    for k in range(len(values)):
        if blocking[0] * changes[k] < -_TO_BOUNDARY * values[k]:
            length, at = -_TO_BOUNDARY * values[k] / changes[k], 1
            while at < len(blocking) and blocking[at] > length:
                blocking[at - 1], at = blocking[at], at + 1
            blocking[at - 1] = length
    return blocking[0]


@inlined
def _kept_positive(value: float, change: float) -> float:
    return value + change if change > -1.001 * _TO_BOUNDARY * value else _REMAINDER * value
