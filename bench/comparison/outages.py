"""The outage study and `secure`: on one thread and two, against a release and lightsim2grid."""

from functools import partial

from comparison.process import isolated
from comparison.report import duration, figure, table, times

CASES = ("case_ACTIVSg500", "case_ACTIVSg2000")
# Where the release's `secure` would take many minutes, it is stopped at this many times ours.
_PATIENCE = 6
_HEADER = ["Case", "Setting", "Contender", "Whole run", "Over a plain run", "Made worse", "Savings"]
_NOTE = (
    "Every branch and unit is taken out. A plain run has neither setting. Threads share out the "
    "outages' power flows and the prices. The cuts of `secure` depend on the order in which "
    "outages are met, so two versions' savings differ a little."
)
_FLOWS_HEADER = ["Case", "Tool", "Power flows", "Time for one", "Over rpd"]
_FLOWS_NOTE = (
    "rpd's time is the study's over a plain run. It solves each outage at two sets of set points, "
    "with droop and reactive limits, and checks all voltages and ratings. lightsim2grid does less: "
    "branch outages that leave one grid, at the file's set points, with one slack and no reactive "
    "limits. Both stop at a mismatch of 1e-10 p.u."
)


def run(report, names, options):
    """`options.release` is a folder in which another version of rpd is installed, or None."""
    rows, flows = [], []
    for name in names:
        for setting in ("outages", "secure"):
            timed = partial(isolated, "run_outages.with_rpd", name, setting)
            jobs = {"rpd": timed(1, options.repeats), "rpd, two threads": timed(2, options.repeats)}
            if options.release:
                is_slow = setting == "secure" and _PATIENCE * jobs["rpd"]["seconds"] > 60
                patience = _PATIENCE * jobs["rpd"]["seconds"] if is_slow else None
                jobs["The release"] = timed(1, options.repeats, options.release, patience)
            rows += [[name, setting, label, *_cells(job)] for label, job in jobs.items()]
            _judge(report, f"{setting} on {name}", setting, *jobs.values())
            flows += _per_flow(name, jobs["rpd"], options.repeats) if setting == "outages" else []
    table("Outages", _HEADER, rows, _NOTE)
    table("One outage's power flow", _FLOWS_HEADER, flows, _FLOWS_NOTE)


def _judge(report, work, setting, one, two, release=None):
    report.agree(f"{work}, on two threads", one["values"], two["values"], 0)
    report.at_least(f"{work}, two threads against one", one["seconds"] / two["seconds"], 1.7)
    report.at_least(f"The same, over a plain run: {work}", one["added"] / two["added"], 1.7)
    if release and setting == "secure":
        report.at_least(f"{work}, against the release", release["seconds"] / one["seconds"], 3)
    if release and setting == "outages":
        report.agree(f"{work}, verdicts at the start", one["at_start"], release["at_start"], 0)


def _cells(job):
    if "worse" not in job:
        return [f"stopped after {duration(job['seconds'])}", "", "", ""]
    return [duration(job["seconds"]), duration(job["added"]), job["worse"], figure(job["savings"])]


def _per_flow(name, ours, repeats):
    theirs = isolated("run_outages.with_lightsim2grid", name, repeats)
    each = ours["added"] / ours["flows"], theirs["seconds"] / theirs["flows"]
    return [
        [name, tool, job["flows"], duration(seconds), times(seconds / each[0])]
        for tool, job, seconds in zip(("rpd", "lightsim2grid"), (ours, theirs), each, strict=True)
    ]
