"""rpd's step-free job on large grids, against a release and the peers' sweeps."""

from comparison.process import isolated
from comparison.report import duration, figure, table, times
from comparison.sampled import against_peers
from comparison.sweeps import phase_table

CASES = (
    "case2869pegase",
    "case9241pegase",
    "case_ACTIVSg10k",
    "case13659pegase",
    "case_ACTIVSg25k",
)
# On a larger grid, even a sample of a peer's prices takes many minutes.
_MOST_PEER_BUSES = 5000
# The grids on which the release and a second thread have targets.
_LEAST_TARGET_BUSES = 13_000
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
    jobs, rows, threaded = {}, [], []
    for name in names:
        job = jobs[name] = isolated("run_rpd.job", name, {}, options.repeats)
        threaded.append(_on_two_threads(report, name, job, options))
        if options.release:
            rows.append(_against_release(report, name, job, options))
        if job["buses"] <= _MOST_PEER_BUSES:
            # Pyomo starts IPOPT as pyoptinterface does, and writes a file at every price besides.
            peers = [peer for peer in options.peers if peer != "Pyomo"] or options.peers
            against_peers(report, name, job, peers)
    note = "A Newton step evaluates, factorises and solves the follower's KKT system."
    table("rpd with no step", _HEADER, [_row(*item) for item in jobs.items()], note)
    phase_table("Where a step-free job's time goes", jobs)
    header = ["Case", "Median", "Quicker", "Cores in use", "Peak MB", "Largest change in a result"]
    table("rpd with no step, on two threads", header, threaded)
    header = ["Case", "Median", "Over rpd", "Peak MB", _HEADER[4], "Losses at the start, over ours"]
    table(f"{options.against} with no step", header, rows)


def _on_two_threads(report, name, job, options):
    two = isolated("run_rpd.on_threads", name, 2, options.repeats)
    ratio, work = job["seconds"] / two["seconds"], f"No step on {name}, on two threads"
    if job["buses"] >= _LEAST_TARGET_BUSES:
        report.at_least(work, ratio, 1.5)
    return [
        name,
        duration(two["seconds"]),
        times(ratio),
        figure(two["processor_seconds"] / two["seconds"]),
        figure(two["peak_mb"]),
        report.agree(work, job["numbers"], two["numbers"], 0.0),
    ]


def _against_release(report, name, job, options):
    """Its answer is shown and not checked: a large grid has several local optima."""
    old = isolated("run_release.job", name, options.release, {}, options.repeats)
    ratio, work = old["seconds"] / job["seconds"], f"No step on {name}, against {options.against}"
    if job["buses"] >= _LEAST_TARGET_BUSES:
        report.at_least(work, ratio, 2)
        report.at_most(f"{work}: memory", job["peak_mb"] / old["peak_mb"], 1)
    moved = f"{old['base_losses_mw'] - job['base_losses_mw']:+.2f} MW"
    return [
        name,
        duration(old["seconds"]),
        times(ratio),
        figure(old["peak_mb"]),
        _prices(old),
        moved,
    ]


def _prices(job):
    return ", ".join(f"{price:.4f}" for price in job["prices"])


def _step_seconds(job):
    return job["newton"] / job["steps"]


def _row(name, job):
    return [
        name,
        duration(job["seconds"]),
        job["runs"],
        figure(job["peak_mb"]),
        _prices(job),
        len(job["losses_mw"]),
        job["steps"],
        duration(_step_seconds(job)),
    ]
