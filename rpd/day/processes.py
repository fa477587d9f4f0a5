"""Periods on worker processes of this machine.

The standard pools do not fit: they run the user's script again in each worker, break as a whole
when one worker dies, and outlive a parent that is killed.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from rpd.day.job import Finished, Job, Period
from rpd.errors import SolveError
from rpd.results.disk.period_file import pack_failure

_ATTEMPTS = 2
_GONE = (EOFError, OSError, ValueError, pickle.UnpicklingError)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes:
    """A `Pool`. Closing it ends the workers at once."""

    def __init__(self, job: Job, count: int) -> None:
        pickled = job.pickled()
        self._workers = [_Worker(pickled) for _ in range(count)]

    def solve(self, periods: Sequence[Period]) -> Iterator[Finished]:
        waiting, count = deque(periods), len(self._workers)
        finished: SimpleQueue[Finished | Exception] = SimpleQueue()
        # If writing is slower than solving, the workers wait, and results do not pile up.
        room = threading.Semaphore(4 * count)

        def keep_busy(worker: _Worker) -> None:
            try:
                with suppress(IndexError):
                    while room.acquire():
                        finished.put(worker.solve(waiting.popleft()))
            except Exception as error:
                finished.put(error)

        try:
            for worker in self._workers:
                threading.Thread(target=keep_busy, args=[worker], daemon=True).start()
            for _ in periods:
                yield _next(finished)
                room.release()
        finally:
            waiting.clear()
            room.release(count)

    def close(self) -> None:
        for worker in self._workers:
            worker.retire()


def _next(finished: SimpleQueue[Finished | Exception]) -> Finished:
    while True:
        with suppress(Empty):  # on Windows, Ctrl-C cannot break a wait that has no timeout
            item = finished.get(timeout=0.5)
            if isinstance(item, Exception):
                raise item
            return item


class _Worker:
    """One long-lived process, started again if it dies."""

    def __init__(self, job: bytes) -> None:
        self._job = job
        self._process: Any = None
        self._retired = False
        self._lock = threading.Lock()

    def solve(self, period: Period) -> Finished:
        for _ in range(_ATTEMPTS):
            ready = self._process is not None
            try:
                if not ready and (error := self._start()):
                    raise SolveError(f"a worker cannot load the run ({error}); use workers=1")
                ready = True
                return self._ask(period)
            except _GONE:
                code = self._stop()
        if not ready:
            raise SolveError(f"a worker process cannot start (exit code {code}); use workers=1")
        reason = f"its worker process died twice (exit code {code}), perhaps for lack of memory"
        return period.number, pack_failure(reason, [])

    def retire(self) -> None:
        self._retired = True
        self._stop()

    def _start(self) -> str | None:
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        with self._lock:
            if self._retired:
                return "it has ended"
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "rpd.day.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=_ONE_THREAD | os.environ.copy() | {"PYTHONPATH": path},
                # Ctrl-C is for the parent alone, which then ends the workers.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        return self._ask(self._job)

    def _ask(self, request: Any) -> Any:
        process = self._process
        if process is None:
            raise EOFError
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    def _stop(self) -> int | None:
        with self._lock:
            process, self._process = self._process, None
            if process is None:
                return None
            with suppress(OSError), process:  # leaving closes the pipes
                process.kill()
            return process.wait()
