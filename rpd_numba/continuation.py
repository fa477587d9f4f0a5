"""Steps towards an optimum: full ones from nearby, and interior ones from afar."""

import math

from rpd_numba.jit import Floats, Ints, in_place, inlined, part, summing, unsigned
from rpd_numba.kkt import System, Work, direction, limits_of, linearise
from rpd_numba.ldl import factorise
from rpd_numba.quads import as_float, larger

# Each limit's slack·multiplier at an optimum, and the factor by which it may stray from that.
BARRIER, SPREAD = 1e-11, 3.0
# Negative curvature up to this passes the second-order test: it hides 0.0005 MW over 100 MVAr.
NEGLIGIBLE_CURVATURE = 1e-5
# Turns a multiplier into a slack and back: about the curvature of losses in reactive power.
_STIFFNESS = 1e-2

# A limit whose slack·multiplier is this far from zero in a guess is about to switch, from free to
# active or back. Full steps seldom survive more than so many of those.
_SWITCHING_PRODUCT, _MOST_SWITCHES = 1e3 * BARRIER, 12
# Full steps do not come back from a residual of this many tolerances.
_DIVERGED = 1e10

# An interior step takes a slack or a multiplier at most this share of the way to zero. One that
# it takes past the second share was overrun, and not just rounded, and keeps the third.
_TO_BOUNDARY, _OVERRUN, _REMAINDER = 0.995, 0.996, 0.1


@in_place
def follow(system: System, z: Floats, work: Work, most_steps: int) -> int:
    """Take full steps from near an optimum, until the KKT test is passed, second order included.

    Many limits may switch in each step. Returns the steps taken, negated on failure.
    """
    multiplier, slack = limits_of(system, z)
    switching = 0
    for k in range(len(slack)):
        switching += abs(slack[k] * multiplier[k]) > _SWITCHING_PRODUCT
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
        if error > _DIVERGED or steps == most_steps:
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
def follow_on(
    system: System, work: Work, slots: Ints, costs: Floats, points: Floats, most_steps: int
) -> tuple[int, int]:
    """From the first two `points`, follow the optimum through `costs` that rise in equal steps.

    Each row of those goes to the `slots`, and fills the next row of `points`. It stops at the first
    that fails. Returns the number of optima found, and the steps taken.
    """
    total = 0
    for found in range(len(costs)):
        before, last, z, cost = points[found], points[found + 1], points[found + 2], costs[found]
        for k in range(len(slots)):
            work.offset[unsigned(slots[k])] = cost[k]
        for k in range(len(z)):
            z[k] = last[k] + (last[k] - before[k])
        steps = follow(system, z, work, most_steps)
        total += abs(steps)
        if steps < 0:
            return found, total
    return len(costs), total


@in_place
def centre(multiplier: Floats, slack: Floats, barrier: float, spared_above: float) -> None:
    """Bring each slack·multiplier near `barrier`, but for those that are `spared_above`.

    Each pair keeps its `pressure`, which is positive if the limit is active. So a limit whose slack
    has crossed zero becomes active, and one whose multiplier has crossed zero becomes free.
    """
    for k in range(len(slack)):
        product = slack[k] * multiplier[k]
        is_near = barrier / SPREAD < product < barrier * SPREAD
        if slack[k] > 0 and (is_near or product > spared_above):
            continue
        pressure = multiplier[k] - _STIFFNESS * slack[k]
        # The larger of the new multiplier and stiffness·slack, in a form that never cancels.
        root = (abs(pressure) + math.sqrt(pressure * pressure + 4 * _STIFFNESS * barrier)) / 2
        slack[k] = barrier / root if pressure > 0 else root / _STIFFNESS
        multiplier[k] = barrier / slack[k]


@summing
def interior_step(
    system: System, z: Floats, work: Work, gap: float, predicts: bool, reach: float
) -> tuple[float, float, float]:
    """One step inside the limits, on the factorised matrix, towards slack·multiplier = `gap`.

    If it `predicts`, `gap` is the present mean, and Mehrotra's predictor says how far below that
    the step can aim. No variable moves further than `reach`. Returns the new mean and largest
    slack·multiplier, and the change in the linear cost.
    """
    multiplier, slack = limits_of(system, z)
    d_multiplier, d_slack = limits_of(system, work.step)
    for k in range(len(slack)):
        work.aim[k] = 0.0 if predicts else gap
    while True:
        direction(system, z, work)
        primal = _length(slack, d_slack, work.shortest)
        dual = _length(multiplier, d_multiplier, work.shortest)
        if not predicts:
            break
        predicted = 0.0
        for k in range(len(slack)):
            new_slack = max(slack[k] + primal * d_slack[k], 0.0)
            predicted += new_slack * max(multiplier[k] + dual * d_multiplier[k], 0.0)
        share = min(1.0, predicted / (gap * len(slack)))
        for k in range(len(slack)):
            second_order = primal * dual * d_slack[k] * d_multiplier[k]
            work.aim[k] = max(BARRIER, gap * share * share) - second_order
        predicts = False
    size, is_equation, step = len(system.is_equation), system.is_equation, work.step
    longest_bits = widest_bits = 0
    cost = total = 0.0
    for k in range(size):
        longest_bits = larger(longest_bits, 0.0 if is_equation[k] else abs(step[k]))
        cost += 0.0 if is_equation[k] else work.offset[k] * step[k]
    primal = min(primal, reach / as_float(longest_bits))
    for k in range(size):
        z[k] += (dual if is_equation[k] else primal) * step[k]
    for k in range(len(slack)):
        multiplier[k] = _kept_positive(multiplier[k], dual * d_multiplier[k])
        slack[k] = _kept_positive(slack[k], primal * d_slack[k])
        total += slack[k] * multiplier[k]
        widest_bits = larger(widest_bits, slack[k] * multiplier[k])
    return total / max(len(slack), 1), as_float(widest_bits), primal * cost


@part
def _length(values: Floats, changes: Floats, shortest: Floats) -> float:
    """The share of a step that keeps all `values` positive, but for len(shortest) − 1 of them.

    Among thousands of limits, a few would otherwise hold back every step. `shortest` gathers the
    least shares that the values allow, in falling order.
    """
    for k in range(len(shortest)):
        shortest[k] = 1.0
    for k in range(len(values)):
        if shortest[0] * changes[k] < -_TO_BOUNDARY * values[k]:
            length, at = -_TO_BOUNDARY * values[k] / changes[k], 1
            while at < len(shortest) and shortest[at] > length:
                shortest[at - 1], at = shortest[at], at + 1
            shortest[at - 1] = length
    return shortest[0]


@inlined
def _kept_positive(value: float, change: float) -> float:
    return value + change if change > -_OVERRUN * value else _REMAINDER * value
