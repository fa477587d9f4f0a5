"""Periods on a Dask cluster. Its workers need rpd, but no access to the folder.

The scheduler needs neither. It unpickles every task, so a task holds only bytes and functions of
the standard library.
"""

import operator
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from rpd.day.job import Finished, Job, Period
from rpd.errors import InputError, SolveError
from rpd.results.disk.period_file import pack_failure
from rpd.version import __version__

CONNECT_SECONDS = 10.0
# Long enough for a cluster that scales on demand to bring up its first worker.
NO_WORKERS_SECONDS = 600.0
_POLL_SECONDS = 1.0
_TASKS_PER_THREAD = 3
_RESUME = "run again, which resumes if there is an output folder"
# IPOPT's linear solver is not safe to run in two threads of one process.
_one_at_a_time = threading.Lock()


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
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


class Cluster:
    """A `Pool`. Few periods are submitted at a time, so results never pile up."""

    def __init__(self, job: Job, client: Any) -> None:
        # As a task, not scattered: Dask can then make it again when the worker that holds it dies.
        load = pickle.dumps(partial(_load, job.pickled(), __version__))
        loader = client.submit(pickle.loads, load, pure=False)
        self._client, self._shared = client, client.submit(operator.call, loader, pure=False)

    def close(self) -> None:
        self._shared.release()

    def solve(self, periods: Sequence[Period]) -> Iterator[Finished]:
        if not periods:
            return
        client = self._client
        running: dict[Any, int] = {}
        done: SimpleQueue[Any] = SimpleQueue()
        waiting, threads, polled, staffed = iter(periods), 0, -_POLL_SECONDS, time.monotonic()
        try:
            while True:
                if (now := time.monotonic()) > polled + _POLL_SECONDS:
                    threads, polled = _count_threads(client), now
                    staffed = now if threads else staffed
                if now > staffed + NO_WORKERS_SECONDS:
                    raise SolveError(f"the Dask cluster has no workers; start some and {_RESUME}")
                room = max(_TASKS_PER_THREAD * max(threads, 1) - len(running), 0)
                for period in islice(waiting, room):
                    future = client.submit(
                        operator.call, self._shared, pickle.dumps(period), pure=False
                    )
                    running[future] = period.number
                    future.add_done_callback(done.put)
                if not running:
                    return
                with suppress(Empty):
                    future = done.get(timeout=_POLL_SECONDS)
                    yield _collect(future, running.pop(future))
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or client.status != "running":
                raise SolveError(
                    f"the Dask scheduler was lost; restore it and {_RESUME}"
                ) from error
            raise
        finally:
            for future in running:
                future.release()


def _count_threads(client: Any) -> int:
    if client.status != "running":
        raise ConnectionError
    return sum(client.nthreads().values())


def _collect(future: Any, number: int) -> Finished:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return number, pack_failure("its Dask workers died, perhaps for lack of memory", [])
    except Exception as error:
        if future.status != "error":
            raise
        raise SolveError(
            f"a Dask worker cannot run rpd ({error}); install reactive-predispatch "
            f"{__version__} on every worker and {_RESUME}"
        ) from None
    finally:
        future.release()


def _load(pickled: bytes, version: str) -> Callable[[bytes], Finished]:
    if version != __version__:
        raise SolveError(f"it has version {__version__}")
    return partial(_solve, pickle.loads(pickled))


def _solve(job: Job, period: bytes) -> Finished:
    with _one_at_a_time:
        return job.solve(pickle.loads(period))
