"""Where periods are solved: in this process, on loky's processes, or on a Dask cluster.

A new worker imports this module before it can ignore Ctrl-C, so nothing heavy is imported here.
"""

import multiprocessing
import operator
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

from rpd.errors import InputError, SolveError
from rpd.version import __version__

if TYPE_CHECKING:
    from rpd.day.job import Finished, Job, Period

MAX_WORKERS = 512
CONNECT_SECONDS = 10.0
# Long enough for a cluster that scales on demand to bring up its first worker.
NO_WORKERS_SECONDS = 600.0
# A worker takes about two seconds to start, so it needs more work than that to pay off.
_SECONDS_TO_PAY_OFF = 3.0
_SECONDS_PER_BUS = 0.001
_POLL_SECONDS = 1.0
# Enough to keep a worker busy, and so few that results never pile up.
_PERIODS_PER_WORKER = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_RESUME = "run again, which resumes if there is an output folder"
# IPOPT's linear solver is not safe to run in two threads of one process.
_one_at_a_time = threading.Lock()


@contextmanager
def open_pool(workers: Any, scheduler: Any) -> Iterator[Callable[["Job", int], "Pool"]]:
    """Yields what makes a pool for a job with so many periods."""
    if workers is not None and scheduler is not None:
        raise InputError("workers counts local processes and scheduler names a cluster; give one")
    is_whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if workers is not None and not (is_whole and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers is {workers!r}; give a whole number from 1 to {MAX_WORKERS}")
    if scheduler is None:
        from rpd.solver.ipopt_library import load_ipopt

        load_ipopt()  # if it is missing, that is said once, not for every period
        yield partial(Pool, count=workers)
    else:
        with _connected(scheduler) as client:
            yield partial(Pool, client=client)


class Pool:
    """Serves any number of rounds. With no `count` or `client`, workers start once they pay off."""

    def __init__(
        self, job: "Job", total: int, count: int | None = None, client: Any = None
    ) -> None:
        self._job, self._total, self._count = job, total, count
        self._workers: _Processes | _Cluster | None = client and _Cluster(_solver(job), client)
        self._most = min(count or _usable_cores(job), total)
        if multiprocessing.current_process().daemon:  # as in the user's own pool: no children
            self._most = 1
        self._done, self._measured = 0, 0.0

    def solve(self, periods: Sequence["Period"]) -> Iterator["Finished"]:
        """Yields periods as they finish."""
        waiting = deque(periods)
        while waiting and not self._workers:
            if (count := self._worth_starting(len(waiting))) > 1:
                self._workers = _Processes(_solver(self._job), count)
            else:
                yield self._solve_here(waiting.popleft())
        if not self._workers:
            return
        suspects = list["Period"]()
        yield from _spread(self._workers, waiting, suspects.append)
        # A death takes other periods with it. Alone, each shows whether it was the cause.
        for period in suspects:
            yield from list(_spread(self._workers, deque([period]), lambda _: None)) or [
                self._job.failure(period, "its worker died twice, perhaps for lack of memory")
            ]

    def close(self) -> None:
        if self._workers:
            self._workers.close()

    def _solve_here(self, period: "Period") -> "Finished":
        started = time.perf_counter()
        finished = self._job.solve(period)
        if self._done:  # the first period also loads the kernels
            self._measured += time.perf_counter() - started
        self._done += 1
        return finished

    def _worth_starting(self, in_round: int) -> int:
        if self._count:
            return self._most
        left = max(self._total - self._done, in_round)
        seconds = _SECONDS_PER_BUS * self._job.buses
        if self._done > 1:
            seconds = self._measured / (self._done - 1)
        return min(self._most, left, int(left * seconds / _SECONDS_TO_PAY_OFF))


def _spread(
    workers: "_Processes | _Cluster", waiting: deque["Period"], on_death: Callable[["Period"], None]
) -> Iterator["Finished"]:
    running: dict[Future[Finished], Period] = {}
    while waiting or running:
        room = _PERIODS_PER_WORKER * workers.count() - len(running)
        for _ in range(min(room, len(waiting))):
            period = waiting.popleft()
            running[workers.submit(pickle.dumps(period))] = period
        # On Windows, Ctrl-C cannot break a wait that has no timeout.
        for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
            period = running.pop(future)
            try:
                yield future.result()
            except workers.death:
                on_death(period)
            except Exception as error:  # a period's own errors are in its answer
                raise workers.fault(error) from error


class _Processes:
    death = BrokenExecutor

    def __init__(self, solver: Callable[[bytes], "Finished"], count: int) -> None:
        self._solver, self._count = solver, count
        self._executor = self._started()

    def count(self) -> int:
        return self._count

    def submit(self, period: bytes) -> "Future[Finished]":
        try:
            return self._executor.submit(self._solver, period)
        except BrokenExecutor:
            self.close()
            self._executor = self._started()
            return self._executor.submit(self._solver, period)

    def fault(self, error: BaseException) -> SolveError:
        return SolveError(f"a worker process cannot take the run ({error}); use workers=1")

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _started(self) -> Any:
        from loky import ProcessPoolExecutor

        # loky replaces a worker that has grown by 300 MB, as PowSyBl's garbage makes it do.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped while)", module="loky")
        # The safe path keeps a user's random.py, in the working folder, from being imported.
        variables = _ONE_THREAD | os.environ.copy() | {"PYTHONSAFEPATH": "1"}
        executor = ProcessPoolExecutor(
            self._count, initializer=_follow, initargs=(os.getpid(),), env=variables
        )
        if error := executor.submit(int).exception():  # or every period would get the blame
            raise self.fault(error)
        return executor


class _Cluster:
    """Its workers need rpd, but no access to the folder. The scheduler needs neither.

    That unpickles every task, so a task holds only bytes and functions of the standard library.
    """

    def __init__(self, solver: Callable[[bytes], "Finished"], client: Any) -> None:
        from distributed import KilledWorker

        self.death = KilledWorker
        self._client, self._executor = client, client.get_executor(pure=False)
        # As a task, not scattered: Dask can then make it again when the worker that holds it dies.
        self._solver = client.submit(pickle.loads, pickle.dumps(solver), pure=False)
        self._threads, self._polled, self._staffed = 0, -_POLL_SECONDS, time.monotonic()

    def count(self) -> int:
        if (now := time.monotonic()) > self._polled + _POLL_SECONDS:
            with self._reached():
                self._threads, self._polled = sum(self._client.nthreads().values()), now
        if self._threads:
            self._staffed = now
        elif now > self._staffed + NO_WORKERS_SECONDS:
            raise SolveError(f"the Dask cluster has no workers; start some and {_RESUME}")
        return max(self._threads, 1)

    def submit(self, period: bytes) -> "Future[Finished]":
        with self._reached():
            return self._executor.submit(operator.call, self._solver, period)

    def fault(self, error: BaseException) -> SolveError:
        if isinstance(error, OSError | CancelledError) or self._client.status != "running":
            return SolveError(f"the Dask scheduler was lost; restore it and {_RESUME}")
        return SolveError(
            f"a Dask worker cannot run rpd ({error}); install reactive-predispatch "
            f"{__version__} on every worker and {_RESUME}"
        )

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._executor.shutdown(wait=False)
        self._solver.release()

    @contextmanager
    def _reached(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError
            yield
        except Exception as error:
            raise self.fault(error) from error


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """A client for the address; the user's own client is used as it is, and left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler needs Dask; install it with: pip install 'reactive-predispatch[dask]'"
        ) from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError(f"the Dask client is {scheduler.status}; give a connected one")
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler is {scheduler!r}; give tcp://HOST:PORT or a Dask Client")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # each of Dask's transports raises its own
        raise InputError(
            f"{scheduler}: no Dask scheduler answers ({error}); start one there, or correct the "
            "address, as tcp://HOST:PORT"
        ) from None
    try:
        yield client
    finally:
        client.close()


def _usable_cores(job: "Job") -> int:
    from loky import cpu_count

    if job.settings.constraints or callable(job.settings.leader):
        try:
            job.pickled()
        except InputError:
            return 1
    return cpu_count()


def _solver(job: "Job") -> Callable[[bytes], "Finished"]:
    """It holds only bytes, as Dask passes it from worker to worker, and models do not pickle."""
    return partial(_solve, __version__, job.pickled(), os.urandom(16))


def _solve(version: str, job: bytes, run: bytes, period: bytes) -> "Finished":
    if version != __version__:
        raise SolveError(f"it has version {__version__}")
    with _one_at_a_time:
        return _loaded(job, run).solve(pickle.loads(period))


@lru_cache(maxsize=1)
def _loaded(job: bytes, run: bytes) -> "Job":
    """A job keeps periods by their numbers, so each `run` has its own, even of the same bytes."""
    return pickle.loads(job)


def _follow(parent_id: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that does, however it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # which escapes what it cannot encode, and keeps nothing back
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
