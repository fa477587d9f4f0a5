"""Nothing is lost, and nothing is mixed: resuming, failed writes and foreign folders."""

import errno
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from day_support import CASE, contents, schedule

from rpd import InputError, Settings, method
from rpd.day import resumption
from rpd.day.run import run_day
from rpd.report import sheets as export
from rpd.results.day import Day
from rpd.results.disk.day_folder import Folder
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.timetable import make_timetable


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    run_day(CASE, schedule(), paper=True, out=folder)
    return contents(folder)


@pytest.fixture
def solved_loads(monkeypatch):
    loads, run = [], method.run

    def counting(case, settings, **more):
        loads.append(round(sum(load.p_mw for load in case.loads)))
        return run(case, settings, **more)

    monkeypatch.setattr(method, "run", counting)
    return loads


def test_a_full_disk_stops_the_run_and_it_resumes(tmp_path, monkeypatch, whole, solved_loads):
    def fill_up(_):
        if len(solved_loads) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(InputError, match=r"000002\.zip: cannot write \(No space.*resume"):
            run_day(CASE, schedule(), paper=True, out=tmp_path, workers=1)
    assert sorted(contents(tmp_path)) == ["day.json", "periods/000000.zip", "periods/000001.zip"]
    assert Day.load(tmp_path).periods["status"].tolist() == ["solved"] * 2 + ["failed"] * 2
    run_day(CASE, schedule(), paper=True, out=tmp_path, workers=1)
    assert solved_loads == [180, 182, 184, 184, 186]
    assert contents(tmp_path) == whole


def test_a_table_that_cannot_be_written_is_named_and_the_old_ones_stay(
    tmp_path, monkeypatch, whole
):
    def fill_up(_day, table, *_):
        if table == "settlement":
            raise OSError(errno.ENOSPC, "No space left on device")
        yield from ()

    run_day(CASE, schedule(), paper=True, out=tmp_path)
    monkeypatch.setattr(export, "_period_rows", fill_up)
    with pytest.raises(InputError, match=r"settlement\.csv: cannot write \(No space"):
        run_day(CASE, schedule(), paper=True, out=tmp_path)
    assert contents(tmp_path) == whole


def test_resuming_retries_failed_periods(tmp_path, monkeypatch, whole):
    with monkeypatch.context() as patch:
        patch.setattr(method, "run", lambda *_, **__: 1 / 0)
        day = run_day(CASE, schedule(), paper=True, out=tmp_path, workers=1)
    assert day.periods["message"].tolist() == ["ZeroDivisionError: division by zero"] * 4
    run_day(CASE, schedule(), paper=True, out=tmp_path)
    assert contents(tmp_path) == whole


def test_a_bad_setting_is_one_error_and_leaves_the_folder_free(tmp_path, whole):
    with pytest.raises(InputError, match="nowhere"):
        run_day(CASE, schedule(), paper=True, out=tmp_path, reserve_mvar={"nowhere": 5})
    run_day(CASE, schedule(), paper=True, out=tmp_path)
    assert contents(tmp_path) == whole


def test_a_damaged_period_is_refused_and_then_solved_again(tmp_path, whole, solved_loads):
    run_day(CASE, schedule(), paper=True, out=tmp_path, workers=1)
    (tmp_path / "periods/000001.zip").write_bytes(whole["periods/000001.zip"][:900])
    (tmp_path / "periods/.0123456789ab.tmp").write_text("half a period")
    with pytest.raises(InputError, match=r"000001\.zip: cannot be read"):
        Day.load(tmp_path)
    run_day(CASE, schedule(), paper=True, out=tmp_path, workers=1)
    assert solved_loads[4:] == [182]
    assert contents(tmp_path) == whole


@pytest.mark.parametrize(
    ("case", "table", "settings", "part"),
    [
        (CASE.with_branch("AB", r_pu=0.021), schedule(), {}, "case"),
        (CASE.with_branch("AB", rating_b_mva=99.0), schedule(), {}, "case"),
        (CASE.with_bus("A", v_min_outage_pu=0.8), schedule(), {}, "case"),
        (CASE.replace(warnings=["A doubt."]), schedule(), {}, "case"),
        (CASE, schedule(), {"congestion": "leave"}, "settings"),
        (CASE, schedule(), {"leader": lambda outcomes: 0.0}, "settings"),
        (CASE, schedule(5), {}, "schedule"),
        (CASE, schedule(**{"load:total": 181}), {}, "schedule"),
        (CASE, schedule(), {"energy_price": 71}, "settings"),
    ],
)
def test_a_folder_from_other_inputs_is_left_alone(tmp_path, whole, case, table, settings, part):
    run_day(CASE, schedule(), paper=True, out=tmp_path)
    with pytest.raises(InputError, match=f"differs in its {part};"):
        run_day(case, table, paper=True, out=tmp_path, **settings)
    assert contents(tmp_path) == whole


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("setpoints.csv", "mine", "setpoints.csv: would be lost"),
        ("day.json", "[]", "is no day of rpd"),
        ("day.json", '{"format": "rpd-day", "version": 99}', "upgrade rpd"),
    ],
)
def test_other_files_are_never_overwritten(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        run_day(CASE, schedule(), paper=True, out=tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, text)]


def test_two_runs_cannot_share_a_folder(tmp_path):
    run_day(CASE, schedule(), paper=True, out=tmp_path)
    folder = Folder(tmp_path)
    with folder.claimed(folder.manifest()), pytest.raises(InputError, match="another run"):
        run_day(CASE, schedule(), paper=True, out=tmp_path)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_disk_without_locks_takes_a_run(tmp_path, monkeypatch, whole, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    run_day(CASE, schedule(), paper=True, out=tmp_path)
    assert contents(tmp_path) == whole


def digests(settings, case=CASE, table=None):
    table = schedule() if table is None else table
    return resumption.digests(
        make_timetable(case, table, None, Choices(), None, settings), settings
    )


def test_the_fingerprint_follows_content_alone():
    same_case = replace(CASE, name="copy", path="copy.json", base_mva=100)
    reordered = schedule().iloc[::-1, ::-1]
    assert digests(Settings(paper=True, energy_price=70), same_case, reordered) == digests(
        Settings(paper=True)
    )


def test_the_fingerprint_covers_a_constraints_function():
    def with_cap(mvar):
        return Settings(paper=True, constraints=lambda model: model.cap(mvar))

    assert digests(with_cap(5)) == digests(with_cap(5)) != digests(with_cap(6))


def test_a_run_with_its_report_and_its_text_reads_each_period_twice(tmp_path, monkeypatch):
    reads, read_bytes = Counter(), Path.read_bytes

    def counting(path):
        content = read_bytes(path)
        reads[path.name] += path.suffix == ".zip"
        return content

    monkeypatch.setattr(Path, "read_bytes", counting)
    day = run_day(
        CASE, schedule(2), paper=True, out=tmp_path, workers=1, payments=True, outages=True
    )
    day.report(tmp_path / "report.html")
    assert "2 solved" in str(day)
    assert +reads == {"000000.zip": 2, "000001.zip": 2}
