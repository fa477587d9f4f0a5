"""A Monte Carlo study: the fair price for each sample of the loads."""

from comparison.process import best_of_rounds, isolated
from comparison.report import LOSSES_MW, PRICE, duration, figure, table, times
from comparison.sweeps import STEP

CASES = ("nordic44", "case118")
_PEER_SAMPLES = 10
_HEADER = ["Contender", "Samples", "A sample", "Over rpd", "Peak MB", "Gap in price", "In losses"]
_NOTE = (
    "Each load is scaled by a normal factor of its own. rpd searches with no step, and keeps only "
    f"the layout of its model from one sample to the next. CasADi sweeps at {STEP} on the first "
    "samples, and the building of its models is not timed."
)


def run(report, names, options):
    small = isolated("cases.peer_problem", "case14")
    for name in names:
        factors = isolated("cases.load_factors", name, options.samples)
        jobs = {"rpd": ("run_rpd.samples", name, factors, None)}
        if options.release:
            jobs[options.against] = ("run_rpd.samples", name, factors, options.release)
        if "CasADi" in options.peers:
            problems = isolated("cases.sampled_problems", name, factors[:_PEER_SAMPLES])
            jobs["CasADi"] = ("run_peer.casadi_samples", problems, small, STEP)
        runs = best_of_rounds(jobs, options.rounds)
        rows = [_row(report, name, label, found, runs["rpd"]) for label, found in runs.items()]
        table(f"Load samples on {name}", _HEADER, rows, _NOTE)
        if options.release:
            ratio = runs[options.against]["seconds"] / runs["rpd"]["seconds"]
            report.at_least(f"Load samples on {name}, against {options.against}", ratio, 2.5)


def _row(report, name, label, run, ours):
    found, gaps = run["found"], ["reference", ""]
    if run is not ours:
        wanted, what = ours["found"][: len(found), : found.shape[1]], f"{name}, samples, {label}"
        price_gap = STEP if label == "CasADi" else PRICE
        gaps = [
            report.agree(f"{what}, prices", wanted[:, 0], found[:, 0], price_gap),
            report.agree(f"{what}, losses", wanted[:, 1:], found[:, 1:], LOSSES_MW),
        ]
    ratio = times(run["seconds"] / ours["seconds"])
    return [label, len(found), duration(run["seconds"]), ratio, figure(run["peak_mb"]), *gaps]
