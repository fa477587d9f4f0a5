"""Running a measurement in a process of its own, and timing it there."""

import os
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

import psutil

_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
# Slow work is not repeated once it has taken this long in all.
ENOUGH_SECONDS = 20.0
# Quick work is repeated for this long, so that one hiccup of the machine cannot be its median.
_SHORTEST_SECONDS = 2.0


def use_one_thread():
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS})


def isolated(function, *arguments):
    """The result of "module.function" in this package. Only the new process imports the module."""
    print(function, *(word for word in arguments if isinstance(word, str)), file=sys.stderr)
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_call, function, arguments).result()


def best_of_rounds(jobs, rounds):
    """Each job's quickest result. They take turns, so that a slow spell of the machine hits all."""
    found = [{label: isolated(*job, 1) for label, job in jobs.items()} for _ in range(rounds)]
    return {
        label: min((each[label] for each in found), key=lambda run: run["seconds"])
        for label in jobs
    }


def _call(function, arguments):
    # Standard output is the report's alone, and some tools log to it.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    module, name = function.split(".")
    return getattr(import_module(f"comparison.{module}"), name)(*arguments)


def timed(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def median_run(work, repeats, before=lambda: None):
    """The dict that `work` returned in its median run, with the time and the peak memory."""
    runs = []
    while (spent := sum(seconds for seconds, _ in runs)) < ENOUGH_SECONDS and (
        len(runs) < repeats or spent < _SHORTEST_SECONDS
    ):
        before()
        runs.append(timed(work))
    runs.sort(key=lambda run: run[0])
    return {
        **runs[len(runs) // 2][1],
        "seconds": statistics.median(seconds for seconds, _ in runs),
        "runs": len(runs),
        "peak_mb": peak_mb(),
    }


def median_seconds(work, before=lambda: None, duration=0.5):
    """For work that takes a moment: the median of as many calls as fit, and at least five."""
    times, deadline = [], time.perf_counter() + duration
    while len(times) < 5 or time.perf_counter() < deadline:
        before()
        times.append(timed(work)[0])
    return statistics.median(times)


def peak_mb():
    """This process's peak resident memory, imports included."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, ru_maxrss starts from the parent's peak.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
