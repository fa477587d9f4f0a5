"""Periods on this machine: in this process, or on workers when that is quicker."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from rpd.day.job import Finished, Job, Period
from rpd.day.processes import Processes
from rpd.errors import InputError

# A worker takes about two seconds to start, so it needs more work than that to pay off.
_SECONDS_TO_PAY_OFF = 3.0
_SECONDS_PER_BUS = 0.001


class Local:
    """A `Pool` for `total` periods. With no `workers` given, it starts them once they pay off."""

    def __init__(self, job: Job, workers: int | None, total: int) -> None:
        self._job, self._total = job, total
        self._most = min(workers or _usable_cores(job), total)
        self._processes = Processes(job, self._most) if workers and self._most > 1 else None
        self._done, self._measured = 0, 0.0

    def solve(self, periods: Sequence[Period]) -> Iterator[Finished]:
        for at, period in enumerate(periods):
            left = max(self._total - self._done, len(periods) - at)
            count = min(self._most, left, int(left * self._seconds / _SECONDS_TO_PAY_OFF))
            if count > 1 and not self._processes:
                self._processes = Processes(self._job, count)
            if self._processes:
                yield from self._processes.solve(periods[at:])
                return
            started = time.perf_counter()
            yield self._job.solve(period)
            if self._done:  # the first period also loads the kernels
                self._measured += time.perf_counter() - started
            self._done += 1

    def close(self) -> None:
        if self._processes:
            self._processes.close()

    @property
    def _seconds(self) -> float:
        """For each period: a guess, until it is measured."""
        if self._done > 1:
            return self._measured / (self._done - 1)
        return _SECONDS_PER_BUS * len(self._job.scaling.case.buses)


def _usable_cores(job: Job) -> int:
    if job.settings.constraints or callable(job.settings.leader):
        try:
            job.pickled()
        except InputError:
            return 1
    with suppress(AttributeError):  # only Linux says which cores this process may use
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
