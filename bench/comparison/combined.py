"""The options as an operator combines them: on the real day, and `secure` on a large grid."""

import sys
from functools import partial

from comparison.process import isolated
from comparison.report import duration, figure, table, times
from comparison.run_combined import DAY, GRID

CASES = (GRID.stem, "case_ACTIVSg2000")
_DEVICES = {"devices": True}
_ALL_THREE = {"devices": True, "secure": True, "reserve_share": 0.5}
_HEADER = ["Work", "Contender", "CPU time", "Over rpd", "Total cost", "Outages made worse"]
_NOTE = (
    "The real day starts from the case's set points, with a voltage band of 0.95 to 1.05 and 25 "
    "per MWh, on one worker. With `secure`, the release is stopped once the target is shown."
)


def run(report, names, options):
    """`options.release` is a folder in which another version of rpd is installed, or None."""
    rows = []
    for name in names:
        if name != GRID.stem:
            job = partial(isolated, "run_combined.secure", name)
            rows += _secure_rows(report, f"`secure` on {name}", job, options.release, 3)
        elif GRID.exists() and DAY.exists():
            rows += _device_rows(report, options.hours, options.release)
            job = partial(isolated, "run_combined.day", _ALL_THREE, options.hours)
            work = "The real day with `devices`, `secure` and reserves"
            rows += _secure_rows(report, work, job, options.release, 20)
        else:
            print(f"The real day is left out: it is not in {GRID.parent}.", file=sys.stderr)
    table("Options", _HEADER, rows, _NOTE)


def _device_rows(report, hours, release):
    work, job = (
        "The real day with `devices`",
        partial(isolated, "run_combined.day", _DEVICES, hours),
    )
    jobs = {"rpd": job()}
    planned = isolated("run_combined.day", _DEVICES | {"max_steps": 2}, hours)
    jobs["rpd, planned with `max_steps=2`"] = planned
    report.at_most(f"{work}, planned over free", planned["seconds"] / jobs["rpd"]["seconds"], 2)
    if release:
        jobs["The release"] = job(release)
        report.at_least(work, jobs["The release"]["seconds"] / jobs["rpd"]["seconds"], 5)
        # Versions share an imbalance differently, which moves the losses more than devices do.
        schedule = isolated("run_combined.balanced_schedule", hours)
        balanced = partial(isolated, "run_combined.hour_by_hour", _DEVICES, schedule)
        jobs["The release, on a balanced day"] = theirs = balanced(release)
        jobs["rpd, on that day and at its prices"] = ours = balanced(None, theirs["prices"])
        report.at_most(f"{work}, cost over the release's", ours["cost"] - theirs["cost"], 0, "")
    return _rows(work, jobs)


def _secure_rows(report, work, job, release, target):
    jobs = {"rpd": (ours := job())}
    report.agree(f"{work}, outages made worse", ours["worse"], 0, 0)
    if release:
        jobs["The release"] = theirs = job(release, target * ours["seconds"])
        report.at_least(work, theirs["seconds"] / ours["seconds"], target)
    return _rows(work, jobs)


def _rows(work, jobs):
    return [[work, label, *_cells(job, jobs["rpd"]["seconds"])] for label, job in jobs.items()]


def _cells(job, ours):
    if "cost" not in job:
        return [f"stopped after {duration(job['seconds'])}", "", "", ""]
    seconds = job.get("seconds")
    timing = [duration(seconds), times(seconds / ours)] if seconds else ["", ""]
    return [*timing, figure(job["cost"]), job["worse"]]
