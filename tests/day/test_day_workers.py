"""Worker processes: the same results, whoever dies on the way."""

import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from day_support import CASE, DyingJob, contents, schedule, wait_until

import rpd
from rpd.day import pool, run
from rpd.day.run import run_day
from rpd.results.disk.day_folder import Folder

# Like many users' scripts it has no __main__ guard. It stalls after writing three periods.
SCRIPT = """
import signal, sys, time
sys.path.insert(0, sys.argv[2])
from day_support import CASE, schedule
from rpd.results.disk.day_folder import Folder
from rpd.day.run import run_day

write, written = Folder.write_period, []
def write_three(*arguments):
    written.append(write(*arguments))
    if len(written) == 3:
        print("stalled", flush=True)
        time.sleep(600)
Folder.write_period = write_three
signal.signal(signal.SIGINT, signal.default_int_handler)
run_day(CASE, schedule(8), paper=True, out=sys.argv[1], workers=2)
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    run_day(CASE, schedule(8), paper=True, out=folder, workers=1)
    return contents(folder)


def workers_of(process):
    """loky also starts processes that tidy up its locks."""
    return [it for it in process.children() if "--process-name" in it.cmdline()]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_any_number_of_workers_gives_the_same_bytes(tmp_path):
    case = rpd.load_case("nordic44-wind")
    table = schedule(6, **{"load:total": range(44_000, 50_000, 1000)})
    table["generation:total"] = table["load:total"] + 600
    for workers in (1, 2):
        assert not run_day(
            case, table, paper=True, out=tmp_path / str(workers), workers=workers
        ).failed
    assert contents(tmp_path / "1") == contents(tmp_path / "2")
    assert workers_of(psutil.Process()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_leaves_no_workers_and_resumes(tmp_path, whole, how):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [
        sys.executable,
        tmp_path / "script.py",
        tmp_path / "out",
        Path(__file__).parents[1] / "support",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as parent:
        try:
            assert parent.stdout.readline() == "stalled\n"
            children = psutil.Process(parent.pid).children()
            workers = workers_of(psutil.Process(parent.pid))
            parent.send_signal(getattr(signal, how))
            parent.wait(120)
        finally:
            parent.kill()
    assert len(workers) == 2
    wait_until(lambda: not any(map(is_alive, children)))
    kept = {file: file.stat().st_ino for file in (tmp_path / "out/periods").iterdir()}
    assert len(kept) == 3
    run_day(CASE, schedule(8), paper=True, out=tmp_path / "out", workers=1)
    assert contents(tmp_path / "out") == whole
    assert kept == {file: file.stat().st_ino for file in kept}


def test_a_worker_that_dies_is_replaced(tmp_path, monkeypatch, whole):
    monkeypatch.setattr(run, "Job", partial(DyingJob, marker=tmp_path / "died"))
    run_day(CASE, schedule(8), paper=True, out=tmp_path / "out", workers=2)
    assert (tmp_path / "died").exists()
    assert contents(tmp_path / "out") == whole


def test_a_period_that_kills_every_worker_fails_alone(monkeypatch):
    monkeypatch.setattr(run, "Job", DyingJob)
    day = run_day(CASE, schedule(), paper=True, workers=2)
    assert day.periods["status"].tolist() == ["solved", "solved", "failed", "solved"]
    assert "died twice" in day.periods["message"][2]


def test_a_local_constraints_function_reaches_the_workers():
    def refuse(model):
        print("this must not disturb the answers")
        raise rpd.SolveError("seen by the worker")

    day = run_day(CASE, schedule(2), paper=True, workers=2, constraints=refuse)
    assert day.periods["message"].str.contains("seen by the worker").all()


def test_a_function_that_cannot_be_sent_runs_here_or_is_refused(monkeypatch):
    lock = threading.Lock()

    def constraints(model):
        assert not lock.locked()

    monkeypatch.setattr(pool, "_SECONDS_TO_PAY_OFF", 1e-9)
    assert not run_day(CASE, schedule(2), paper=True, constraints=constraints).failed
    with pytest.raises(rpd.InputError, match="workers=1"):
        run_day(CASE, schedule(2), paper=True, constraints=constraints, workers=2)


@pytest.fixture
def threads(monkeypatch):
    """Stands in for the processes. It lists each pool's size and the periods that it was given."""
    started = []

    def pretend(solver, count):
        executor, given = ThreadPoolExecutor(count), []
        started.append((count, given))

        def submit(period):
            given.append(period)
            return executor.submit(solver, period)

        return SimpleNamespace(count=lambda: count, submit=submit, close=executor.shutdown)

    monkeypatch.setattr(pool, "_Processes", pretend)
    return started


@pytest.mark.parametrize(("seconds", "handed_over"), [(1e9, []), (1e-9, [(2, 4)])])
def test_workers_start_only_if_they_pay_off(monkeypatch, threads, seconds, handed_over):
    monkeypatch.setattr(pool, "_usable_cores", lambda job: 2)
    monkeypatch.setattr(pool, "_SECONDS_TO_PAY_OFF", seconds)
    assert not run_day(CASE, schedule(), paper=True).failed
    assert [(count, len(given)) for count, given in threads] == handed_over


def test_answers_do_not_pile_up_ahead_of_the_writing(monkeypatch, threads):
    write, ahead = Folder.write_period, []

    def counting(*arguments):
        ahead.append(len(threads[0][1]) - len(ahead))
        write(*arguments)

    monkeypatch.setattr(Folder, "write_period", counting)
    run_day(CASE, schedule(20), paper=True, workers=2, price=0.1)
    assert (len(ahead), max(ahead)) == (20, 6)


def test_a_worker_that_served_one_plan_starts_the_next_afresh(threads):
    for load in (180, 200):
        table = schedule(2, **{"load:total": load})
        days = [
            run_day(CASE, table, paper=True, workers=count, max_move_pu=0.01) for count in (1, 2)
        ]
        assert days[0].totals == days[1].totals


def test_a_process_that_may_have_no_children_solves_by_itself(monkeypatch, threads):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert (run_day(CASE, schedule(2), paper=True, workers=2).failed, threads) == (0, [])


def test_workers_that_cannot_start_fail_the_run_and_no_period(monkeypatch):
    monkeypatch.setattr(pool, "_follow", sys.exit)
    with pytest.raises(rpd.SolveError, match="use workers=1"):
        run_day(CASE, schedule(2), paper=True, workers=2)


@pytest.mark.parametrize("workers", [0, 1.5, True, "2", 10**6])
def test_a_bad_number_of_workers(workers):
    with pytest.raises(rpd.InputError, match="give a whole number"):
        run_day(CASE, schedule(), paper=True, workers=workers)
