"""The run with no step on large grids: on one thread and two, and against a release."""

from comparison.process import isolated
from comparison.report import duration, figure, table, times

CASES = ("case2869pegase", "case9241pegase", "case_ACTIVSg10k", "case_ACTIVSg25k")
_HEADER = ["Case", "Contender", "Median", "Over rpd", "Peak MB", "Prices", "Fair, GenCos', exit"]
_NOTE = "A release's answer is shown and not checked, as a large grid has several local optima."


def run(report, names, options):
    contenders = {"rpd": (None, 1), "rpd, two threads": (None, 2)}
    contenders |= {options.against: (options.release, 1)} if options.release else {}
    rows = []
    for name in names:
        jobs = {
            label: isolated("run_rpd.job", name, {}, *choices, options.repeats)
            for label, choices in contenders.items()
        }
        one, two, *_ = jobs.values()
        report.agree(f"{name}, on two threads", one["losses_mw"], two["losses_mw"], 0.0)
        rows += [[name, label, *_cells(job, one)] for label, job in jobs.items()]
    table("With no step", _HEADER, rows, _NOTE * bool(options.release))


def _cells(job, ours):
    return [
        duration(job["seconds"]),
        times(job["seconds"] / ours["seconds"]),
        figure(job["peak_mb"]),
        len(job["losses_mw"]),
        ", ".join(f"{price:.4f}" for price in job["prices"]),
    ]
