"""A peer as a contender. Its process never imports rpd, so its memory is its own."""

import gc
import time

import numpy as np
from peers.method import Follower, sweep

from comparison.process import median_run, peak_mb


def whole_sweep(peer, problem, small_problem, step, repeats):
    _warm_up(peer, small_problem)
    return median_run(lambda: sweep(peer, problem, step), repeats, gc.collect)


def casadi_samples(problems, small_problem, step, _repeats):
    """Building is not timed: a loop could build its models once, with the loads as parameters."""
    from peers.casadi_peer import Model

    _warm_up("CasADi", small_problem)
    started = time.perf_counter() - Model.building_seconds
    runs = [sweep("CasADi", problem, step) for problem in problems]
    seconds = time.perf_counter() - Model.building_seconds - started
    found = np.array([(run["prices"][0], run["base_losses_mw"]) for run in runs])
    return {"seconds": seconds / len(runs), "found": found, "peak_mb": peak_mb()}


def _warm_up(peer, small_problem):
    """Load the peer's modules and libraries."""
    Follower(peer, small_problem).jump(0.0)
