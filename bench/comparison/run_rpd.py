"""rpd as a contender: this tree, or an earlier commit in `folder`."""

import gc
import inspect
import os
import sys
import time
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from comparison.process import median_run, peak_mb
from comparison.release import imported
from comparison.sources import source


def forget():
    """Leave nothing that an earlier repeat built. The modules are found by name in any commit."""
    for name, module in list(sys.modules.items()):
        if name.startswith("rpd.") and name.endswith(".reuse"):
            module.forget()
        for kept in ("_admittance_shape", "_structure") if name.startswith("rpd.") else ():
            if hasattr(module, kept):
                getattr(module, kept).cache_clear()
    gc.collect()


def _ready(name, folder, settings):
    """The case, and a function that solves the paper's problem, with its code loaded."""
    rpd = imported(folder) if folder else import_module("rpd")
    # Before it had the keyword, rpd solved the paper's problem by default.
    paper = {"paper": True} if "paper" in inspect.signature(rpd.Settings).parameters else {}
    solve = partial(rpd.predispatch, **paper, **settings)
    str(solve(rpd.load_case(source("case14"))))
    return rpd.load_case(source(name)), solve


def job(name, settings, folder, threads, repeats):
    """One whole run, which builds its models anew."""
    os.environ["OMP_NUM_THREADS"] = str(threads)
    case, solve = _ready(name, folder, settings)
    return median_run(lambda: _read(solve(case)), repeats, forget)


def job_in_a_loop(name, settings, repeats):
    """The same, with what a run on other loads has left: the layouts of the models."""
    case, solve = _ready(name, None, settings)
    other = with_loads(case, np.full(len(case.loads), 0.999))

    def run_before():
        forget()
        solve(other)

    return median_run(lambda: _read(solve(case)), repeats, run_before)


def _read(result):
    """What the peers deliver: the three prices, and the losses at every price."""
    return {
        "base_losses_mw": result.base_losses_mw,
        "losses_mw": result.curve["losses_mw"].tolist(),
        "prices": [result.price, result.genco_price, result.exit_price],
    }


def samples(name, factors, folder, _repeats):
    """One run for each row of `factors`. The cases are made off the clock, as the peer's are."""
    case, solve = _ready(name, folder, {})
    forget()
    seconds, found = 0.0, []
    for row in factors:
        sample = with_loads(case, row)
        started = time.perf_counter()
        result = solve(sample)
        found.append((result.price, result.base_losses_mw, result.losses_mw))
        seconds += time.perf_counter() - started
    return {"seconds": seconds / len(factors), "found": np.array(found), "peak_mb": peak_mb()}


def with_loads(case, factors):
    pairs = zip(case.loads, factors.tolist(), strict=True)
    loads = [replace(it, p_mw=it.p_mw * factor, q_mvar=it.q_mvar * factor) for it, factor in pairs]
    return case.replace(loads=loads)
