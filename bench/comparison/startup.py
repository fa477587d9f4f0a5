"""The whole `rpd run` process, against importing the libraries that it stands on."""

import os
import statistics
import subprocess
import sys
import tempfile

from comparison.process import timed
from comparison.report import duration, table, times
from comparison.sources import source

CASES = ("nordic44",)
_IMPORTS = "import numpy, scipy.sparse, numba, pandas"


def run(_report, names, options):
    for name in names:
        commands = (["-c", _IMPORTS], ["-m", "rpd", "run", source(name)])
        # The first round only warms the caches. Taking turns spreads any drift over both.
        rounds = [list(map(_seconds, commands)) for _ in range(options.repeats + 1)]
        imports, warm = map(statistics.median, zip(*rounds[1:], strict=True))
        rows = [
            [f'`python -c "{_IMPORTS}"`', duration(imports), times(1)],
            [f"`rpd run {name}`", duration(warm), times(warm / imports)],
        ]
        table("The whole process", ["Command", "Median", "Over the imports"], rows)


def run_first(_report, names, options):
    versions = {"rpd": {}}
    if options.release:
        versions[options.against] = {"PYTHONPATH": str(options.release)}
    rows = []
    for name in names:
        # The versions take turns, and each is judged by its quickest.
        rounds = [
            [_first_and_second(name, variables) for variables in versions.values()]
            for _ in range(options.rounds)
        ]
        quickest = map(min, zip(*rounds, strict=True))
        for label, (first, second) in zip(versions, quickest, strict=True):
            rows.append([name, label, *map(duration, (first, second, first - second))])
    header = ["Case", "Version", "First run", "Second run", "Compiling"]
    table("`rpd run` with an empty compile cache", header, rows)


def _first_and_second(name, variables):
    with tempfile.TemporaryDirectory() as cache:
        command = ["-m", "rpd", "run", source(name)]
        return [_seconds(command, NUMBA_CACHE_DIR=cache, **variables) for _ in range(2)]


def _seconds(arguments, **variables):
    with tempfile.TemporaryDirectory() as folder:
        command, environment = [sys.executable, *arguments], os.environ | variables
        seconds, done = timed(
            lambda: subprocess.run(command, cwd=folder, env=environment, capture_output=True)
        )
    if done.returncode:
        raise RuntimeError(f"python {' '.join(arguments)} failed: {done.stderr.decode()[-500:]}")
    return seconds
