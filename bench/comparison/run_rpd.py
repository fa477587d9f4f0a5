"""rpd as a contender."""

import gc

import numpy as np
from peers.problem import BASE_MVA

import rpd
from comparison import cases
from comparison.process import median_run
from comparison.stopwatch import Stopwatch
from rpd.grid.network import _admittance_shape
from rpd.model import evaluators, reuse

_SMALL_BUSES = 1000


def forget():
    """Leave nothing that an earlier repeat built."""
    reuse.forget()
    _admittance_shape.cache_clear()
    evaluators._structure.cache_clear()
    gc.collect()


def job(name, settings, repeats):
    # Loads the compiled kernels and the modules that rpd imports late.
    rpd.predispatch(cases.load("case14"), **settings)
    case = cases.load(name)

    def work():
        result = rpd.predispatch(case, **settings)
        return {
            "buses": len(case.buses),
            "base_losses_mw": result.base_losses_mw,
            "losses_mw": result.curve["losses_mw"].tolist(),
            "at_fair": (result.losses_mw, result.delta_q_mvar),
            "fair_point": {
                "vm": result.buses["vm_pu"].to_numpy(),
                "va": np.radians(result.buses["va_deg"].to_numpy()),
                "q": result.setpoints["q_mvar"].to_numpy() / BASE_MVA,
            },
            "prices": [result.price, result.genco_price, result.exit_price],
        }

    def in_phases():
        stopwatch.reset()
        return work() | stopwatch.read()

    # The stopwatch's own time would count on a small grid, so there it gets a run of its own.
    untouched = median_run(work, repeats, forget) if len(case.buses) < _SMALL_BUSES else {}
    stopwatch = Stopwatch()
    return median_run(in_phases, 1 if untouched else repeats, forget) | untouched


def losses_at(name, prices):
    follower = rpd.Follower(cases.load(name))
    return [follower.solve(price).losses_mw for price in prices]


def with_own_bound(name, repeats):
    """The median times of a plain run, and of one with a bound that binds on one unit."""
    case = cases.load(name)
    shifts = rpd.predispatch(case).setpoints["delta_q_mvar"]
    unit = shifts.idxmax()

    def bound(model):
        if model.stage == "follower":
            model.add_linear_constraint(
                model.q_mvar[unit] <= model.q0_mvar[unit] + shifts[unit] / 2
            )

    def timed(**settings):
        return median_run(lambda: rpd.predispatch(case, **settings).money, repeats, forget)

    return timed()["seconds"], timed(constraints=bound)["seconds"]
