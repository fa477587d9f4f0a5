"""What the devices can do alone, one step at a time.

With every unit at Q0 nothing makes up for a rounded step, so rounding a smooth optimum often breaks
a limit. Walking from the case's own positions never does.
"""

import math

import numpy as np

from rpd.follower.start import Start
from rpd.grid.limits import all_limits
from rpd.grid.newton import FlowProblem
from rpd.options.devices.switchgear import Devices
from rpd_numba.jit import Floats

_MOST_PASSES = 8
_ROUNDING = 1e-8


def walk(start: Start, devices: Devices, switching_cost: float) -> list[Floats]:
    """The positions after each step that cuts the cost within the limits, the best last."""
    state, no_voltage = start.state, np.full(len(start.grid.fleet), np.nan)

    def cost(positions: Floats) -> float:
        grid = devices.moved(start.grid, positions)
        setpoints = (state.p, state.q, no_voltage, start.basis.shares)
        solved = FlowProblem(grid.network, grid.fleet, *setpoints).solve(state)
        if not solved or any(
            (it.excess > _ROUNDING).any() for it in all_limits(grid, solved.state)
        ):
            return math.inf
        switching = switching_cost * devices.steps_moved(positions).sum()
        return grid.loss_cost(solved) + switching

    trail, best = [devices.present], start.grid.loss_cost(start.state)
    for _ in range(_MOST_PASSES):
        length = len(trail)
        for k, steps in enumerate(devices.steps):
            here = trail[-1][k]
            for step in (
                *steps[steps < here - _ROUNDING][-1:],
                *steps[steps > here + _ROUNDING][:1],
            ):
                trial = trail[-1].copy()
                trial[k] = step
                if (value := cost(trial)) < best - 1e-6 * start.grid.prices.reference:
                    trail, best = [*trail, trial], value
                    break
        if len(trail) == length:
            break
    return trail[1:]
