"""Time rpd against its peers on the same problems, check that all agree, and print Markdown.

Run bench/setup_pyomo.sh once first. A disagreement or a failed solve gives exit code 1; a missed
target is only marked. Progress goes to standard error.
"""

import argparse
import sys
import tempfile
import time
import traceback
from functools import partial

from comparison import flows, large, release, samples, security, startup, sweeps
from comparison.process import ENOUGH_SECONDS, timed, use_one_thread
from comparison.report import Report, describe_machine, duration
from peers.method import MODULES

PARTS = {
    "sweep": (sweeps.run, sweeps.CASES),
    "samples": (samples.run, samples.CASES),
    "large": (large.run, large.CASES),
    "security": (security.run, security.CASES),
    "large-security": (security.run_large, security.LARGE_CASES),
    "flow": (flows.run, flows.CASES),
    "startup": (startup.run, startup.CASES),
    "compile": (startup.run_first, startup.CASES),
}


def parse():
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, choices in (("--parts", PARTS), ("--peers", MODULES)):
        parser.add_argument(flag, nargs="+", choices=choices, default=list(choices))
    parser.add_argument(
        "--cases",
        nargs="+",
        metavar="NAME",
        help="MATPOWER or embedded cases, in place of each part's own; flow takes only MATPOWER's",
    )
    parser.add_argument(
        "--repeats",
        type=int,
        default=5,
        help=f"runs to a median; slow ones stop after {ENOUGH_SECONDS:g} s in all",
    )
    parser.add_argument("--rounds", type=int, default=3, help="turns of each contender")
    parser.add_argument("--samples", type=int, default=500, help="how many samples of the loads")
    parser.add_argument("--against", metavar="COMMIT", help="also time this commit of rpd")
    options = parser.parse_args()
    if min(options.repeats, options.rounds, options.samples) < 1:
        parser.error("--repeats, --rounds and --samples must be at least 1")
    return options


def main():
    options = parse()
    with tempfile.TemporaryDirectory() as folder:
        options.release = options.against and release.install(options.against, folder)
        return compare(options)


def compare(options):
    report, started = Report(), time.perf_counter()
    use_one_thread()
    describe_machine()
    for part in options.parts:
        run, names = PARTS[part]
        try:
            seconds, _ = timed(partial(run, report, options.cases or names, options))
            print(f"Part {part} took {duration(seconds)}.", file=sys.stderr)
        except Exception as error:  # The other parts are still worth their minutes.
            traceback.print_exc()
            report.failures.append(f"Part {part} stopped: {error}")
    report.conclude()
    print(f"\nThe run took {duration(time.perf_counter() - started)}.")
    return 1 if report.failures else 0


if __name__ == "__main__":
    sys.exit(main())
