"""Periods on this machine: in this process, or on workers when that is quicker."""

import os
import time
from collections.abc import Generator, Sequence
from contextlib import suppress

from rpd.errors import InputError
from rpd.periods.job import Finished, Job, Period
from rpd.periods.processes import solve_on_processes

# A worker takes about two seconds to start, so it needs more work than that to pay off.
_SECONDS_TO_PAY_OFF = 3.0
_SECONDS_PER_BUS = 0.001


def solve_locally(
    job: Job, periods: Sequence[Period], workers: int | None
) -> Generator[Finished, None, None]:
    most = min(workers or _usable_cores(job), len(periods))
    if workers and most > 1:
        yield from solve_on_processes(job, periods, most)
        return
    seconds = _SECONDS_PER_BUS * len(job.scaling.case.buses)  # a guess, until it is measured
    measured = 0.0
    for done, period in enumerate(periods):
        left = len(periods) - done
        if (count := min(most, left, int(left * seconds / _SECONDS_TO_PAY_OFF))) > 1:
            yield from solve_on_processes(job, periods[done:], count)
            return
        started = time.perf_counter()
        yield job.solve(period)
        if done:  # the first period also loads the kernels
            measured += time.perf_counter() - started
            seconds = measured / done


def _usable_cores(job: Job) -> int:
    if job.settings.constraints or callable(job.settings.leader):
        try:
            job.pickled()
        except InputError:
            return 1
    with suppress(AttributeError):  # only Linux says which cores this process may use
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
