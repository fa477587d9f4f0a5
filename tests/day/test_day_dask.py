"""A real scheduler and two worker processes, all on 127.0.0.1."""

import pickle
import socket
import subprocess
import sys
from functools import partial

import pytest
from day_support import CASE, DyingJob, contents, schedule

import rpd
from rpd.day import pool, run
from rpd.day.run import run_day
from rpd.results.disk.day_folder import Folder

distributed = pytest.importorskip("distributed")


def loopback_cluster(workers, folder):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # Dask always serves its health check somewhere
        scheduler_kwargs={"dashboard": False},
        local_directory=str(folder),
    )


SCHEDULER_WITHOUT_RPD = """
import asyncio, sys, dask, distributed
dask.config.set({"distributed.scheduler.allowed-failures": 1})
sys.modules["rpd"] = sys.modules["rpd_numba"] = None
async def serve():
    loopback = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(dashboard=False, **loopback) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(serve())
"""


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    """The address of a scheduler that cannot import rpd."""
    command = [sys.executable, "-c", SCHEDULER_WITHOUT_RPD]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as scheduler:
        try:
            address = scheduler.stdout.readline().strip()
            options = {"nthreads": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            options["local_directory"] = str(tmp_path_factory.mktemp("dask"))
            with distributed.Client(address, set_as_default=False) as client:
                nannies = [client.sync(_started, address, options) for _ in range(2)]
                yield address
                for nanny in nannies:
                    client.sync(nanny.close)
        finally:
            scheduler.kill()


async def _started(address, options):
    return await distributed.Nanny(address, **options)


def test_a_worker_is_killed_on_the_way(two_workers, tmp_path, monkeypatch):
    run_day(CASE, schedule(12), paper=True, out=tmp_path / "here", workers=1)
    monkeypatch.setattr(run, "Job", partial(DyingJob, marker=tmp_path / "died"))
    run_day(CASE, schedule(12), paper=True, out=tmp_path / "there", scheduler=two_workers)
    assert (tmp_path / "died").exists()
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


def test_a_period_that_kills_every_worker_fails_alone(two_workers, monkeypatch):
    monkeypatch.setattr(run, "Job", DyingJob)
    day = run_day(CASE, schedule(), paper=True, scheduler=two_workers)
    assert day.periods["status"].tolist() == ["solved", "solved", "failed", "solved"]


def test_a_planned_day_leaves_dask_no_model_to_send(two_workers, tmp_path, monkeypatch):
    """Dask waits for ever for data that cannot be pickled, as IPOPT's models cannot."""
    settings = {"engine": "ipopt", "price": 0.05, "max_move_pu": 0.01}
    run_day(CASE, schedule(3), paper=True, out=tmp_path / "here", workers=1, **settings)
    write, sent = Folder.write_plan, []

    def send_all(*arguments):
        held = client.run(lambda dask_worker: [*map(pickle.dumps, dask_worker.data.values())])
        sent.extend(data for pickles in held.values() for data in pickles)
        write(*arguments)

    monkeypatch.setattr(Folder, "write_plan", send_all)
    with distributed.Client(two_workers, set_as_default=False) as client:
        run_day(CASE, schedule(3), paper=True, out=tmp_path / "there", scheduler=client, **settings)
    assert sent
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


def test_the_users_client_stays_open(two_workers):
    with distributed.Client(two_workers, set_as_default=False) as client:
        assert not run_day(CASE, schedule(), paper=True, scheduler=client).failed
        assert client.submit(abs, -1).result() == 1


def test_workers_with_another_version_stop_the_run(two_workers, monkeypatch):
    monkeypatch.setattr("rpd.day.pool.__version__", "0.0.1")
    with pytest.raises(rpd.SolveError, match=r"install reactive-predispatch 0\.0\.1"):
        run_day(CASE, schedule(), paper=True, scheduler=two_workers)


def test_a_lost_scheduler_stops_the_run(tmp_path, monkeypatch):
    write = Folder.write_period
    monkeypatch.setattr(pool, "CONNECT_SECONDS", 2)
    with loopback_cluster(1, tmp_path) as doomed:
        monkeypatch.setattr(Folder, "write_period", lambda *a: (write(*a), doomed.close()))
        with pytest.raises(rpd.SolveError, match="scheduler was lost"):
            run_day(
                CASE,
                schedule(30),
                paper=True,
                out=tmp_path / "out",
                scheduler=doomed.scheduler_address,
            )
    assert list((tmp_path / "out/periods").iterdir())


def test_a_cluster_without_workers_does_not_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "NO_WORKERS_SECONDS", 0.1)
    with loopback_cluster(0, tmp_path) as empty, pytest.raises(rpd.SolveError, match="no workers"):
        run_day(CASE, schedule(), paper=True, scheduler=empty.scheduler_address)


def test_an_unreachable_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(rpd.InputError, match="no Dask scheduler answers"):
            run_day(CASE, schedule(), paper=True, out=tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_a_blank_address_and_a_missing_extra(monkeypatch):
    with pytest.raises(rpd.InputError, match="give tcp://HOST:PORT"):
        run_day(CASE, schedule(), paper=True, scheduler="")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(rpd.InputError, match=r"reactive-predispatch\[dask\]"):
        run_day(CASE, schedule(), paper=True, scheduler="")
