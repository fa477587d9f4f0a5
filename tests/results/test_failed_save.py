"""A save that fails names the file, and leaves the earlier result whole."""

import errno
import os
from pathlib import Path

import pytest
from day_support import CASE, contents, schedule

import rpd
from rpd.files import atomic
from rpd.results.disk.day_folder import TABLE_FILES


@pytest.fixture(scope="module")
def result():
    return rpd.predispatch(CASE, paper=True, energy_price=30)


@pytest.fixture
def folder(tmp_path):
    rpd.predispatch(CASE, paper=True, reserve_share=0.1).save(tmp_path)
    return tmp_path


@pytest.fixture
def hold_open(monkeypatch):
    """As on Windows, where a file that Excel holds can be read, but not replaced or removed."""
    monkeypatch.setattr(atomic, "_RETRY_SECONDS", (0, 0))

    def hold(name, attempts=1000, error=None):
        left = iter(range(attempts))

        def refusing(call):
            def refuse(*paths):
                if name in {Path(path).name for path in paths} and next(left, None) is not None:
                    raise error or PermissionError(errno.EACCES, "Access is denied")
                return call(*paths)

            return refuse

        monkeypatch.setattr(os, "replace", refusing(os.replace))
        monkeypatch.setattr(os, "unlink", refusing(os.unlink))

    return hold


@pytest.mark.parametrize("name", ["result.json", "curve.csv", "binding.csv", "study-reserves.csv"])
def test_a_table_that_is_open_in_excel(folder, result, hold_open, name):
    before = contents(folder)
    hold_open(name)
    with pytest.raises(rpd.InputError, match=rf"{name}: cannot write .* close it .* Excel"):
        result.save(folder)
    assert contents(folder) == before


def test_a_file_that_is_held_for_a_moment_is_waited_for(folder, result, hold_open):
    hold_open("buses.csv", attempts=2)
    result.save(folder)
    assert rpd.Result.load(folder) == result


def test_an_interrupted_first_save_leaves_nothing(tmp_path, result, hold_open):
    hold_open("buses.csv", error=KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        result.save(tmp_path)
    assert contents(tmp_path) == {}


def test_a_process_killed_half_way_leaves_no_mix_that_loads(folder, result, monkeypatch):
    def replace(source, target, real=os.replace):
        if target.name == "buses.csv":
            with pytest.raises(rpd.InputError, match="did not finish"):
                rpd.Result.load(folder)
            seen.append(target)
        real(source, target)

    seen = []
    monkeypatch.setattr(os, "replace", replace)
    result.save(folder)
    assert seen


def test_a_days_tables_change_together(tmp_path, hold_open):
    rpd.run_day(CASE, schedule(2), paper=True, out=tmp_path, workers=1)
    for name in TABLE_FILES.values():
        (tmp_path / name).write_text("earlier")
        atomic.vouch_for([tmp_path / name], "day")
    before = contents(tmp_path)
    hold_open("setpoints.csv")
    with pytest.raises(rpd.InputError, match=r"setpoints\.csv: cannot write .* Excel"):
        rpd.run_day(CASE, schedule(2), paper=True, out=tmp_path, workers=1)
    assert contents(tmp_path) == before
