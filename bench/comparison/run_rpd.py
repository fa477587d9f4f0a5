"""rpd as a contender."""

import gc
import os
import time
from functools import partial

import numpy as np
from peers.problem import BASE_MVA

import rpd
from comparison import cases
from comparison.process import median_run, timed
from comparison.stopwatch import Stopwatch
from rpd.grid.network import _admittance_shape
from rpd.method import Method
from rpd.solver import evaluators, reuse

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
            "numbers": _numbers(result),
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


def on_threads(name, threads, repeats):
    """A run with no step. It has no stopwatch, which follows only one thread."""
    os.environ["OMP_NUM_THREADS"] = str(threads)
    rpd.predispatch(cases.load("case14"))
    case = cases.load(name)

    def work():
        started = time.process_time()
        result = rpd.predispatch(case)
        return {"processor_seconds": time.process_time() - started, "numbers": _numbers(result)}

    return median_run(work, repeats, forget)


def _numbers(result):
    """What must not depend on the number of threads."""
    tables = (
        result.curve[["price", "savings", "income"]],
        result.setpoints[["q_mvar", "v_set_pu"]],
    )
    return np.concatenate([table.to_numpy().ravel() for table in tables])


def sampled_sweep(name, step, windows):
    """The work that `run_peer.sampled_sweep` times, with every price solved in full."""
    method = Method(rpd.Settings(step=step))
    method.purchase(cases.load("case_ACTIVSg500")).respond(0.0)
    case = cases.load(name)

    def start():
        purchase = method.purchase(case)
        purchase.respond(0.0)
        return purchase

    start_seconds, purchase = timed(start)
    found = []
    for lead_in, *prices in windows:
        purchase.respond(lead_in)
        found += [timed(partial(purchase.respond, price)) for price in prices]
    return {
        "start_seconds": start_seconds,
        "price_seconds": sum(seconds for seconds, _ in found) / len(found),
        "losses_mw": [outcome.losses_mw for _, outcome in found],
    }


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

    def run(**settings):
        return median_run(lambda: rpd.predispatch(case, **settings).money, repeats, forget)

    return run()["seconds"], run(constraints=bound)["seconds"]
