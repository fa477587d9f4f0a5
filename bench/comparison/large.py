"""rpd's step-free job on large grids, against the peers' sweeps scaled up from a sample."""

import math

from comparison.process import isolated
from comparison.report import duration, figure, table
from comparison.sampled import against_peers
from comparison.sweeps import phase_table

CASES = ("case1354pegase", "case2869pegase", "case9241pegase")
# On a larger grid, even a sample of a peer's prices takes many minutes.
_MOST_PEER_BUSES = 5000
_HEADER = [
    "Case",
    "Median",
    "Runs",
    "Peak MB",
    "Fair, GenCos', exit price",
    "Prices on the curve",
    "Newton steps",
    "One step",
]


def run(report, names, options):
    jobs = {name: isolated("run_rpd.job", name, "path", None, options.repeats) for name in names}
    note = "A Newton step evaluates, factorises and solves the follower's KKT system."
    table("rpd with no step", _HEADER, [_row(*item) for item in jobs.items()], note)
    phase_table("Where a step-free job's time goes", jobs)
    # Pyomo starts IPOPT as pyoptinterface does, and writes a file at every price besides.
    peers = [peer for peer in options.peers if peer != "Pyomo"] or options.peers
    _judge_growth(report, jobs)
    for name, job in jobs.items():
        if job["buses"] <= _MOST_PEER_BUSES:
            against_peers(report, name, job, peers)


def _judge_growth(report, jobs):
    by_size = sorted(jobs.items(), key=lambda item: item[1]["buses"])
    (smallest, small), (largest, large) = by_size[0], by_size[-1]
    report.at_most(f"Peak memory on {largest}", large["peak_mb"] / 1e3, 2, " GB")
    if large["buses"] > small["buses"]:
        exponent = math.log(
            _step_seconds(large) / _step_seconds(small), large["buses"] / small["buses"]
        )
        report.at_most(f"Newton step, {smallest} to {largest}: power of buses", exponent, 1.3, "")


def _step_seconds(job):
    return job["newton"] / job["steps"]


def _row(name, job):
    return [
        name,
        duration(job["seconds"]),
        job["runs"],
        figure(job["peak_mb"]),
        ", ".join(f"{price:.4f}" for price in job["prices"]),
        len(job["losses_mw"]),
        job["steps"],
        duration(_step_seconds(job)),
    ]
