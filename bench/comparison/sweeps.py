"""The paper's sweep, in every tool."""

from peers import tuning

from comparison.process import best_of_rounds, isolated
from comparison.report import LOSSES_MW, PRICE, duration, figure, table, times

CASES = ("nordic44", "case118")
STEP = 0.01
_LOOSE = "rpd ipopt, at the peers' tolerance"
_OURS = {
    "rpd path": {},
    "rpd ipopt": {"engine": "ipopt"},
    _LOOSE: {"engine": "ipopt", "ipopt_options": tuning.TOLERANCES},
}
_HEADER = [
    "Contender",
    "Median",
    "Runs",
    "Over rpd path",
    "IPOPT iterations a price",
    "Peak MB",
    "Fair, GenCos', exit price",
    "Largest gap in losses, MW",
]


def run(report, names, options):
    small = isolated("cases.peer_problem", "case14")
    for name in names:
        problem = isolated("cases.peer_problem", name)
        jobs = {
            label: ("run_rpd.job", name, {"step": STEP, **settings}, None, 1)
            for label, settings in _OURS.items()
        }
        jobs["rpd path, after other loads"] = ("run_rpd.job_in_a_loop", name, {"step": STEP})
        jobs |= {
            peer: ("run_peer.whole_sweep", peer, problem, small, STEP) for peer in options.peers
        }
        if options.release:
            jobs[options.against] = ("run_rpd.job", name, {"step": STEP}, options.release, 1)
        runs = best_of_rounds(jobs, options.rounds)
        path = runs["rpd path"]
        rows = [_row(report, name, label, found, path) for label, found in runs.items()]
        note = (
            f"Allocation, model building and {len(path['losses_mw'])} prices, timed together. The "
            f"peers stop as early as agreement to {LOSSES_MW} MW allows; rpd keeps its tolerances. "
            "Only the row after other loads reuses anything, and the targets do not count it."
        )
        table(f"Sweep at {STEP} on {name}", _HEADER, rows, note)
        ratios = {peer: runs[peer]["seconds"] / path["seconds"] for peer in options.peers}
        if "Pyomo" in ratios:
            report.at_least(f"Sweep on {name}, against Pyomo", ratios.pop("Pyomo"), 500)
        if ratios:
            fastest = min(ratios, key=ratios.get)
            report.at_least(f"Sweep on {name}, against {fastest}", ratios[fastest], 35)
        if "CasADi" in runs:
            ratio = runs["CasADi"]["seconds"] / runs[_LOOSE]["seconds"]
            report.at_least(f"Sweep on {name}, {_LOOSE}, against CasADi", ratio, 1.5)


def _row(report, name, label, found, path):
    gap = "reference"
    if found is not path:
        report.agree(f"{name}, {label}, prices", path["prices"], found["prices"], PRICE)
        losses = ([each["base_losses_mw"], *each["losses_mw"]] for each in (path, found))
        gap = report.agree(f"{name}, {label}, losses", *losses, LOSSES_MW)
    iterations = found.get("iterations", 0) / len(found["losses_mw"])
    return [
        label,
        duration(found["seconds"]),
        found["runs"],
        times(found["seconds"] / path["seconds"]),
        figure(iterations) if iterations else "",
        figure(found["peak_mb"]),
        ", ".join(f"{price:.2f}" for price in found["prices"]),
        gap,
    ]
