"""A peer as a contender. Its process never imports rpd, so its memory is its own."""

import gc
from functools import partial

from peers.method import Follower, sweep

from comparison.process import median_run, peak_mb, timed


def whole_sweep(peer, problem, small_problem, step, repeats):
    _warm_up(peer, small_problem)
    return median_run(lambda: sweep(peer, problem, step), repeats, gc.collect)


def sampled_sweep(peer, problem, small_problem, windows, around_exit, fair, fair_point):
    """Time the start, and the prices in each window but its first, which only leads in.

    Off the clock, solve around rpd's exit price, and at its fair price from two starts.
    """
    _warm_up(peer, small_problem)

    def start():
        follower = Follower(peer, problem)
        follower.jump(0.0)
        return follower

    start_seconds, follower = timed(start)
    follower.jump(fair)
    own_fair = follower.refine(fair)
    seconds, iterations, losses = 0.0, 0, []
    for lead_in, *prices in windows:
        follower.jump(lead_in)
        for price in prices:
            follower.iterations = 0
            elapsed, (losses_mw, _) = timed(partial(follower.step, price))
            seconds, iterations = seconds + elapsed, iterations + follower.iterations
            losses.append(losses_mw)
    peak = peak_mb()
    follower.jump(around_exit[0])
    bought = [follower.refine(price)[1] for price in around_exit]
    return {
        "start_seconds": start_seconds,
        "price_seconds": seconds / len(losses),
        "price_iterations": iterations / len(losses),
        "base_losses_mw": follower.base_losses_mw,
        "losses_mw": losses,
        "peak_mb": peak,
        "bought_around_exit": bought,
        "at_fair": follower.polish(fair, fair_point),
        "at_fair_unaided": own_fair,
    }


def _warm_up(peer, small_problem):
    """Load the peer's modules and libraries."""
    Follower(peer, small_problem).jump(0.0)
