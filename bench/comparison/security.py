"""What the default's security costs: against a plain run, an earlier commit and PowSyBl."""

import statistics
import tempfile
from pathlib import Path

from comparison.process import isolated
from comparison.report import duration, figure, table, times
from comparison.sources import public_grids, source

_MOST_BUSES = 600
_SVEDALA = Path(__file__).parents[3] / "shared" / "data" / "Svedala.zip"
# The most that a whole default run should take, as a share of one N-1 analysis in PowSyBl.
_OF_POWSYBL = {"case118": 0.35, "case_ACTIVSg500": 0.17, "case_ACTIVSg2000": 0.11}
CASES, LARGE_CASES = tuple(_OF_POWSYBL), ("case9241pegase",)


def run(report, names, options):
    files = [str(file) for *_, file in public_grids(_MOST_BUSES)]
    _over_plain(report, files + [str(_SVEDALA)] * _SVEDALA.exists())
    if options.release:
        _against_release(report, files, options.release)
    rows = []
    for name in names:
        ours = isolated("run_security.default_run", source(name), options.repeats)
        theirs = isolated("run_security.with_powsybl", source(name))
        ratio = ours["seconds"] / theirs["seconds"]
        rows.append(
            [
                name,
                ours["outages"],
                *(duration(it["seconds"]) for it in (ours, theirs)),
                times(ratio),
            ]
        )
        if name in _OF_POWSYBL:
            report.at_most(f"A default run over PowSyBl's N-1, {name}", ratio, _OF_POWSYBL[name])
    table("Against one N-1 analysis", ["Case", "Outages", "rpd", "PowSyBl", "Ratio"], rows)


def run_large(report, names, _):
    rows = []
    for name in names:
        job = isolated("run_security.in_scans", source(name))
        ratio = job["seconds"] / (3 * job["scan"] + 2 * job["plain"])
        report.at_most(f"A default run over three scans and two plain runs, {name}", ratio, 1)
        seconds = (duration(job[it]) for it in ("seconds", "scan", "plain"))
        rows.append([name, *seconds, figure(job["savings"]), figure(job["savings_without"])])
    header = ["Case", "Default run", "One scan", "Plain run", "Savings", "Without outage limits"]
    table("A large grid", header, rows)


def _over_plain(report, files):
    found = isolated("run_security.default_over_plain", files)
    ratios = {name: secure / plain for name, (plain, secure) in found.items()}
    work = f"The default over secure=False, on {len(ratios)} grids"
    report.at_most(f"{work}: median", statistics.median(ratios.values()), 5)
    report.at_most(f"{work}: worst", max(ratios.values()), 30)
    worst = sorted(ratios, key=ratios.get, reverse=True)[:5]
    rows = [[name, *map(duration, found[name]), times(ratios[name])] for name in worst]
    table("Where security costs most", ["Case", "secure=False", "Default", "Ratio"], rows)


def _against_release(report, files, release):
    with tempfile.TemporaryDirectory() as place:
        paths = isolated("run_security.saved_by", release, files, place)
        ours, theirs = (isolated("run_security.savings", paths, it) for it in (None, release))
    both = [name for name in ours if name in theirs]
    total, earlier = (sum(it[name] for name in both) for it in (ours, theirs))
    report.at_least(f"Secure savings over the release's, on {len(both)} grids", total / earlier, 1)
    poorer = [name for name in both if ours[name] < 0.8 * theirs[name] - 0.01]
    rows = [[name, figure(ours[name]), figure(theirs[name])] for name in poorer]
    table("Secure savings under 80 % of the release's", ["Case", "rpd", "The release"], rows)
